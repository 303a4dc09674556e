"""A Dask data frame of many series. One shuffle makes them whole, and another puts their rows back."""

from typing import Any

import numpy as np
import pandas as pd

from .._native import STRETCH, Error
from ._lazy import FrameTask, LazyResult, pack, sealed, unpack
from ._planning import HEAD_ROWS, Plan

# The column that a row is shuffled by, and those that take it back to its place.
_SERIES, _PARTITION, _ROW, _INDEX = "recede series", "recede partition", "recede row", "recede index"


def by_series(data: Any, head: Any, plan: Plan) -> LazyResult:
    data, head = (own.to_frame() if own.ndim == 1 else own for own in (data, head))
    # Every partition gives the columns that one series gives.
    sample = plan.run({"data": head if plan.is_ready else _one_series(data, head, plan)})
    if not sample.runs:
        reason = next(note for note in sample.notes if "its rows are NaN" in note)
        raise Error(reason.removeprefix("warning: "))

    marked = data.map_partitions(_marked, plan.keys, meta=_marked(data._meta, plan.keys, {"number": 0}))
    whole = marked.shuffle(on=_SERIES)
    task = _SeriesTask(plan, pack(sample).iloc[:0], data._meta.index.name)
    packed = whole.map_partitions(task, meta=task.empty(whole._meta))
    placed = packed.set_index(_PARTITION, divisions=[*range(data.npartitions), data.npartitions])
    restored = placed.map_partitions(task.restored, meta=task.restored(placed._meta), clear_divisions=True)
    fields = unpack(sealed(restored, data), sample, [])
    return LazyResult(**fields, names=sample.names, runs=plan.runs(), notes=plan.notes)


def _series_of(partition: Any, keys: list[str]) -> Any:
    """A hash of each row's keys. As in one process, blanks around a word do not count."""
    labels = {str(label): label for label in partition.columns}
    columns = (partition[labels[key]] if key in labels else partition.index.to_series() for key in keys)
    words = (
        own if own.dtype.kind in "iufmM" else own.astype("string").str.strip().fillna("") for own in columns
    )
    table = pd.DataFrame({at: own.array for at, own in enumerate(words)})
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


def _one_series(data: Any, head: Any, plan: Plan) -> Any:
    """The first rows of the series that has the most of the first samples."""
    measured = [label for label in head.columns if any(str(label) in group for group in plan.columns)]
    present = head.dropna(how="all", subset=measured)
    if 2 * len(present) < len(head):
        present = data.dropna(how="all", subset=measured).head(HEAD_ROWS, npartitions=-1)
    if present.empty:
        return head
    commonest = int(pd.Series(_series_of(present, plan.keys)).value_counts().index[0])
    own = data.map_partitions(_rows_of, plan.keys, commonest, meta=data._meta)
    return own.head(12 * STRETCH, npartitions=-1)


def _rows_of(partition: Any, keys: list[str], series: int) -> Any:
    return partition[_series_of(partition, keys) == np.uint64(series)]


def _marked(partition: Any, keys: list[str], partition_info: Any = None) -> Any:
    marks = {
        _SERIES: _series_of(partition, keys),
        _PARTITION: np.int64(partition_info["number"]),
        _ROW: np.arange(len(partition)),
        _INDEX: partition.index,
    }
    return partition.assign(**marks).reset_index(drop=True)


class _SeriesTask(FrameTask):
    """Estimates the whole series that a shuffle has put into a partition."""

    def __init__(self, plan: Plan, meta: Any, index_name: Any) -> None:
        self.plan, self.meta, self.index_name = plan, meta, index_name

    def empty(self, partition: Any) -> Any:
        marks = partition[[_PARTITION, _ROW, _INDEX]].iloc[:0]
        return pd.concat([marks, self.meta.reset_index(drop=True)], axis=1)

    def __call__(self, partition: Any) -> Any:
        if not len(partition):
            return self.empty(partition)
        rows = partition.sort_values([_PARTITION, _ROW], ignore_index=True)
        data = rows.drop(columns=[_SERIES, _PARTITION, _ROW]).set_index(_INDEX).rename_axis(self.index_name)
        packed = super().__call__(data).reset_index(drop=True).reindex(columns=self.meta.columns)
        return pd.concat([rows[[_PARTITION, _ROW, _INDEX]], packed.astype(self.meta.dtypes)], axis=1)

    def restored(self, partition: Any) -> Any:
        return partition.sort_values(_ROW).drop(columns=_ROW).set_index(_INDEX).rename_axis(self.index_name)
