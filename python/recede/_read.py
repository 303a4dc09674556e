"""Any file that the command reads, as a data frame."""

import importlib.util
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _native
from ._messages import tell
from ._table import Table
from ._values import Library, from_values, words_of

# The options that only a file has.
LAYOUT = ("format", "channels", "delimiter", "header_line", "sheet", "skip_bad_lines")


def read(
    path: str | os.PathLike[str],
    *,
    library: Library | None = None,
    time: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    missing: Any = None,
    format: str | None = None,
    channels: int | None = None,
    delimiter: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    skip_bad_lines: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
) -> Any:
    """Read a table or a recording as the command does: CSV, xlsx, JSON Lines, GPX, NMEA, WAV, SigMF or raw.

    The options are those of the command. `library` is "pandas", "polars", or "numpy" for a structured
    array. By default it is the first of those that is installed. The time is the index of a pandas frame,
    and otherwise the first column. A recording that states its rate gains a time in seconds.

    >>> _ = pathlib.Path("log.csv").write_text("Logger 7\\ntime;level\\n0;1,5\\n2;NaN\\n4;2,5\\n")
    >>> recede.read("log.csv", library="numpy")["level"]
    array([1.5, nan, 2.5])
    """
    answer = _read(path, dict(locals()), 1)
    tell(answer["notes"])
    if answer["rate"] and not answer["has_time"]:
        answer["columns"].insert(0, ("time", np.arange(len(answer["columns"][0][1])) / answer["rate"]))
        answer["has_time"] = True
    return _frame(answer, library or _installed())


def read_table(
    path: str | os.PathLike[str], options: Mapping[str, Any], width: int
) -> tuple[Table, dict[str, Any]]:
    """The table of a file, and what the compiled part says of it. A raw frame has `width` values."""
    answer, library = _read(path, options, width), _installed()
    table = Table.of(_frame(answer, library))
    table.name, table.has_names = os.fspath(path), answer["has_names"]
    if answer["has_time"] and library != "pandas":
        table.time = 0
    if answer["is_recording"] and not answer["has_time"]:
        for column in table.columns:
            column.source, column.is_plain = np.asarray(column.source), True
    return table, answer


def _read(path: str | os.PathLike[str], options: Mapping[str, Any], width: int) -> dict[str, Any]:
    time, sheet = options.get("time"), options.get("sheet")
    given = {name: options.get(name) for name in (*LAYOUT, "time_unit", "decimal", "dates")}
    given["time"] = [] if time is None else [time] if isinstance(time, str) else list(time)
    given["sheet"] = None if sheet is None else str(sheet)
    given["skip_bad_lines"] = bool(given["skip_bad_lines"])
    return _native.read(path, {**given, "width": width, "missing": words_of(options.get("missing"))})


def _installed() -> Library:
    libraries: tuple[Library, ...] = ("pandas", "polars")
    return next((name for name in libraries if importlib.util.find_spec(name)), "numpy")


def _frame(answer: Mapping[str, Any], library: Library) -> Any:
    columns = {name: from_values(values) for name, values in answer["columns"]}
    in_utc = [name for name, values in answer["columns"] if isinstance(values, tuple) and values[-1] is True]
    if library == "pandas":
        import pandas as pd

        frame = pd.DataFrame(columns, copy=False)
        if answer["has_time"]:
            frame = frame.set_index(frame.columns[0])
            frame = frame.tz_localize("UTC") if in_utc else frame
            frame.attrs["time"] = frame.index.name
        return frame
    if library == "polars":
        import polars as pl

        series = (
            pl.Series(name, own.tolist() if own.dtype == object else own) for name, own in columns.items()
        )
        return pl.DataFrame(list(series)).with_columns(pl.nth(0).dt.replace_time_zone("UTC") for _ in in_utc)
    if library == "numpy":
        arrays = {name: own.astype(str) if own.dtype == object else own for name, own in columns.items()}
        rows = np.empty(len(next(iter(arrays.values()))), [(name, own.dtype) for name, own in arrays.items()])
        for name, own in arrays.items():
            rows[name] = own
        return rows
    raise _native.Error(f"library must be 'pandas', 'polars' or 'numpy', not {library!r}")
