"""A Dask data frame that is one record, whose partitions overlap by Dask's own `map_overlap`."""

import itertools
from dataclasses import replace
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from .._native import Error
from .._options import SIDES, Options
from ._lazy import FrameTask, LazyResult, pack, sealed, unpack
from ._planning import HEAD_ROWS, Record, fitted, glance, is_values
from ._series import by_series


def of_frame(data: Any, given: Options) -> LazyResult:
    lengths = [int(length) for length in data.map_partitions(len).compute()]
    for name in ("time", "by", *SIDES):
        if is_values(given.get(name), sum(lengths)):
            raise Error(f"beside a Dask data frame, {name}= names its columns; add the values with `assign`")
    record = Record([dask.delayed(dict, pure=True)(data=own) for own in data.to_delayed()], lengths)
    head = record.rows([(0, HEAD_ROWS)]).compute()["data"]
    plan = glance({"data": _with_late_columns(head, data)}, given, data.npartitions > 1)
    if plan.keys:
        options = {"table_rows": sum(lengths), "is_padded": plan.estimators[0][0] is None}
        return by_series(data, head, replace(plan, options=options))
    [plan] = fitted([record], [plan])
    sample = plan.run({"data": head.iloc[:2]})
    before, after = plan.reach() if plan.is_divided else (0, 0)
    data, task, meta = _merged(data, lengths, max(before, after, 1)), FrameTask(plan), pack(sample).iloc[:0]
    if data.npartitions > 1 and (before or after):
        # Dask would push a choice of partitions below the overlap, where they lose their neighbours.
        packed = sealed(data.map_overlap(task, before, after, meta=meta), data)
    else:
        packed = data.map_partitions(task, meta=meta)
    return LazyResult(**unpack(packed, sample, []), names=sample.names, runs=plan.runs(), notes=plan.notes)


def _with_late_columns(head: Any, data: Any) -> Any:
    """Gives a number to each column that has its first one after these rows, so that it is not left out."""
    if head.ndim == 1 or len(head) < HEAD_ROWS:
        return head
    blank = [label for label, own in head.items() if own.dtype.kind in "iuf" and own.isna().all()]
    late = [label for label, count in data[blank].count().compute().items() if count] if blank else []
    return head.fillna(dict.fromkeys(late, 0), limit=1) if late else head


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
