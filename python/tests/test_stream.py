"""An estimator that is fed chunk by chunk gives the rows of the whole record."""

import pickle

import numpy as np
import pytest
import recede
from support import PENDULUM, TREND, close, uneven, wave

pytestmark = pytest.mark.filterwarnings("ignore::recede.RecedeWarning")

ESTIMATORS = [
    "mvf:horizon=30,lag=12",
    "ufir:horizon=20,lag=-2",
    "kalman:lag=5",
    "rts",
    "mvf:horizon=30,lag=12,gate=1e-4",
    "ssrls:forgetting=0.9",
]


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize(
    ("model", "estimator"), [*((TREND, own) for own in ESTIMATORS), (f"dt = 0.01\n{PENDULUM}", "ekf")]
)
def test_any_chunks_with_a_pickle_between_each(rng, model, estimator, is_timed):
    samples = wave(rng, 400, gaps=0.05) / (1 if model == TREND else 100)
    time = (
        uneven(rng, 400) / (1 if model == TREND else 100) if is_timed and "ssrls" not in estimator else None
    )
    samples[200] = 9 if "gate" in estimator else samples[200]
    stream, results = recede.Stream(model, estimator), []
    for rows in np.split(np.arange(400), [0, 3, 4, 50, 50, 190, 399]):
        results.append(stream.process(samples[rows], time=None if time is None else time[rows]))
        stream = pickle.loads(pickle.dumps(stream))
    results.append(stream.flush())
    whole = recede.estimate(samples, model, estimator, time=time)
    for name in ("states", "fitted", "residual"):
        close(np.concatenate([getattr(own, name) for own in results]), getattr(whole, name))
    assert [row for own in results for row in own.events.get("outlier", [])] == list(
        whole.events.get("outlier", [])
    )


def test_a_pickle_of_finite_memory_stays_small_and_keeps_its_settings(rng):
    stream, samples = recede.Stream(TREND, "mvf:horizon=30"), wave(rng, 100_050)
    stream.retune(Q=1)
    stream.process(samples[:100_000])
    saved = pickle.dumps(stream)
    wanted = recede.estimate(samples, recede.Model(TREND, Q=1), "mvf:horizon=30").states[100_000:]
    close(pickle.loads(saved).process(samples[100_000:]).states, wanted)
    assert len(saved) < 5000


def test_too_long_a_history_is_refused():
    stream = recede.Stream(TREND, "kalman", emit="fitted", sd=False)
    stream.process(np.zeros(5_000_000))
    with pytest.raises(pickle.PicklingError, match="a Filter always can"):
        pickle.dumps(stream)


def test_several_series_single_rows_and_a_second_stream():
    stream = recede.Stream("polynomial:order=0", "ufir:horizon=2", series=2)
    for _ in range(2):
        assert [stream.process(row).fitted.round(9).tolist() for row in ([2, 20], [4, 40])] == [
            [[2, 20]],
            [[3, 30]],
        ]
        assert stream.flush().fitted.shape == (0, 2)


def test_rows_keep_their_dates_through_a_lag():
    pd = pytest.importorskip("pandas")
    seconds = np.array([0, 1, 3, 4, 8, 9, 15, 16])
    series, stream = (
        pd.Series(2.0 * seconds, pd.to_datetime(seconds, unit="s")),
        recede.Stream("polynomial:order=1", "ufir:horizon=5,lag=3"),
    )
    states = pd.concat(
        [stream.process(series.iloc[first : first + 2]).states for first in range(0, 8, 2)]
        + [stream.flush().states]
    )
    assert states.index.equals(series.index)
    close(states["rate"], np.full(8, 2))


def test_a_refused_chunk_changes_nothing_and_divergence_stops_it():
    stream = recede.Stream("A=1,B=1,C=1,Q=0,R=1", "kalman")
    for options in ({}, {"inputs": [1]}, {"inputs": [1, np.nan]}, {"inputs": [1, 1], "time": [0, 1]}):
        with pytest.raises(recede.Error):
            stream.process([5, 6], **options)
    close(stream.process([0, 1], inputs=[1, 1]).fitted, [0, 1])
    stream = recede.Stream(estimator="lms:taps=1,mu=1")
    with pytest.raises(recede.Error, match="diverged"):
        stream.process(np.ones(5000), inputs=np.full(5000, 10))
    with pytest.raises(recede.Error, match="has stopped"):
        stream.process([1], inputs=[1])
    stream.reset()
    assert len(stream.process([1], inputs=[1]).residual) == 1


def test_a_chosen_horizon_does_not_depend_on_the_chunks_or_on_an_earlier_stream(rng):
    samples, time, stream = wave(rng, 300), uneven(rng, 300) / 50, recede.Stream(TREND, "mvf")
    whole = stream.process(samples, time=time).states
    stream.reset()
    close(stream.process(samples).states, recede.Stream(TREND, "mvf").process(samples).states)
    for borders in ([1, 2], [0, 7], [100]):
        stream.reset()
        parts = [stream.process(samples[own], time=time[own]) for own in np.split(np.arange(300), borders)]
        close(np.concatenate([part.states for part in parts]), whole)


def test_the_columns_of_a_frame_go_by_their_labels():
    pd = pytest.importorskip("pandas")
    seconds = np.array([0, 1, 3, 4, 8, 9.0])
    frame = pd.DataFrame({"a": 2 * seconds, "b": -seconds})
    for data, options in (
        (frame.set_axis(seconds), {}),
        (frame.assign(when=pd.to_datetime(seconds, unit="s")), {}),
        (frame.assign(t=seconds), {"time": "t"}),
    ):
        stream = recede.Stream("polynomial:order=1", "ufir:horizon=3", series=2)
        stream.process(data.iloc[:3], **options)
        close(stream.process(data.iloc[3:, ::-1], **options).states.iloc[:, 1::2], [[2, -1]] * 3)
        with pytest.raises(recede.Error, match="the chunks before it had"):
            stream.process(data.rename(columns={"b": "c"}), **options)
