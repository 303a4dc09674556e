"""On a cluster of two worker processes, the rows are those of one process."""

import os
import signal
import time

import numpy as np
import pytest
import recede
from support import TREND, close, uneven, wave

distributed = pytest.importorskip("distributed")
import dask
import dask.array as da
import dask.dataframe as dd
import pandas as pd

# Some are shorter than any horizon here, and one is empty.
LENGTHS = (700, 5, 0, 3, 1200, 40, 1050, 2)


@pytest.fixture(scope="module", autouse=True)
def client():
    keys = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**keys, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def partitioned(frame, lengths=LENGTHS):
    ends = np.cumsum(lengths)
    return dd.from_delayed(
        [dask.delayed(frame.iloc[end - length : end]) for end, length in zip(ends, lengths, strict=True)],
        meta=frame.iloc[:0],
    )


def same(lazy, whole, fields=("states", "sd", "fitted", "residual")):
    for name, got in zip(fields, dask.compute(*(getattr(lazy, name) for name in fields)), strict=True):
        wanted = getattr(whole, name)
        close(got, wanted)
        if isinstance(wanted, pd.DataFrame):
            assert got.index.equals(wanted.index) and list(got) == list(wanted) == list(
                getattr(lazy, name).columns
            )
        else:
            assert getattr(lazy, name).shape == wanted.shape
    assert lazy.names == whole.names


@pytest.mark.parametrize(
    "estimator",
    [
        "mvf:horizon=80,lag=40",
        "ufir:horizon=50,lag=-3",
        "fms:primary=20,auxiliary=5",
        "mvf:horizon=4000,lag=7",
    ],
)
@pytest.mark.parametrize("is_timed", [False, True])
def test_an_array_with_gaps(rng, estimator, is_timed):
    samples, time = wave(rng, 3000, 3, gaps=0.1), uneven(rng, 3000) if is_timed else None
    samples[690:800, 1] = np.nan
    lazy = recede.dask.estimate(
        da.from_array(samples, (LENGTHS, 2)),
        TREND,
        estimator,
        time=None if time is None else da.from_array(time, 999),
    )
    same(lazy, recede.estimate(samples, TREND, estimator, time=time))


def test_one_series_with_inputs_and_accuracies(rng):
    samples, model = wave(rng, 3000), "A=0.9,B=0.1,C=1,Q=0.1,R=1"
    options = {
        "inputs": rng.normal(size=3000),
        "measurement_sd": rng.uniform(0.1, 1, 3000),
        "missing": [samples[5]],
    }
    same(
        recede.dask.estimate(da.from_array(samples, (LENGTHS,)), model, "mvf:horizon=30,lag=9", **options),
        recede.estimate(samples, model, "mvf:horizon=30,lag=9", **options),
    )


@pytest.mark.filterwarnings("ignore::recede.RecedeWarning")
@pytest.mark.parametrize(
    "stamps",
    ["uneven dates", "rounded, with lost rows", "a counter in ms", "rounded, and later finer", "days first"],
)
def test_a_frame_with_gaps(rng, stamps):
    model = recede.Model(TREND, Q=1e-3 / 3600**3) if stamps == "days first" else TREND
    frame = pd.DataFrame({"a": wave(rng, 3000, gaps=0.1), "note": "fine", "b": wave(rng, 3000)})
    if stamps == "uneven dates":
        frame.index = pd.to_datetime((1e3 * uneven(rng, 3000)).round(), unit="ms")
    elif stamps == "a counter in ms":
        frame["millis"] = 99_000 + np.cumsum(rng.integers(5, 15, 3000))
    elif stamps == "rounded, and later finer":
        frame["time"] = (np.arange(3000) / 7.3).round(2) + 0.033 * (np.arange(3000) > 1700)
    elif stamps == "days first":
        # Some partitions have no day above 12.
        frame["date"] = pd.date_range("2024-01-03", periods=3000, freq="h").strftime("%d/%m/%Y %H:%M")
    else:
        frame["time"] = (np.sort(rng.choice(3100, 3000, replace=False)) / 30).round(3)
    same(
        recede.dask.estimate(partitioned(frame), model, "mvf:horizon=80,lag=30"),
        recede.estimate(frame, model, "mvf:horizon=80,lag=30"),
    )


def test_one_partition_of_a_result_has_seen_its_neighbours(rng):
    frame = pd.DataFrame(
        {"y": wave(rng, 3000), "late": np.where(np.arange(3000) < 1500, np.nan, wave(rng, 3000))}
    )
    lazy = recede.dask.estimate(dd.from_pandas(frame, npartitions=5), TREND, "mvf:horizon=80,lag=30")
    whole = recede.estimate(frame, TREND, "mvf:horizon=80,lag=30").states
    close(lazy.states.partitions[3].compute(), whole.iloc[1800:2400])
    close(lazy.states.loc[1790:1810].compute(), whole.loc[1790:1810])
    close(lazy.states.tail(600), whole.tail(600))


def test_a_series_keeps_its_divisions(rng):
    series = pd.Series(wave(rng, 1000), pd.date_range("2024-01-01", periods=1000, freq="s"), name="level")
    for partitions in (4, 50):
        lazy = recede.dask.estimate(
            dd.from_pandas(series, npartitions=partitions), TREND, "mvf:horizon=80,lag=30"
        )
        same(lazy, recede.estimate(series, TREND, "mvf:horizon=80,lag=30"))
        assert lazy.states.known_divisions


@pytest.mark.filterwarnings("ignore::recede.RecedeWarning")
@pytest.mark.parametrize(("rows", "options"), [(3000, {}), (90_000, {}), (90_000, {"fit_rows": 4000})])
def test_a_model_is_fitted_once_on_the_rows_that_one_process_would_use(rng, rows, options):
    frame = pd.DataFrame(wave(rng, rows, 2, gaps=0.02), pd.Index(uneven(rng, rows), name="t"), ["a", "b"])
    frame.iloc[-9000:-8000, 1] *= 9
    lengths = (*LENGTHS, *([] if rows == 3000 else [1096, 40_000, 45_904]))
    whole = recede.estimate(frame, "polynomial:order=1", **options)
    array = da.from_array(frame.to_numpy(), (lengths, 1))
    for lazy in (
        recede.dask.estimate(partitioned(frame, lengths), "polynomial:order=1", **options),
        recede.dask.estimate(array, "polynomial:order=1", time=frame.index, **options),
    ):
        assert [run.estimator for run in lazy.runs] == [run.estimator for run in whole.runs]
        close(lazy.states.compute(), whole.states, 1e-7)


@pytest.mark.parametrize(
    ("estimator", "options", "reason"),
    [
        ("kalman", {}, "all the samples before it"),
        ("rts", {}, "the whole record"),
        ("guarded:horizon=20", {}, "all the samples before it"),
        ("mvf:horizon=20,gate=1e-4", {}, "its gate"),
        ("mvf:horizon=20,learn=100", {}, "keeps learning"),
        ("mvf:horizon=20", {"wrap": 360}, "counts the turns"),
    ],
)
@pytest.mark.filterwarnings("ignore::recede.RecedeWarning")
def test_what_cannot_be_divided_is_refused_with_the_reason(rng, estimator, options, reason):
    samples = wave(rng, 3000)
    for data in (da.from_array(samples, 1000), dd.from_pandas(pd.Series(samples), npartitions=3)):
        with pytest.raises(recede.Error, match=f"cannot be divided along time: .*{reason}"):
            recede.dask.estimate(data, TREND, estimator, **options)


def test_rows_out_of_order_are_refused(rng):
    time = np.arange(3000.0)
    time[[1999, 2000]] = 2000, 1999
    lazy = recede.dask.estimate(da.from_array(wave(rng, 3000), 1000), TREND, "mvf:horizon=9", time=time)
    with pytest.raises(recede.Error, match="must be in the order of time"):
        lazy.states.compute()


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        (TREND, "rts"),
        ("polynomial:order=1", "kalman:gate=1e-4"),
        ("polynomial:order=0,axes=2", "kalman"),
        (None, None),
    ],
)
def test_many_series_of_an_array_with_any_estimator(rng, model, estimator):
    samples = wave(rng, 500, 10, gaps=0.05) * [*[1] * 9, 0] + [*[0] * 9, 1] * rng.normal(size=(500, 1))
    same(
        recede.dask.estimate(da.from_array(samples, (-1, 3)), model, estimator),
        recede.estimate(samples, model, estimator),
    )


@pytest.mark.parametrize(
    ("model", "estimator"), [(TREND, "rts"), ("polynomial:order=1", "kalman"), (None, None)]
)
def test_the_series_of_a_frame_with_any_estimator(rng, model, estimator):
    frame = pd.DataFrame(
        {"room": rng.choice(list("abcde"), 3000), "y": wave(rng, 3000, gaps=0.05)},
        pd.Index(uneven(rng, 3000), name="time"),
    )
    lazy, whole = (
        recede.dask.estimate(partitioned(frame), model, estimator, by="room"),
        recede.estimate(frame, model, estimator, by="room"),
    )
    states = lazy.states.compute()
    assert states.index.equals(frame.index) and states.drop(columns=whole.names).isna().all(axis=None)
    close(states[whole.names], whole.states)


@pytest.mark.filterwarnings("ignore::recede.RecedeWarning")
@pytest.mark.parametrize("is_index", [False, True])
def test_series_with_untidy_keys_and_a_first_that_is_empty(rng, is_index):
    rooms = ["empty"] * 1100 + list(rng.choice(["a", "a ", "b", " b", "", None, "c"], 1900))
    time = (np.arange(3000) / 7.3).round(2)
    frame = pd.DataFrame({"room": rooms, "time": time, "y": np.where(time < 150.6, np.nan, wave(rng, 3000))})
    frame = frame.set_index("room") if is_index else frame
    lazy, whole = (
        estimate(data, "polynomial:order=1", by="room")
        for estimate, data in ((recede.dask.estimate, partitioned(frame)), (recede.estimate, frame))
    )
    close(lazy.states.compute(), whole.states)


@pytest.mark.parametrize("forecast", [0, 1])
def test_a_file_keeps_its_series(tmp_path, forecast):
    path = tmp_path / "rooms.csv"
    path.write_text("time,room,y\n" + "".join(f"{k},hall,{2 * k}\n{k},lab,{-k}\n" for k in range(9)))
    lazy = recede.dask.estimate(
        [path], "polynomial:order=1", "ufir:horizon=3,lag=1", by="room", forecast=forecast
    )
    close(lazy.states.compute().groupby("series")["rate"].median()[["hall", "lab"]], [2, -1])


@pytest.mark.parametrize(("model", "estimator"), [(TREND, "rts"), (None, None)])
def test_many_files(rng, tmp_path, model, estimator):
    for number in range(4):
        pd.DataFrame({"time": uneven(rng, 300), "y": number * wave(rng, 300) + rng.normal(size=300)}).to_csv(
            tmp_path / f"{number}.csv", index=False
        )
    states = recede.dask.estimate(tmp_path / "*.csv", model, estimator, forecast=1).states.compute()
    assert states["file"].nunique() == 4
    for path, own in states.groupby("file"):
        whole = recede.estimate(path, model, estimator, forecast=1)
        close(own[whole.names], whole.states)
        assert own.index.equals(whole.states.index)


def test_a_workers_warning_reaches_the_client(rng, recwarn):
    samples = wave(rng, 6000)
    samples[4500] = -9999
    lazy = recede.dask.estimate(da.from_array(samples, 2000), TREND, "mvf:horizon=9")
    lazy.states.compute()
    # The warning travels by the scheduler, and may come after the rows.
    deadline = time.monotonic() + 30
    while not any("row 3992: data: `0` has -9999" in str(own.message) for own in recwarn):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_worker_that_dies_midway(rng, tmp_path):
    samples, armed = wave(rng, 20_000, gaps=0.05), tmp_path / "armed"

    def fatal(block, block_id=None):
        if block_id == (12,) and armed.exists():
            armed.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = recede.dask.estimate(
        da.from_array(samples, 1000).map_blocks(fatal, dtype=float), TREND, "mvf:horizon=80,lag=40"
    )
    armed.touch()
    same(lazy, recede.estimate(samples, TREND, "mvf:horizon=80,lag=40"))
    assert not armed.exists()
