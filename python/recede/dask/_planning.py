"""Settles the columns, the step, the model and the estimator of a record once, for all of its partitions.

A fit sees the rows that it would in one process. Of a long record those are some stretches, which are picked
by how much they move. The workers measure every stretch, and only the chosen ones are fetched.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import dask
import numpy as np

from .. import _native
from .._estimate import Call
from .._messages import WARNING
from .._native import NONLINEAR_ROWS, STRETCH, Error, Model
from .._options import SIDES, Options
from .._result import Result, Run
from .._values import Values, library_of

# The rows that show a table's columns and its step.
HEAD_ROWS = 1000

# Some rows of a record: its `data`, and the values of any options beside that.
Piece = dict[str, Any]


class Record(NamedTuple):
    """The delayed pieces of a record in the order of time, and their lengths."""

    pieces: list[Any]
    lengths: list[int]

    def spans(self) -> list[tuple[int, int]]:
        return list(itertools.pairwise([0, *itertools.accumulate(self.lengths)]))

    def rows(self, wanted: Sequence[tuple[int, int]]) -> Any:
        """The delayed piece of the rows in some ranges."""
        parts = [
            dask.delayed(cut, pure=True)(piece, max(start - first, 0), stop - first)
            for start, stop in wanted
            for piece, (first, end) in zip(self.pieces, self.spans(), strict=True)
            if first < stop and start < end
        ]
        return dask.delayed(join, pure=True)(parts or self.pieces[:1])


def is_values(given: Any, rows: int) -> bool:
    """Whether an option holds a value for each row, and not the labels of columns."""
    return getattr(given, "ndim", 0) > 0 or (isinstance(given, list | tuple | range) and len(given) == rows)


def cut(piece: Piece, start: int, stop: int) -> Piece:
    """A copy, so that the rest of the piece can be freed."""
    return {
        name: (own.iloc if hasattr(own, "iloc") else own)[start:stop].copy() for name, own in piece.items()
    }


def join(pieces: Sequence[Piece]) -> Piece:
    if library_of(pieces[0]["data"]) == "pandas":
        import pandas as pd

        return {"data": pd.concat([piece["data"] for piece in pieces])}
    concatenate = np.ma.concatenate if np.ma.isMaskedArray(pieces[0]["data"]) else np.concatenate
    return {
        name: (concatenate if name == "data" else np.concatenate)([piece[name] for piece in pieces])
        for name in pieces[0]
    }


@dataclass(frozen=True)
class Plan:
    """What every partition of a record runs with."""

    given: Options
    # What replaces the guesses of a call.
    input: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    # The first rows of the stamps and the keys, by which every partition reads its own.
    head: dict[str, Values] | None = None
    # The estimator and the model of each group of columns, and whether those need no fit.
    estimators: list[tuple[str | None, Model | None]] = field(default_factory=list)
    is_ready: bool = False
    is_divided: bool = False
    columns: list[list[str]] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def call(self, piece: Piece, **options: Any) -> Call:
        call = Call.of(piece["data"], {**self.given, **piece})
        call.table.head = self.head
        call.input.update(self.input)
        call.options.update(self.options, **options)
        return call

    def run(self, piece: Piece) -> Result:
        call = self.call(piece, plans=self.estimators if self.is_ready and not self.keys else None)
        answer, notes = call.answer()
        if self.is_divided:
            _check_order(answer["picked"])
        return call.result(answer, notes)

    def runs(self) -> list[Run]:
        own = zip(self.columns, self.estimators, strict=True) if self.is_ready else ()
        return [Run(columns, None, model, str(estimator), {}) for columns, (estimator, model) in own]

    def reach(self) -> tuple[int, int]:
        """The rows that a partition needs before it and after it."""
        reaches = [(0, 0)]
        for (estimator, model), _ in itertools.groupby(self.estimators):
            try:
                reaches += [] if estimator is None else [_native.reach(estimator, model)]
            except Error as error:
                if "no finite memory" in str(error):
                    raise Error(
                        _refusal(
                            str(error), None if self.given["estimator"] or self.given["model"] else estimator
                        )
                    ) from None
                if self.is_ready:
                    raise
        return max(before for before, _ in reaches), max(after for _, after in reaches)


def _refusal(reason: str, chosen: str | None) -> str:
    start = f"with no options, {chosen} was chosen, and " if chosen else ""
    return (
        f"the record cannot be divided along time: {start}{reason}. Give a plain mvf, fms or ufir on a linear "
        "model, or keep each series whole: in one chunk along time, with by=, or as a file"
    )


def _check_order(picked: dict[str, Any]) -> None:
    if not picked["is_in_order"]:
        raise Error(
            "a record that is divided along time must be in the order of time; sort it, tell its series apart "
            "with by=, or take its rows as they come with rate="
        )


def glance(head: Piece, given: Options, is_divided: bool) -> Plan:
    """The plan that the first rows give."""
    call = Plan(given).call(head)
    (picked, drafts), notes = _native.glance(*call.arguments())
    table, pinned = call.table, dict[str, Any]()
    if table.shape is None:
        pinned["columns"] = [table.spelled(at) for group in picked["groups"] for at in group]
        pinned["time"] = ",".join(map(table.spelled, picked["time"])) or None
        pinned["by"] = [table.spelled(at) for at in picked["keys"]]
        pinned.update({name: call.input[name] for name in SIDES})
    if is_divided and not picked["keys"]:
        _check_order(picked)
    pinned["rate"] = picked["rate"]
    labels = (table.columns[at] for at in picked["time"] + picked["keys"])
    return Plan(
        given,
        pinned,
        head={column.name: column.values() for column in labels},
        estimators=[(estimator, model) for estimator, model, _ in drafts],
        is_ready=all(is_ready for *_, is_ready in drafts),
        is_divided=is_divided and not picked["keys"],
        columns=[[table.columns[at].name for at in group] for group in picked["groups"]],
        keys=[table.columns[at].name for at in picked["keys"]],
        # What is said of a row is said again by its partition.
        notes=[note for note in notes if not note.startswith(f"{WARNING}data, row")],
    )


def fitted(records: Sequence[Record], plans: Sequence[Plan]) -> list[Plan]:
    """The plans of some records, with whatever they lack fitted on those."""
    for plan in plans:
        if plan.is_divided:
            plan.reach()
    surveys = dask.compute(*(_survey(record, plan) for record, plan in zip(records, plans, strict=True)))
    tasks: list[Any] = []
    for record, plan, survey in zip(records, plans, surveys, strict=True):
        if plan.is_ready:
            tasks.append(None)
        elif survey is None:
            rows = _first_rows(plan) or sum(record.lengths)
            tasks.append(dask.delayed(_fit)(record.rows([(0, rows)]), Opaque(plan), None))
        else:
            measures = _measures(survey, plan)
            numbers = sorted({number for group in measures for number in _native.pick_stretches(group)})
            rows = record.rows([(number * STRETCH, (number + 1) * STRETCH) for number in numbers])
            tasks.append(dask.delayed(_fit)(rows, Opaque(plan), Opaque((numbers, measures))))
    return [own or plan for plan, own in zip(plans, dask.compute(*tasks), strict=True)]


class Opaque:
    """An argument of a task that Dask is not to look into."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _first_rows(plan: Plan) -> int | None:
    is_linear = all(model is None or model.is_linear for _, model in plan.estimators)
    return plan.given.get("fit_rows") or (None if is_linear else NONLINEAR_ROWS)


def _survey(record: Record, plan: Plan) -> list[Any] | None:
    if plan.is_ready or not plan.is_divided or _first_rows(plan):
        return None
    own = zip(record.pieces, record.spans(), strict=True)
    return [dask.delayed(_measure_piece)(piece, Opaque(plan), first, end) for piece, (first, end) in own]


def _measure_piece(piece: Piece, plan: Opaque, first: int, end: int) -> tuple[Piece, Any, Piece]:
    """The measures of its whole stretches, between the rows that it shares with its neighbours' stretches."""
    start = min(-first % STRETCH, end - first)
    stop = start + (end - first - start) // STRETCH * STRETCH
    return cut(piece, 0, start), _measure(cut(piece, start, stop), plan.value), cut(piece, stop, end - first)


def _measure(piece: Piece, plan: Plan) -> Any:
    """An array by group and by stretch."""
    if not len(piece["data"]):
        return np.empty((len(plan.columns), 0, 2))
    call = plan.call(piece)
    call.input["rate"] = call.input["rate"] or 1 / (getattr(plan.estimators[0][1], "dt", None) or 1.0)
    return np.array(_native.measure_stretches(*call.arguments()))


def _measures(survey: Sequence[tuple[Piece, Any, Piece]], plan: Plan) -> list[list[list[float]]]:
    """Joins the measures of the pieces, and adds those of the stretches that lie across their borders."""
    parts, shared = [], []
    for start, whole, end in survey:
        shared.append(start)
        if sum(len(piece["data"]) for piece in shared) == STRETCH:
            parts.append(_measure(join(shared), plan))
            shared = []
        parts.append(whole)
        shared.append(end)
    measures: list[list[list[float]]] = np.concatenate(
        [*parts, _measure(join(shared), plan)], axis=1
    ).tolist()
    return measures


def _fit(piece: Piece, plan: Opaque, stretches: Opaque | None) -> Plan:
    draft: Plan = plan.value
    answer, notes = draft.call(piece, ports=[], stretches=stretches and stretches.value).answer()
    found = [note for note in notes if note.startswith(("`", f"{WARNING}`"))]
    return replace(
        draft,
        estimators=[(run["estimator"], run["model"]) for run in answer["runs"]],
        is_ready=True,
        notes=list(dict.fromkeys(draft.notes + found)),
    )
