"""`savgol_filter`, with the arguments and the edges of SciPy's."""

import operator
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._native import Error
from ._values import Floats, to_array, to_floats, to_seconds

Mode: TypeAlias = Literal["interp", "mirror", "nearest", "wrap", "constant"]

# What `numpy.pad` calls each way to extend a series.
_PADDING: dict[str, Any] = {"mirror": "reflect", "nearest": "edge", "wrap": "wrap", "constant": "constant"}


def savgol_filter(
    x: ArrayLike,
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: float = 1.0,
    axis: int = -1,
    mode: Mode = "interp",
    cval: float = 0.0,
    *,
    time: ArrayLike | None = None,
) -> NDArray[Any]:
    """Apply a Savitzky-Golay filter, with the arguments and the numbers of `scipy.signal.savgol_filter`.

    Beyond SciPy, a sample that is NaN or infinite is missing. Each window is fitted to the samples that it
    has, and gives NaN only if they are no more than `polyorder`.

    Args:
        x: The samples. The result is an array of their shape: float32 if they are, and otherwise float64.
        window_length: The samples in a window.
        polyorder: The order of the polynomial that is fitted to each window.
        deriv: The order of the derivative to give.
        delta: The time between samples, for a derivative.
        axis: The axis along which to filter.
        mode: "interp" takes the edges from the polynomial of the first and of the last window. The others
            extend the samples, and "constant" does so with `cval`.
        time: The time of each sample, in place of `delta`: numbers, or dates, which count in seconds.

    >>> t = np.array([0.0, 1.0, 1.5, 3.0, 4.5, 5.0, 7.0])
    >>> y = np.where(t == 3, np.nan, t**2)
    >>> recede.savgol_filter(y, 5, 2, deriv=1, time=t).round(9) + 0
    array([ 0.,  2.,  3.,  6.,  9., 10., 14.])
    """
    window, order, derivative = (
        _whole(*own) for own in (("window_length", window_length), ("polyorder", polyorder), ("deriv", deriv))
    )
    if mode != "interp" and mode not in _PADDING:
        raise Error("mode must be 'mirror', 'constant', 'nearest', 'wrap' or 'interp'")
    if order >= window:
        raise Error("polyorder must be less than window_length")
    if derivative and time is None and not (np.isfinite(delta) and delta != 0):
        raise Error(f"delta must be finite and not 0, not {delta}")
    array = to_array(x)
    dtype = array.dtype if array.dtype in (np.float32, np.complex64, np.complex128) else np.float64
    # Complex samples gain an axis for their two parts.
    samples = np.moveaxis(to_floats(array, "x"), range(array.ndim)[_checked(axis, array.ndim)], -1)
    length = samples.shape[-1]
    if mode == "interp" and window > length:
        raise Error("if mode is 'interp', window_length must be less than or equal to the size of x")
    times = None if time is None else _times(time, length)

    def apply(series: Floats, times: Floats | None) -> Floats:
        series, out = np.ascontiguousarray(series), np.empty(series.shape)
        _native.savitzky_golay(series, out, (window, order, derivative), delta, times)
        return out

    def extended(series: Floats, times: Floats | None) -> Floats:
        half = window // 2
        keys: dict[str, Any] = {"constant_values": cval} if mode == "constant" else {}
        padded = np.pad(series, [(0, 0), (half, half)], _PADDING[mode], **keys)
        return apply(padded, None if times is None else _extended_times(times, half, mode))[
            :, half : half + series.shape[1]
        ]

    series = samples.reshape(int(np.prod(samples.shape[:-1])), length)
    out: Floats
    if series.size == 0:
        out = series
    elif mode == "interp":
        out = apply(series, times)
    elif times is not None or length < 100 * window:
        out = extended(series, times)
    else:
        # Only the ends of a long series need a copy.
        out, half = apply(series, None), window // 2
        ends = extended(np.hstack([series[:, :window], series[:, -window:]]), None)
        out[:, :half], out[:, length - half :] = ends[:, :half], ends[:, 2 * window - half :]
    out = np.moveaxis(out.reshape(samples.shape), -1, axis % array.ndim)
    return (out[..., 0] + 1j * out[..., 1] if array.dtype.kind == "c" else out).astype(dtype, copy=False)


def _whole(name: str, given: Any) -> int:
    number = int(given) if isinstance(given, float) and given.is_integer() else operator.index(given)
    if not 0 <= number < 2**31:
        raise Error(f"{name} must be from 0 to 2**31, not {number}")
    return number


def _checked(axis: int, dimensions: int) -> int:
    if not -dimensions <= axis < dimensions:
        raise Error(f"axis {axis} is out of bounds for x of {dimensions} dimension(s)")
    return axis


def _times(time: ArrayLike, length: int) -> Floats:
    times, _ = to_seconds(time)
    if len(times) != length:
        raise Error(f"time has {len(times)} values, but x has {length} along its axis")
    if len(faults := np.flatnonzero(~(np.diff(times, prepend=times[:1]) >= 0) | np.isinf(times))):
        raise Error(f"time[{faults[0]}] is missing, or earlier than the one before it")
    return times


def _extended_times(times: Floats, half: int, mode: Mode) -> Floats:
    """A mirror image has the mirrored steps. A period has its own, and the usual one back to its start."""
    steps = np.diff(times) if len(times) > 1 else np.ones(1)
    if mode == "wrap":
        around = np.pad(np.append(steps, np.median(steps)), half, "wrap")
        before, after = around[:half], around[half + len(steps) :][:half]
    else:
        around = np.pad(steps, half, "symmetric" if mode == "mirror" else "median")
        before, after = around[:half], around[half + len(steps) :]
    return np.concatenate([times[0] - np.cumsum(before[::-1])[::-1], times, times[-1] + np.cumsum(after)])
