"""The lazy result, and how the fields of one partition travel as one block."""

import sys
from dataclasses import dataclass
from typing import Any

from .._messages import WARNING, RecedeWarning, tell
from .._native import Error
from .._result import FIELDS, Result
from ._planning import Plan


@dataclass(frozen=True, repr=False, eq=False)
class LazyResult(Result):
    """The fields of a `recede.Result`, as Dask arrays or data frames.

    Compute several in one `dask.compute`, so that they share their work. `runs` has the model and the
    estimator of each group of columns, if those were settled by the call. It has no events: a worker logs
    their counts, and sends its warnings to the client.
    """

    @property
    def events(self) -> dict[str, Any]:
        raise AttributeError("a lazy result has no events; the workers log their counts")

    def __repr__(self) -> str:
        return "\n  ".join([f"<recede.dask.LazyResult: {', '.join(fields_of(self))}>", *self.notes])


def fields_of(result: Result) -> dict[str, Any]:
    return {name: own for name in FIELDS.values() if (own := getattr(result, name)) is not None}


def tell_client(notes: list[str], place: str) -> None:
    """Gives the notes of a task, whose warnings would otherwise stay in a worker's log."""
    notes = [
        f"{WARNING}{place}: {note.removeprefix(WARNING)}" if note.startswith(WARNING) else note
        for note in notes
    ]
    if distributed := sys.modules.get("distributed"):
        for note in notes:
            if note.startswith(WARNING):
                # Outside a worker this is `warnings.warn`.
                distributed.warn(note.removeprefix(WARNING), RecedeWarning)
        notes = [note for note in notes if not note.startswith(WARNING)]
    tell(notes)


class FrameTask:
    """Gives the packed estimates of a partition."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self, partition: Any) -> Any:
        import pandas as pd

        place = f"in the rows from the index {partition.index[0]}" if len(partition) else "in no rows"
        try:
            result = self.plan.run({"data": partition})
        except Error as error:
            raise Error(f"{place}: {error}") from None
        tell_client(result.notes, place)
        return pack(result) if result.runs else pd.DataFrame(index=partition.index)


def sealed(frame: Any, like: Any) -> Any:
    """The same partitions with the divisions of another frame, in a form that Dask's optimiser cannot rewrite."""
    import dask.dataframe as dd

    divisions = like.divisions if like.known_divisions else None
    return dd.from_delayed(frame.to_delayed(), meta=frame._meta, divisions=divisions, verify_meta=False)


def pack(result: Result) -> Any:
    """The data frames of a result side by side, under headings such as `states 0`."""
    import pandas as pd

    frames = [own.set_axis(headings(name, own), axis=1) for name, own in fields_of(result).items()]
    return pd.concat(frames, axis=1)


def headings(name: str, frame: Any) -> list[str]:
    return [f"{name} {column}" for column in frame.columns]


def unpack(packed: Any, sample: Result, labels: list[str]) -> dict[str, Any]:
    """The fields of a lazy frame that holds results like `sample`. Each starts with the columns `labels`."""
    # Dask fails to push a choice of columns through `map_overlap`, so this one is hidden from it.
    takers = {
        name: _Field(labels + headings(name, own), [*labels, *own.columns])
        for name, own in fields_of(sample).items()
    }
    return {name: packed.map_partitions(take, meta=take(packed._meta)) for name, take in takers.items()}


class _Field:
    def __init__(self, headings: list[str], names: list[Any]) -> None:
        self.headings, self.names = headings, names

    def __call__(self, packed: Any) -> Any:
        return packed[self.headings].set_axis(self.names, axis=1)
