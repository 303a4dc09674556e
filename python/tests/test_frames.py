"""Data frames come out in their own library, with their labels."""

import datetime

import numpy as np
import pytest
import recede
from support import TREND, close, wave

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

LINE = ("polynomial:order=1", "ufir:horizon=5,lag=2")
SECONDS = np.array([0, 1, 3, 4, 8, 9, 15, 16])


@pytest.mark.parametrize(
    "index",
    [
        pd.to_datetime(SECONDS, unit="s"),
        # The clocks go back among these.
        (pd.Timestamp("2024-10-27 00:59:55", tz="UTC") + pd.to_timedelta(SECONDS, unit="s")).tz_convert(
            "Europe/Berlin"
        ),
        pd.to_timedelta(SECONDS, unit="s").rename("time_ms"),
        pd.Index(SECONDS * 1.0),
        pd.Index(SECONDS * 1000, name="time_ms"),
        pd.to_datetime(SECONDS, unit="s").to_period("s"),
    ],
)
def test_an_index_is_the_time(index):
    result = recede.estimate(pd.Series(2.0 * SECONDS, index, name="level"), *LINE)
    assert (
        result.states.index.equals(index)
        and list(result.states) == ["value", "rate"]
        and list(result.fitted) == ["level"]
    )
    close(result.states["rate"], np.full(8, 2))
    ahead = recede.estimate(pd.Series(2.0 * SECONDS, index), *LINE, forecast=2).states
    assert (
        ahead.index[:8].equals(index)
        and ahead.index.name == index.name
        and ahead.index[9] - index[7] == index[2] - index[1]
    )
    close(ahead["value"].iloc[8:], [34, 36])


def test_an_index_of_row_numbers_is_no_time():
    series = pd.Series(2.0 * np.arange(8), SECONDS)
    close(recede.estimate(series, *LINE).states["rate"], np.full(8, 2))


def test_the_columns_are_picked_as_the_command_picks_them(rng):
    frame = pd.DataFrame(
        {
            "n": range(8),
            "when": [f"01.02.2024 10:00:{own:02}" for own in SECONDS],
            "note": "fine",
            5: SECONDS,
            "b": -SECONDS,
        }
    )
    result = recede.estimate(frame.set_axis(list("stuvwxyz")), *LINE)
    assert list(result.states) == ["5.value", "5.rate", "b.value", "b.rate"] and list(result.fitted) == [
        5,
        "b",
    ]
    assert "".join(result.states.index) == "stuvwxyz" and "left out `n`, `note`" in result.notes[0]
    close(result.states[["5.rate", "b.rate"]], np.tile([1, -1], (8, 1)))


@pytest.mark.parametrize("dtype", ["Int64", "Float32", object, "string", "category"])
def test_missing_values_of_pandas(dtype):
    frame = pd.DataFrame({"y": pd.Series([0, 2, None, 6, 8, 10], dtype="Int64").astype(dtype)})
    close(recede.estimate(frame, *LINE).fitted["y"], [0, 2, 4, 6, 8, 10])
    close(recede.estimate(frame["y"], *LINE).fitted["y"], [0, 2, 4, 6, 8, 10])


def test_series_in_an_index_or_in_a_column(rng):
    time, samples = pd.date_range("2024-01-01", periods=200, freq="min"), wave(rng, 200, 2)
    wide = pd.DataFrame(samples, time.rename("time"), pd.Index(["hall", "lab"], name="room"))
    alone, long = recede.estimate(wide, TREND, "kalman").states, wide.stack().rename("y")
    for data in (long, long.reset_index(), long.swaplevel().sort_index()):
        states = recede.estimate(data, TREND, "kalman").states.set_axis(
            long.index if data.ndim == 2 else data.index
        )
        close(states.xs("lab", level="room"), alone[["lab.value", "lab.rate"]])
    ahead = recede.estimate(long, TREND, "kalman", forecast=1).states
    assert list(ahead.index[-2:]) == [(time[-1] + pd.Timedelta("1min"), room) for room in ("hall", "lab")]


def test_a_grid_and_months():
    months = pd.Series(np.arange(24.0), pd.date_range("2023-01-01", periods=24, freq="MS"))
    assert str(recede.estimate(months, *LINE, forecast=2).states.index[-1].date()) == "2025-02-01"
    series = pd.Series(2.0 * SECONDS, pd.to_datetime(SECONDS, unit="s"))
    result = recede.estimate(series, *LINE, every=datetime.timedelta(seconds=4))
    assert list(result.states.index.second) == [0, 4, 8, 12, 16] and result.residual is None
    close(result.fitted.iloc[:, 0], [0, 8, 16, 24, 32])


@pytest.mark.parametrize(
    "time",
    [
        {"date": [20240130, 20240131, 20240201]},
        {"date": ["30.01.2024", "31.01.2024", "01.02.2024"]},
        {"year": 2024, "month": [1, 1, 2], "day": [30, 31, 1]},
    ],
)
def test_a_forecast_of_dates_in_any_form_has_dates(time):
    ahead = recede.estimate(
        pd.DataFrame({**time, "y": [5.0, 7.0, 9.0]}), LINE[0], "ufir:horizon=3", forecast=1
    ).states
    assert ahead.index.equals(pd.date_range("2024-01-30", periods=4)) and ahead["value"].iloc[
        3
    ] == pytest.approx(11)


def test_polars_keeps_its_time_and_its_series():
    time = (
        pl.Series("at", SECONDS.astype("M8[s]").astype("M8[ms]"))
        .dt.replace_time_zone("UTC")
        .dt.convert_time_zone("Asia/Tokyo")
    )
    frame = pl.concat(
        pl.DataFrame({"at": time, "room": room, "y": slope * SECONDS}) for room, slope in (("a", 2), ("b", 3))
    )
    frame[2, "y"] = None
    states = recede.estimate(frame, *LINE).states
    assert states.columns == ["at", "room", "value", "rate"] and states["at", "room"].equals(
        frame["at", "room"]
    )
    close(states["rate"], np.repeat([2, 3], 8))
    ahead = recede.estimate(frame, *LINE, forecast=1).states
    assert (
        ahead.row(-1)[:2] == (time[-1] + datetime.timedelta(seconds=1), "b")
        and ahead["at"].dtype.time_zone == "Asia/Tokyo"
    )
    assert recede.estimate(frame["y"][:8], *LINE, time=SECONDS).states.columns == ["value", "rate"]


@pytest.mark.parametrize("library", ["pandas", "polars", "numpy"])
def test_a_file_is_read_as_the_command_reads_it(tmp_path, library):
    path = tmp_path / "log.csv"
    rows = [
        f"{day:02}.02.2024;10:00:00+01:00;{level};tür"
        for day, level in [(12, "1,5"), (13, "ERR"), (15, "4,5")]
    ]
    path.write_text("\n".join(["Logger 7", "date;time;level;state", *rows, ""]), encoding="cp1252")
    data = recede.read(path, library=library, missing="ERR")
    assert list(data["state"]) == ["tür"] * 3
    time = data.index if library == "pandas" else data["time"]
    assert str(time[2]).replace("T", " ").startswith("2024-02-15 09:00:00")
    result = recede.estimate(data, LINE[0], "ufir:horizon=3,lag=2")
    close(np.asarray(result.fitted)[:, -1], [1.5, 2.5, 4.5])


def test_a_recording_has_its_rate(tmp_path):
    import wave as wav

    with wav.open(str(tmp_path / "ramp.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(np.arange(100, dtype="<i2").tobytes())
    for data in (tmp_path / "ramp.wav", recede.read(tmp_path / "ramp.wav")):
        close(recede.estimate(data, *LINE).states["rate"], np.full(100, 8000 / 32768))


def test_a_float_index_is_the_time_in_any_order():
    series = pd.Series(2.0 * SECONDS, SECONDS * 1.0)
    close(recede.estimate(series.iloc[::-1], *LINE).states["rate"], np.full(8, 2))
    with pytest.warns(recede.RecedeWarning, match="out of order"):
        close(recede.estimate(series.iloc[[0, 1, 3, 2, 4, 5, 6, 7]], *LINE).states["rate"], np.full(8, 2))


def test_a_missing_value_is_found_as_float32_has_rounded_it():
    samples = np.float32([0, 2, -999.9, 6, 8, 10])
    for data in (
        samples,
        pd.DataFrame({"y": samples}),
        pd.Series(samples, dtype="Float32"),
        pl.Series(samples),
    ):
        close(np.ravel(recede.estimate(data, *LINE, missing=-999.9).fitted), [0, 2, 4, 6, 8, 10])


def test_inputs_go_by_the_models_names():
    model = recede.Model(
        dynamics={"x": "x + u - 2 * v"}, measurements={"y": "x"}, inputs=["u", "v"], Q=0, R=1, P0=0
    )
    inputs = {"v": np.ones(3), "u": np.zeros(3)}
    for given in (inputs, pd.DataFrame(inputs), pl.DataFrame(inputs)):
        close(np.diff(recede.estimate(np.zeros(3), model, inputs=given).fitted), [-2, -2])
        close(np.diff(recede.Stream(model).process(np.zeros(3), inputs=given).fitted), [-2, -2])


def test_columns_of_lists_are_left_out_and_sparse_ones_are_measured():
    nested = {"list": [[1, 2]] * 8, "struct": [{"a": 1, "b": 2}] * 8}
    frames = (
        pd.DataFrame({**nested, "y": pd.arrays.SparseArray(2 * np.arange(8))}),
        pl.DataFrame({**nested, "y": 2 * np.arange(8)}),
    )
    for frame in frames:
        close(recede.estimate(frame, *LINE).states["rate"], np.full(8, 2))


def test_added_stamps_keep_their_nanoseconds_and_their_zone():
    index = pd.date_range("2024-01-01 00:00:00.000000007", periods=10, freq="125ns")
    assert recede.estimate(pd.Series(np.arange(8.0), index[:8]), *LINE, forecast=2).states.index.equals(index)
    zoned = pd.date_range("2024-01-01", periods=10, freq="h", tz="Asia/Tokyo")
    for stamps in (zoned.astype(object), zoned.map(pd.Timestamp.isoformat)):
        frame = pd.DataFrame({"when": pd.Series(stamps[:8], dtype=object), "y": 2.0 * np.arange(8)})
        assert list(recede.estimate(frame, *LINE, forecast=2).states.index) == list(zoned)


def test_a_step_may_be_an_offset_of_pandas():
    series = pd.Series(2.0 * SECONDS, pd.to_datetime(SECONDS, unit="s"))
    close(recede.estimate(series, *LINE, every=pd.offsets.Second(8)).states["value"], [0, 16, 32])
    with pytest.raises(recede.Error, match="no fixed span"):
        recede.estimate(series, *LINE, every=pd.offsets.MonthEnd())


def test_a_date_that_names_the_series_is_not_their_time():
    frame = pd.DataFrame(
        {"day": pd.to_datetime(np.repeat([0, 1], 4), unit="D"), "y": [0, 1, 2, 3, 9, 7, 5, 3]}
    )
    close(recede.estimate(frame, *LINE, by="day").states["rate"], np.repeat([1, -2], 4))
