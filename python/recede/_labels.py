"""Gives rows the labels of their data: its index, or its columns of time and series."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._result import as_data, as_matrices
from ._table import Column, Table
from ._values import to_array, zone_of

# The ports whose columns are the measured ones.
_LIKE_DATA = ("fitted", "fitted_sd", "residual")


class Labels:
    """The labels of the rows of a result.

    The rows that a grid or a forecast has `added` follow the data's own, unless they `replace` them. Only
    `part` of all the rows is kept.
    """

    def __init__(
        self,
        table: Table,
        picked: Mapping[str, Any],
        added: Mapping[str, list[Any]],
        replace: bool,
        part: slice,
    ) -> None:
        self.table, self.part = table, part
        times, keys = ([table.columns[at] for at in picked[name]] for name in ("time", "keys"))
        self.has_added = replace or bool(added["rows"])
        if self.has_added:
            own = np.arange(0 if replace else table.rows)
            rows = np.concatenate([own, added["rows"]]).astype(np.int64)
            self.keys = [Column(key.name, to_array(key.source)[rows]) for key in keys]
            self.times = [_stamps(times, added, len(rows))] if times or replace else []
            self.rows = len(rows)
        else:
            self.times, self.keys, self.rows = times, keys, table.rows
        self.zone = zone_of(times[0].source) if len(times) == 1 else None
        if self.zone is None and self.has_added and self.times[:1] and self.times[0].source.dtype.kind == "M":
            # Dates that came as text or as objects are spelled in UTC if they had a zone.
            first = to_array(times[0].source)[0] if times else None
            self.zone = getattr(first, "tzinfo", None) or (
                "UTC" if "".join(added["stamps"][:1]).endswith("Z") else None
            )
        self.is_own = [at < len(table.labels) for at in picked["time"] + picked["keys"]]
        self.index = self._index()[part] if table.library == "pandas" else None

    def time(self) -> NDArray[Any] | None:
        return to_array(self.times[0].source)[self.part] if len(self.times) == 1 else None

    def by(self) -> NDArray[Any] | None:
        return np.column_stack([to_array(key.source)[self.part] for key in self.keys]) if self.keys else None

    def apply(self, port: str, values: NDArray[Any], names: list[str]) -> Any:
        values, table = values[self.part], self.table
        if port == "covariance":
            return as_matrices(values)
        if table.library == "pandas":
            import pandas as pd

            own = dict(zip((column.name for column in table.columns), table.labels, strict=False))
            is_alike = port in _LIKE_DATA and len(set(own.values())) == len(table.labels)
            columns = [own.get(name, name) for name in names] if is_alike else names
            return pd.DataFrame(values, index=self.index, columns=pd.Index(columns), copy=False)
        if table.library == "polars":
            import polars as pl

            labels = [column for column in self._polars_labels() if column.name not in names]
            return pl.DataFrame([*labels, *map(pl.Series, names, values.T)])
        if port in _LIKE_DATA and table.shape is not None:
            return as_data(values, table.shape, table.is_complex)
        return values

    def _index(self) -> Any:
        import pandas as pd

        if not self.has_added:
            return pd.RangeIndex(self.rows) if self.table.index is None else self.table.index
        levels = [pd.Index(column.source, name=column.name) for column in self.times + self.keys]
        if self.zone is not None:
            levels[0] = levels[0].tz_localize("UTC").tz_convert(self.zone)
        if isinstance(self.table.index, pd.PeriodIndex) and isinstance(levels[0], pd.DatetimeIndex):
            periods = levels[0].to_period(self.table.index.freq)
            levels[0] = periods if periods.is_unique else levels[0]
        if not self.times:
            levels.insert(0, pd.RangeIndex(self.rows))
        elif self.times[0].name == "index" and self.table.index.nlevels == 1:
            levels[0] = levels[0].rename(self.table.index.name)
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def _polars_labels(self) -> list[Any]:
        import polars as pl

        if not self.has_added:
            columns = zip(self.times + self.keys, self.is_own, strict=True)
            return [pl.Series(column.name, column.source)[self.part] for column, is_own in columns if is_own]
        arrays = {column.name: column.source[self.part] for column in self.times + self.keys}
        labels = [
            pl.Series(name, own.tolist() if own.dtype == object else own) for name, own in arrays.items()
        ]
        if self.zone is not None:
            labels[0] = labels[0].dt.replace_time_zone("UTC").dt.convert_time_zone(str(self.zone))
        return labels


def _stamps(times: list[Column], added: Mapping[str, list[Any]], rows: int) -> Column:
    """The stamps of so many rows: any of the data's own, and then those that are `added`."""
    if len(times) != 1:
        return Column("time", _parsed(added["stamps"]))
    given = to_array(times[0].source)
    own = given[: rows - len(added["stamps"])]
    if own.dtype.kind in "mM":
        return Column(times[0].name, np.concatenate([own, _later(given[:1], np.array(added["times"]))]))
    stamps = _parsed(added["stamps"])
    if own.dtype.kind == "O" and stamps.dtype.kind in "if" and len(own):
        own = np.array([str(stamp).replace(",", ".") for stamp in own], dtype=np.float64)
    is_alike = own.dtype.kind in "iuf" and stamps.dtype.kind in "if"
    return Column(times[0].name, np.concatenate([own, stamps]) if is_alike else stamps)


def _later(first: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """In microseconds, or in nanoseconds if `first` is, and as far as a double tells those."""
    spans = np.rint(seconds * 1e6).astype(np.int64).view("m8[us]")
    if np.datetime_data(first.dtype)[0] == "ns":
        rest = seconds * 1e9 - 1e3 * np.rint(seconds * 1e6)
        spans = spans + np.rint(rest * (np.abs(rest) > 1e-6 * np.abs(seconds))).astype(np.int64).view(
            "m8[ns]"
        )
    return np.asarray(first + spans)


def _parsed(spelled: list[str]) -> NDArray[Any]:
    for dtype in (np.int64, np.float64, "M8[us]"):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array([stamp.removesuffix("Z") for stamp in spelled], dtype=dtype)
    return np.array(spelled, dtype=object)
