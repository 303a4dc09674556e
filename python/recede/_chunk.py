"""What `Stream.process` is given, as the samples, the stamps and the other values of some rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ._native import Error, Model
from ._options import in_order_of
from ._values import library_of, to_array


class Given(NamedTuple):
    data: Any
    time: Any
    # Whether the time was found, and so need not be followed.
    is_time_found: bool
    sides: dict[str, Any]
    # Those of the measured columns, if they have any.
    labels: list[Any] | None


def sort_out(
    data: Any, time: Any, sides: dict[str, Any], model: Model | None, labels: Sequence[Any] | None
) -> Given:
    """Takes the columns that are not measured out of a frame, and gives the rest the order of any earlier `labels`."""
    library, is_found = library_of(data), time is None
    names = model.input_names if model else []
    sides = {**sides, "inputs": in_order_of(names, sides["inputs"])}
    if is_found and library == "pandas" and hasattr(data, "index") and _kind(data.index) in "mMf":
        time = data.index
    if library == "numpy" or len(data.shape) == 1:
        return Given(data, time, is_found, sides, None)

    columns = list(data.columns)
    if time is None:
        time = next(
            (label for label in columns if isinstance(label, str) and _kind(data[label]) in "mM"), None
        )
    if sides["inputs"] is None and names and set(names) <= set(columns):
        sides["inputs"] = names
    named = {
        option: own for option, given in {"time": time, **sides}.items() if (own := _labels(given, columns))
    }
    sides.update({option: data[own] for option, own in named.items() if option != "time"})
    time = data[named["time"][0]] if "time" in named else time

    measured = [label for label in columns if not any(label in own for own in named.values())]
    if model and model.channel_names and set(model.channel_names) <= set(columns):
        measured = list(model.channel_names)
    if labels is not None and set(measured) != set(labels):
        raise Error(f"data has the columns {measured}, but the chunks before it had {list(labels)}")
    measured = measured if labels is None else list(labels)
    return Given(data if measured == columns else data[measured], time, is_found, sides, measured)


def _kind(column: Any) -> str:
    return to_array(getattr(column, "iloc", column)[:0]).dtype.kind


def _labels(given: Any, columns: list[Any]) -> list[Any]:
    """The columns that an option names. There are none if it holds values."""
    labels = [given] if isinstance(given, str) else given
    if not isinstance(labels, list | tuple) or not all(isinstance(label, str) for label in labels):
        return []
    if absent := [label for label in labels if label not in columns]:
        raise Error(f"data has no column {absent[0]!r}")
    return list(labels)
