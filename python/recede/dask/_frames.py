"""A Dask data frame: one record that overlaps by Dask's `map_overlap`, or series that a shuffle makes whole."""

import itertools
from dataclasses import replace
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._native import STRETCH, Error
from .._options import SIDES, Options
from ._lazy import LazyResult, pack, tell_client, unpack
from ._planning import HEAD_ROWS, Plan, Record, fitted, glance

# The columns that take a row back to its place after a shuffle.
_PARTITION, _ROW, _INDEX = "recede partition", "recede row", "recede index"


def of_frame(data: Any, given: Options) -> LazyResult:
    for name in ("time", "by", *SIDES):
        if getattr(given.get(name), "ndim", 0) > 0:
            raise Error(f"beside a Dask data frame, {name}= names its columns; add the values with `assign`")
    lengths = [int(length) for length in data.map_partitions(len).compute()]
    record = Record([dask.delayed(dict, pure=True)(data=own) for own in data.to_delayed()], lengths)
    head = record.rows([(0, HEAD_ROWS)]).compute()
    plan = glance(head, given, data.npartitions > 1)
    if plan.keys:
        return _by_series(
            data,
            head["data"],
            replace(plan, options={"table_rows": sum(lengths), "is_padded": plan.estimators[0][0] is None}),
        )
    [plan] = fitted([record], [plan])
    sample = plan.run({"data": head["data"].iloc[:2]})
    before, after = plan.reach() if plan.is_divided else (0, 0)
    data, task, meta = _merged(data, lengths, max(before, after, 1)), _Task(plan), pack(sample).iloc[:0]
    if data.npartitions > 1 and (before or after):
        packed = data.map_overlap(task, before, after, meta=meta)
    else:
        packed = data.map_partitions(task, meta=meta)
    return LazyResult(**unpack(packed, sample, []), names=sample.names, runs=plan.runs(), notes=plan.notes)


class _Task:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self, partition: Any) -> Any:
        place = f"in the rows from the index {partition.index[0]}" if len(partition) else "in no rows"
        try:
            result = self.plan.run({"data": partition})
        except Error as error:
            raise Error(f"{place}: {error}") from None
        tell_client(result.notes, place)
        return pack(result) if result.runs else pd.DataFrame(index=partition.index)


def _merged(data: Any, lengths: list[int], fewest: int) -> Any:
    """Joins each partition of fewer rows to its neighbour, since Dask overlaps only with the next one."""
    if min(lengths) >= fewest:
        return data
    borders, rows = [0], 0
    for number, length in enumerate(lengths, 1):
        rows += length
        if rows >= fewest:
            borders, rows = [*borders, number], 0
    borders = [*(borders[:-1] or [0]), len(lengths)]
    parts = data.to_delayed()
    joined = [dask.delayed(pd.concat, pure=True)(parts[a:b]) for a, b in itertools.pairwise(borders)]
    divisions = tuple(data.divisions[border] for border in borders) if data.known_divisions else None
    return dd.from_delayed(joined, meta=data._meta, divisions=divisions, verify_meta=False)


def _by_series(data: Any, head: Any, plan: Plan) -> LazyResult:
    data, head = (own.to_frame() if own.ndim == 1 else own for own in (data, head))
    # Every partition gives the columns that the commonest of the first series gives.
    rows = head.reset_index() if plan.keys[0] not in map(str, head.columns) else head
    keys = [next(label for label in rows.columns if str(label) == key) for key in plan.keys]
    if not plan.is_ready:
        commonest = tuple(rows.value_counts(keys, dropna=False).index[0])
        head = data.map_partitions(_of_series, keys, commonest, meta=data._meta).head(
            12 * STRETCH, npartitions=-1
        )
    sample = plan.run({"data": head})
    if sample.states is None and not sample.runs:
        raise Error(
            next(note for note in sample.notes if "its rows are NaN" in note).removeprefix("warning: ")
        )

    marked = data.map_partitions(_marked, meta=_marked(data._meta, {"number": 0}))
    whole = marked.shuffle(on=[_INDEX if key not in data.columns else key for key in keys])
    task = _SeriesTask(plan, pack(sample).iloc[:0], data._meta.index.name)
    packed = whole.map_partitions(task, meta=task.empty(whole._meta))
    placed = packed.set_index(_PARTITION, divisions=[*range(data.npartitions), data.npartitions])
    restored = placed.map_partitions(task.restored, meta=task.restored(placed._meta), clear_divisions=True)
    if data.known_divisions:
        restored = dd.from_delayed(restored.to_delayed(), meta=restored._meta, divisions=data.divisions)
    return LazyResult(**unpack(restored, sample, []), names=sample.names, runs=plan.runs(), notes=plan.notes)


def _of_series(partition: Any, keys: list[Any], values: tuple[Any, ...]) -> Any:
    columns = (partition[key] if key in partition.columns else partition.index.to_series() for key in keys)
    matches = [
        own.isna() if pd.isna(value) else own.isin([value])
        for own, value in zip(columns, values, strict=True)
    ]
    return partition[np.all([own.to_numpy() for own in matches], axis=0)]


def _marked(partition: Any, partition_info: Any = None) -> Any:
    marks = {
        _PARTITION: np.int64(partition_info["number"]),
        _ROW: np.arange(len(partition)),
        _INDEX: partition.index,
    }
    return partition.assign(**marks).reset_index(drop=True)


class _SeriesTask(_Task):
    """Estimates the whole series that a shuffle has put into a partition."""

    def __init__(self, plan: Plan, meta: Any, index_name: Any) -> None:
        self.plan, self.meta, self.index_name = plan, meta, index_name

    def empty(self, partition: Any) -> Any:
        return pd.concat(
            [partition[[_PARTITION, _ROW, _INDEX]].iloc[:0], self.meta.reset_index(drop=True)], axis=1
        )

    def __call__(self, partition: Any) -> Any:
        if not len(partition):
            return self.empty(partition)
        rows = partition.sort_values([_PARTITION, _ROW], ignore_index=True)
        data = rows.drop(columns=[_PARTITION, _ROW]).set_index(_INDEX).rename_axis(self.index_name)
        packed = super().__call__(data).reset_index(drop=True).reindex(columns=self.meta.columns)
        return pd.concat([rows[[_PARTITION, _ROW, _INDEX]], packed.astype(self.meta.dtypes)], axis=1)

    def restored(self, partition: Any) -> Any:
        return partition.sort_values(_ROW).drop(columns=_ROW).set_index(_INDEX).rename_axis(self.index_name)
