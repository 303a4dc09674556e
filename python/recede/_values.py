"""One column of numpy, pandas or polars, in the forms that the compiled part takes, and back."""

import contextlib
import datetime
import itertools
import sys
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._native import Error

Library: TypeAlias = Literal["numpy", "pandas", "polars"]
Floats: TypeAlias = NDArray[np.float64]

_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


class Dates(NamedTuple):
    """Ticks since 1970. A span of time is such a date too."""

    ticks: NDArray[np.int64]
    decimals: int
    is_utc: bool


class Words(NamedTuple):
    """The number of each row's word, or -1 for none."""

    numbers: NDArray[np.int64]
    words: list[str]


Values: TypeAlias = Floats | NDArray[np.int64] | Dates | Words


def library_of(data: object) -> Library:
    """It imports neither, since whoever has such data has imported it."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series | pandas.Index):
        return "pandas"
    if polars and isinstance(data, polars.DataFrame | polars.Series):
        return "polars"
    return "numpy"


def to_array(data: Any) -> NDArray[Any]:
    """What is missing or masked becomes NaN or NaT. Dates with a zone become UTC."""
    match library_of(data):
        case "pandas" | "polars" if len(data.shape) == 2:
            columns = data.get_columns() if library_of(data) == "polars" else (own for _, own in data.items())
            return np.column_stack([to_array(column) for column in columns])
        case "pandas":
            return _of_pandas(data)
        case "polars":
            return _of_polars(data)
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biufc":
        return np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    return np.asarray(data)


def _of_pandas(column: Any) -> NDArray[Any]:
    import pandas as pd

    values = column.array
    if isinstance(column.dtype, np.dtype | pd.SparseDtype):
        return np.asarray(values)
    if isinstance(column.dtype, pd.PeriodDtype):
        return np.asarray(values.to_timestamp())
    if column.dtype.kind == "M":
        return np.asarray(pd.to_datetime(values, utc=True).tz_localize(None))
    if column.dtype.kind == "m":
        return np.asarray(pd.to_timedelta(values))
    if column.dtype.kind in "iu" and not column.hasnans:
        return np.asarray(values.to_numpy(dtype=column.dtype.numpy_dtype))
    if column.dtype.kind in "biuf":
        return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
    return np.asarray(values, dtype=object)


def _of_polars(column: Any) -> NDArray[Any]:
    import polars as pl

    if column.dtype.is_nested() or column.dtype == pl.Object:
        return np.fromiter(column.to_list(), object, len(column))
    if column.dtype in (pl.Boolean, pl.Decimal, pl.Null):
        column = column.cast(pl.Float64)
    return np.asarray(column.to_numpy())


def to_floats(data: Any, what: str) -> Floats:
    """Real numbers. A complex one becomes two, along a new last axis."""
    array = to_array(data)
    if array.dtype.kind == "c":
        return np.stack([array.real, array.imag], axis=-1).astype(np.float64, copy=False)
    if array.dtype.kind in "mM":
        raise Error(f"{what} must be numbers, not dates")
    if array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
        array = np.where(pandas.isna(array), np.nan, array)
    try:
        return np.require(array, np.float64, "A")
    except (TypeError, ValueError) as error:
        raise Error(f"{what} must be numbers: {error}") from None


def to_values(column: Any) -> Values:
    array = to_array(column)
    match array.dtype.kind:
        case "i" | "u" if array.size == 0 or int(array.max()) < 2**63:
            return np.require(array, np.int64, "A")
        case "b" | "u" | "f":
            return np.require(array, np.float64, "A")
        case "m" | "M":
            unit = np.datetime_data(array.dtype)[0]
            unit = unit if unit in _DECIMALS else "ns" if unit in ("ps", "fs", "as") else "s"
            ticks = np.require(array, f"{array.dtype.kind}8[{unit}]", "A").view(np.int64)
            return Dates(ticks, _DECIMALS[unit], array.dtype.kind == "m" or zone_of(column) is not None)
    return _to_words(array)


def _to_words(array: NDArray[Any]) -> Words:
    if array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
        # Lists and dicts have no hash.
        with contextlib.suppress(TypeError):
            numbers, words = pandas.factorize(array)
            return Words(numbers.astype(np.int64), [str(word) for word in words])
    known: dict[str, int] = {}
    texts = array.astype(str) if array.dtype.kind == "S" else array
    numbers = [-1 if word is None else known.setdefault(str(word), len(known)) for word in texts.tolist()]
    return Words(np.array(numbers, dtype=np.int64), list(known))


def from_values(values: Any) -> NDArray[Any]:
    """An array of what the compiled part has read."""
    match values:
        case (ticks, int(decimals), _):
            unit = next(unit for unit, own in _DECIMALS.items() if own == decimals)
            return np.asarray(ticks.view(f"M8[{unit}]"))
        case (numbers, list(words)):
            return np.asarray(np.array(words, dtype=object)[numbers])
    return np.asarray(values)


def zone_of(column: Any) -> Any:
    dtype = getattr(column, "dtype", None)
    zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
    return zone if zone is not None else getattr(dtype, "time_zone", None)


def in_utc(stamp: Any) -> Any:
    """A date with no zone, as numpy takes it."""
    return stamp.astimezone(datetime.UTC).replace(tzinfo=None) if getattr(stamp, "tzinfo", None) else stamp


def to_seconds(time: Any, origin: Any = None) -> tuple[Floats, Any]:
    """Stamps as the time since `origin`, which is the first unless it is given, and that origin."""
    stamps = np.atleast_1d(to_array(time))
    if stamps.dtype.kind == "O" and stamps.size and hasattr(stamps[0], "isoformat"):
        stamps = np.array([in_utc(stamp) for stamp in stamps], "M8[us]")
    if stamps.dtype.kind == "M" and np.datetime_data(stamps.dtype)[0] in "YM":
        stamps = stamps.astype("M8[D]")
    if stamps.ndim != 1 or stamps.dtype.kind not in "iufmM":
        raise Error("time must be numbers or dates, one for each row")
    stamps = stamps.astype({"u": np.int64, "f": np.float64}.get(stamps.dtype.kind, stamps.dtype))
    if not stamps.size:
        return np.empty(0), origin
    origin = stamps[0] if origin is None else origin
    since = stamps - origin
    seconds = since / np.timedelta64(1, "s") if since.dtype.kind == "m" else since
    return np.ascontiguousarray(seconds, dtype=np.float64), origin


def float_types_of(data: Any) -> set[np.dtype[Any]]:
    """Any that are narrower than a double."""
    if isinstance(data, np.ndarray):
        return {data.real.dtype} if data.dtype.char in "efF" else set()
    names = str(data.dtype if hasattr(data, "dtype") else list(getattr(data, "dtypes", ()))).lower()
    if "float32" in names or "complex64" in names or "float[pyarrow]" in names:
        return {np.dtype(np.float32)}
    return {np.dtype(np.float16)} if "float16" in names else set()


def with_roundings(words: list[str], types: Iterable[np.dtype[Any]]) -> list[str]:
    """Adds what each number among some words is in these types of float."""
    roundings = []
    for word, dtype in itertools.product(words, types):
        with contextlib.suppress(ValueError), np.errstate(over="ignore"):
            roundings.append(str(float(dtype.type(word))))
    return words + roundings


def words_of(missing: Any) -> list[str]:
    """Numbers and words, from a list or from text with commas."""
    if isinstance(missing, str):
        return missing.split(",")
    return [] if missing is None else [str(word) for word in np.ravel(np.array(missing, dtype=object))]
