"""The data of a call as named columns, with whatever was given beside it."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._native import Error
from ._values import Library, Values, float_types_of, library_of, to_array, to_floats, to_values

# A column of floats beyond so many is taken as samples without a look at its first rows.
_LOOKED_AT = 64


@dataclass
class Column:
    name: str
    # As it was given, for the labels of a result.
    source: Any
    # Whether nothing need be guessed of it.
    is_plain: bool = False

    def values(self) -> Values:
        return self.source if self.is_plain else to_values(self.source)


@dataclass
class Table:
    library: Library
    rows: int
    # Those of the data, then the levels of any index, and then what was given beside the data.
    columns: list[Column] = field(default_factory=list)
    # The user's own label of each column of the data.
    labels: list[Hashable] = field(default_factory=list)
    has_names: bool = False
    index: Any = None
    # The number of the column that is the time unless another is named.
    time: int | None = None
    # Of an array.
    shape: tuple[int, ...] | None = None
    is_complex: bool = False
    # What messages call it.
    name: str = "data"
    # If it is a part of a longer record: the first rows of that one's stamps and keys, by their names.
    head: Mapping[str, Values] | None = None
    # The types of its floats, in which a number that stands for a missing value has been rounded.
    float_types: set[np.dtype[Any]] = field(default_factory=set)

    @classmethod
    def of(cls, data: Any) -> "Table":
        library = library_of(data)
        if library == "numpy" and isinstance(data, Mapping):
            return cls._of_columns(library, [(label, to_array(own)) for label, own in data.items()])
        if library == "numpy" and getattr(getattr(data, "dtype", None), "names", None):
            return cls._of_columns(library, [(name, data[name]) for name in data.dtype.names])
        if library == "numpy":
            return cls._of_array(to_array(data))
        if len(data.shape) == 1:
            table = cls(library, len(data))
            label = "data" if data.name in (None, "") else data.name
            if to_array(getattr(data, "iloc", data)[:0]).dtype.kind in "OU":
                table.labels, table.columns = [label], [Column(_name_of(label), data)]
            else:
                table._add_samples(label, data)
        elif library == "polars":
            table = cls._of_columns(library, [(column.name, column) for column in data.get_columns()])
        else:
            table = cls._of_columns(library, list(data.items()))
        if library == "pandas" and hasattr(data, "index"):
            table._add_index(data.index, data.attrs.get("time"))
        return table

    @classmethod
    def _of_array(cls, array: np.ndarray[Any, Any]) -> "Table":
        if array.ndim == 0:
            kind = type(array.item()).__name__
            raise TypeError(f"data must be an array, a data frame, a series or a path, not {kind}")
        table = cls("numpy", len(array), shape=array.shape, is_complex=array.dtype.kind == "c")
        width = int(np.prod(array.shape[1:]))
        for number, column in enumerate(array.reshape(len(array), width).T):
            table._add_samples("data" if array.ndim == 1 else number, column)
        return table

    @classmethod
    def _of_columns(cls, library: Library, columns: list[tuple[Hashable, Any]]) -> "Table":
        if not columns or any(np.ndim(column) != 1 for _, column in columns if library == "numpy"):
            raise Error("data must have columns, each with one value for each row")
        has_names = any(isinstance(label, str) for label, _ in columns)
        table = cls(library, len(columns[0][1]), has_names=has_names)
        for number, (label, column) in enumerate(columns):
            kind = getattr(column.dtype, "kind", "f" if str(column.dtype).startswith("Float") else "")
            if kind == "c" or (kind == "f" and (number >= _LOOKED_AT or not has_names)):
                table._add_samples(label, column)
            else:
                table.labels.append(label)
                table.columns.append(Column(_name_of(label), column))
                table.float_types |= float_types_of(column)
        return table

    def _add_samples(self, label: Hashable, column: Any) -> None:
        samples, name = to_floats(column, self.name), _name_of(label)
        parts = (
            {name: samples} if samples.ndim == 1 else {f"{name}_i": samples[:, 0], f"{name}_q": samples[:, 1]}
        )
        self.labels += [label] * len(parts)
        self.float_types |= float_types_of(column)
        self.columns += [Column(name, part, is_plain=True) for name, part in parts.items()]

    def _add_index(self, index: Any, time_name: Hashable) -> None:
        """An index of dates or of floats is the time. Among several levels, floats must rise to be."""
        self.index = index
        for level in map(index.get_level_values, range(index.nlevels)):
            kind = to_array(level[:0]).dtype.kind
            is_time = kind in "mM" or (kind == "f" and (index.nlevels == 1 or level.is_monotonic_increasing))
            if self.time is None and (is_time or (level.name is not None and level.name == time_name)):
                self.time = len(self.columns)
            if is_time or level.name is not None or kind == "O":
                self.columns.append(Column("index" if level.name is None else _name_of(level.name), level))

    def find(self, label: Any) -> list[str]:
        """The columns with a label, or else the one with that place from 0, as the compiled part knows them."""
        if isinstance(label, str) and label not in self.labels:
            return [label]
        places = [place for place, own in enumerate(self.labels) if own == label]
        if not places and _is_whole(label) and -len(self.labels) <= label < len(self.labels):
            places = [label % len(self.labels)]
        if not places:
            raise Error(f"{self.name}: there is no column {label!r}")
        if len(places) > 1 and len({self.columns[place].name for place in places}) == 1:
            raise Error(f"{self.name}: several columns have the label {label!r}; give the place of one")
        return [self.spelled(place) for place in places]

    def find_all(self, labels: Any) -> list[str]:
        is_one = isinstance(labels, str) or not hasattr(labels, "__iter__")
        is_one = is_one or (isinstance(labels, tuple) and labels in self.labels)
        return [name for label in ([labels] if is_one else labels) for name in self.find(label)]

    def refer(self, option: str, given: Any, is_samples: bool = True) -> list[str]:
        """The columns that an option names, or else new ones that hold its values."""
        if given is None:
            return []
        if self._is_labels(given):
            found = self.find_all(given)
            for column in self.columns[: len(self.labels)]:
                column.is_plain &= is_samples or column.name not in found
            return found
        if is_samples:
            self.float_types |= float_types_of(given)
            values = to_floats(given, option)
            values = np.broadcast_to(values, self.rows) if values.ndim == 0 else values
            parts: list[Any] = list(values.reshape(len(values), int(np.prod(values.shape[1:]))).T)
        else:
            values = given if library_of(given) != "numpy" else np.atleast_1d(to_array(given))
            parts = [values] if len(values.shape) == 1 else list(to_array(values).T)
        if len(values) != self.rows:
            raise Error(f"{option} has {len(values)} rows, but the data has {self.rows}")
        first = len(self.columns)
        for number, part in enumerate(parts):
            self.columns.append(Column(option if len(parts) == 1 else f"{option}{number}", part, is_samples))
        return [self.spelled(place) for place in range(first, len(self.columns))]

    def _is_labels(self, given: Any) -> bool:
        if not isinstance(given, list | tuple):
            return isinstance(given, str) or _is_whole(given)
        if all(isinstance(label, str) for label in given):
            return len(given) != self.rows or all(label in self.labels for label in given)
        is_place = [_is_whole(label) and label < len(self.labels) for label in given]
        return all(is_place) and len(given) != self.rows

    def spelled(self, place: int) -> str:
        """A column's name if that finds it, and otherwise its number from 1, in a form that is no name."""
        name = self.columns[place].name
        is_own = name.isprintable() and name == name.strip() and name != "" and "," not in name
        is_own = is_own and sum(column.name == name for column in self.columns) == 1
        return name if is_own else f"{place + 1:09d}"

    def frame(self) -> tuple[list[tuple[str, Values, bool]], bool, int, dict[int, Values] | None]:
        columns = [(column.name, column.values(), column.is_plain) for column in self.columns]
        own = self.head or {}
        head = {place: own[column.name] for place, column in enumerate(self.columns) if column.name in own}
        return columns, self.has_names, self.rows, None if self.head is None else head


def _name_of(label: Hashable) -> str:
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _is_whole(given: object) -> bool:
    return isinstance(given, numbers.Integral) and not isinstance(given, bool)
