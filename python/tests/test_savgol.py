"""`savgol_filter` against SciPy's, and against a polynomial fitted to each window where SciPy cannot go."""

import numpy as np
import pytest
import recede
from scipy.signal import savgol_filter as scipys
from support import close, uneven, wave

MODES = ["interp", "mirror", "nearest", "wrap", "constant"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("window", "order"),
    [(1, 0), (2, 0), (2, 1), (5, 4), (6, 2), (11, 0), (20, 3), (31, 5), (101, 3), (1501, 2)],
)
def test_the_numbers_are_scipys(rng, mode, window, order):
    for rows in (window, window + 1, 5000, *([] if mode == "interp" else [1, 3])):
        samples = wave(rng, rows) + 2
        for deriv in range(order + 2):
            arguments = (samples, window, order, deriv, -0.5 if deriv == 1 else 2.0, -1, mode, 1.5)
            wanted = scipys(*arguments)
            np.testing.assert_allclose(
                recede.savgol_filter(*arguments), wanted, rtol=0, atol=1e-8 * np.abs(wanted).max() + 1e-10
            )


@pytest.mark.parametrize("mode", ["interp", "mirror"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16, bool])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis_and_type(rng, mode, dtype, axis):
    samples = (10 * wave(rng, 30, 9, 16)).astype(dtype)[::2, :, ::-1]
    got, wanted = (own(samples, 7, 2, axis=axis, mode=mode) for own in (recede.savgol_filter, scipys))
    assert got.dtype == wanted.dtype
    np.testing.assert_allclose(got, wanted, atol=1e-4 if dtype == np.float32 else 1e-12)


@pytest.mark.parametrize("is_timed", [False, True])
def test_gaps_and_uneven_times(rng, is_timed):
    samples, time = wave(rng, 3000, gaps=0.01), uneven(rng, 3000) if is_timed else np.arange(3000.0)
    samples[[0, 2999]], samples[500:520] = np.inf, np.nan
    wanted = np.full(3000, np.nan)
    for row in range(3000):
        window = np.arange(11) + np.clip(row - 5, 0, 2989)
        window = window[np.isfinite(samples[window])]
        wanted[row] = (
            np.polyfit(time[window] - time[row], samples[window], 2)[1] if len(window) > 2 else np.nan
        )
    close(recede.savgol_filter(samples, 11, 2, 1, time=time if is_timed else None), wanted)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("window", [8, 9])
def test_even_dates_are_a_step(rng, mode, window):
    samples, time = wave(rng, 60), np.datetime64("2024-01-01") + np.arange(60) * np.timedelta64(250, "ms")
    close(
        recede.savgol_filter(samples, window, 3, 1, mode=mode, time=time),
        scipys(samples, window, 3, 1, 0.25, mode=mode),
    )


def test_a_long_series_and_a_complex_one(rng):
    samples = wave(rng, 1_100_000)
    close(recede.savgol_filter(samples, 21, 2), scipys(samples, 21, 2))
    real, imaginary = wave(rng, 2, 50)[:, None].repeat(3, axis=1)
    np.testing.assert_allclose(
        recede.savgol_filter(real + 1j * imaginary, 7, 2), scipys(real, 7, 2) + 1j * scipys(imaginary, 7, 2)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"window_length": 11},
        {"polyorder": 5},
        {"polyorder": -1},
        {"mode": "edge"},
        {"axis": 1},
        {"deriv": 1, "delta": 0},
        {"time": [1, 2]},
        {"time": -np.arange(10)},
    ],
)
def test_a_refusal_is_a_value_error(options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        recede.savgol_filter(np.ones(10), **{"window_length": 5, "polyorder": 2, **options})


def test_months_are_as_long_as_their_days():
    months = np.arange("2024-01", "2024-08", dtype="M8[M]")
    days = (months - np.datetime64("2024-01-01")).astype(float)
    close(86400 * recede.savgol_filter(days, 3, 1, deriv=1, time=months), np.ones(7))
