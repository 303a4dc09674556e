"""A Dask array: each column of chunks is a record, whose chunks overlap by Dask's own `overlap`."""

import itertools
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from numpy.typing import NDArray

from .._native import Error
from .._options import HABITS, SIDES, Options, in_order_of
from .._result import Result
from .._values import to_array
from ._lazy import LazyResult, fields_of, tell_client
from ._planning import HEAD_ROWS, Opaque, Piece, Plan, Record, cut, fitted, glance, is_values


def of_array(data: da.Array, given: Options) -> LazyResult:
    if given.get("by") is not None and given["by"] is not False:
        raise Error("by= needs a Dask data frame; in an array, each series is a column")
    if np.isnan(data.shape).any():
        data = data.compute_chunk_sizes()
    if not data.size:
        raise Error(f"data has the shape {data.shape}, and so nothing to divide")
    shape = data.shape
    names = [name for model in given["model"] for name in model.input_names]
    given = {**given, "inputs": in_order_of(names, given.get("inputs"))}
    values = {name: own for name in ("time", *SIDES) if is_values(own := given.get(name), len(data))}
    given = {name: own for name, own in given.items() if name not in values}
    sides = {name: _beside(name, own, data) for name, own in values.items()}
    data = _with_whole_groups(data.reshape(len(data), int(np.prod(shape[1:]))), given, sides)
    is_divided = len(data.chunks[0]) > 1

    records = _records(data, sides)
    heads = [record.rows([(0, HEAD_ROWS)]) for record in records]
    drafts = [dask.delayed(_glance)(head, Opaque(given), is_divided) for head in heads]
    glances = dask.compute(*drafts)
    plans, heads = fitted(records, [plan for plan, _ in glances]), [head for _, head in glances]
    samples = [fields_of(plan.run(head)) for plan, head in zip(plans, heads, strict=True)]
    # Two rows of the whole give the names and the forms that one process would.
    columns = np.hstack([head["data"] for head in heads])
    whole = replace(plans[0], estimators=[own for plan in plans for own in plan.estimators])
    sample = whole.run({**heads[0], "data": columns.reshape(len(columns), *shape[1:])})

    reaches = [plan.reach() for plan in plans if is_divided]
    depth = (max((own[0] for own in reaches), default=0), max((own[1] for own in reaches), default=0))
    blocks = _blocks(data, sides, plans, depth)
    fields = {name: _field(blocks, samples, name, own) for name, own in fields_of(sample).items()}
    notes = plans[0].notes if len(plans) == 1 else _notes(plans, data)
    return LazyResult(**fields, names=sample.names, time=sides.get("time"), runs=sample.runs, notes=notes)


def _beside(name: str, given: Any, data: da.Array) -> da.Array:
    own = given if isinstance(given, da.Array) else da.from_array(to_array(given), chunks=-1, name=False)
    if len(own) != len(data):
        raise Error(f"{name} has {len(own)} rows, but the data has {len(data)}")
    return own.rechunk((data.chunks[0], *(-1 for _ in own.shape[1:])))


def _with_whole_groups(data: da.Array, given: Options, sides: dict[str, da.Array]) -> da.Array:
    """Joins the chunks along the columns where an estimator would need more than one of them."""
    models = given["model"]
    channels = models[0].channels if models else 1
    names_columns = any(
        given.get(name) is not None
        for name in ("columns", "time", *SIDES)
        if not isinstance(given.get(name), float)
    )
    names_columns |= not all(
        isinstance(given.get(name), bool | None) or name == "wrap" and np.isscalar(given[name])
        for name in HABITS
    )
    has_own_deviations = "measurement_sd" in sides and np.prod(sides["measurement_sd"].shape[1:]) > channels
    takes_last_columns = any(model.input_names for model in models) and "inputs" not in sides
    if names_columns or has_own_deviations or takes_last_columns or (given["estimator"] and not models):
        return data.rechunk({1: -1})
    channels = max(channels // 2, 1) if data.dtype.kind == "c" else channels
    if any(width % channels for width in data.chunks[1]):
        return data.rechunk(
            {1: -1 if data.shape[1] % channels else channels * -(-max(data.chunks[1]) // channels)}
        )
    return data


def _records(data: da.Array, sides: dict[str, da.Array]) -> list[Record]:
    beside = {name: own.to_delayed().ravel() for name, own in sides.items()}

    def piece(row: int, block: Any) -> Any:
        return dask.delayed(dict, pure=True)(data=block, **{name: own[row] for name, own in beside.items()})

    return [
        Record(list(itertools.starmap(piece, enumerate(column))), list(data.chunks[0]))
        for column in data.to_delayed().T
    ]


def _glance(head: Piece, given: Opaque, is_divided: bool) -> tuple[Plan, Piece]:
    return glance(head, given.value, is_divided), cut(head, 0, 2)


def _blocks(
    data: da.Array, sides: dict[str, da.Array], plans: list[Plan], depth: tuple[int, int]
) -> da.Array:
    """An array whose blocks are no arrays, but each the fields of one chunk."""
    lengths = data.chunks[0]
    lengths = (len(data),) if max(depth) > len(data) else ensure_minimum_chunksize(max(*depth, 1), lengths)
    arrays = [
        own.rechunk({0: lengths}) for own in (data, *(own.reshape(len(own), -1) for own in sides.values()))
    ]
    if len(lengths) > 1 and any(depth):
        arrays = [overlap(own, {0: depth, 1: 0}, "none", allow_rechunk=False) for own in arrays]
    starts = [0, *itertools.accumulate(lengths)]
    task = _Task(plans, list(sides), starts, depth[0])
    columns = data.chunks[1]
    return da.map_blocks(
        task, *arrays, chunks=(lengths, columns), meta=np.empty((0, 0), object), dtype=object
    )


class _Task:
    def __init__(self, plans: list[Plan], sides: list[str], starts: list[int], before: int) -> None:
        self.plans, self.sides, self.starts, self.before = plans, sides, starts, before

    def __call__(
        self, data: NDArray[Any], *sides: NDArray[Any], block_id: Any = None
    ) -> dict[str, NDArray[Any]]:
        (row, column), piece = block_id, dict(zip(self.sides, sides, strict=True))
        if "time" in piece and piece["time"].shape[1] == 1:
            piece["time"] = piece["time"][:, 0]
        skipped = self.before if row else 0
        place = f"in the chunk whose row 0 is row {self.starts[row] - skipped}"
        try:
            result: Result = self.plans[column].run({"data": data, **piece})
        except Error as error:
            raise Error(f"{place}: {error}") from None
        tell_client(result.notes, place)
        own = slice(skipped, skipped + self.starts[row + 1] - self.starts[row])
        return {name: rows[own] for name, rows in fields_of(result).items()}


def _field(blocks: da.Array, samples: list[dict[str, Any]], name: str, form: NDArray[Any]) -> da.Array:
    """One field of the blocks, whose rows have the form of these."""
    widths = tuple(own[name].shape[1] if name in own else 0 for own in samples)
    rows = blocks.map_blocks(
        _take, name, chunks=(blocks.chunks[0], widths), dtype=form.dtype, meta=np.empty((0, 0), form.dtype)
    )
    rows = (
        da.concatenate([rows.blocks[:, at] for at, width in enumerate(widths) if width], axis=1)
        if 0 in widths
        else rows
    )
    return rows[:, 0] if form.ndim == 1 else rows.reshape(len(rows), *form.shape[1:])


def _take(fields: dict[str, NDArray[Any]], name: str) -> NDArray[Any]:
    return fields[name]


def _notes(plans: list[Plan], data: da.Array) -> list[str]:
    """Those of the first chunk of columns, and the warnings of the others, whose columns count from their own first."""
    starts = itertools.accumulate(data.chunks[1])
    others = zip(plans[1:], starts, strict=False)
    return plans[0].notes + [
        f"{note} (its column 0 is column {start})"
        for plan, start in others
        for note in plan.notes
        if note.startswith("warning")
    ]
