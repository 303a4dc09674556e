"""The options that `estimate` and `fit` share, as the compiled part takes them."""

import datetime
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from ._native import Error, Model
from ._read import LAYOUT, read_table
from ._table import Table
from ._values import library_of, with_roundings, words_of


class HasModel(Protocol):
    @property
    def model(self) -> Model | None: ...


Description: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
ModelLike: TypeAlias = Model | Description | HasModel
Models: TypeAlias = ModelLike | Sequence[ModelLike] | None
Options: TypeAlias = Mapping[str, Any]

# The options that name columns, or hold the values of their own.
SIDES = ("inputs", "measurement_sd", "observation", "transition")
HABITS = ("wrap", "held", "counter")


def models_of(given: Models) -> list[Model]:
    """The parts of a sum. A fit or a result stands for its model."""
    parts: Sequence[Any] = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [Model(getattr(part, "model", part)) for part in parts]


def open_table(data: Any, models: list[Model], options: Options) -> tuple[Table, dict[str, Any], list[str]]:
    """The data with what was given beside it, its options for the compiled part, and what reading it said."""
    notes: list[str] = []
    if isinstance(data, str | os.PathLike):
        width = models[0].channels + sum(model.inputs for model in models) if models else 1
        time = options.get("time")
        is_named = isinstance(time, str) or (
            isinstance(time, list | tuple) and all(isinstance(own, str) for own in time)
        )
        table, about = read_table(data, {**options, "time": time if is_named else None}, width)
        rate, notes = about["rate"], about["notes"]
        # The time now has its unit in its name.
        options = {
            **options,
            "time": None if is_named else time,
            "missing": None if about["is_recording"] else options.get("missing"),
            "time_unit": None if is_named or time is None else options.get("time_unit"),
        }
        options["rate"] = options.get("rate") or (rate if time is None else None)
    elif given := [name for name in LAYOUT if options.get(name) not in (None, False)]:
        raise Error(f"{given[0]} is for a file, and the data is not one")
    else:
        table = Table.of(data)

    columns = [] if options.get("columns") is None else table.find_all(options["columns"])
    input_names = [name for model in models for name in model.input_names]
    options = {**options, "inputs": in_order_of(input_names, options.get("inputs"))}
    sides = {name: table.refer(name, options.get(name)) for name in SIDES}
    time_parts = table.refer("time", options.get("time"), is_samples=False)
    if not time_parts and table.time is not None:
        time_parts = [table.spelled(table.time)]
    by = options.get("by")
    is_one_series = (
        by is False or (isinstance(by, str) and by == "none") or (by is None and table.shape is not None)
    )
    keys = [] if is_one_series else None if by is None else table.refer("by", by, is_samples=False)
    return (
        table,
        {
            "name": table.name,
            "labels": len(table.columns) - len(table.labels),
            "models": models,
            "rate": rate_of(options.get("rate")),
            "process_ar": np.ravel(options["process_ar"]).tolist()
            if options.get("process_ar") is not None
            else [],
            "columns": columns,
            **sides,
            "time": ",".join(time_parts) or None,
            "by": keys,
            "reorder": seconds_of(options.get("reorder")),
            "missing": with_roundings(words_of(options.get("missing")), table.float_types),
            **{name: options.get(name) for name in ("time_unit", "dates", "decimal")},
            "habits": [_habit(table, name, options.get(name)) for name in HABITS],
            "threads": count_of("threads", options.get("threads")),
        },
        notes,
    )


def in_order_of(names: list[str], given: Any) -> Any:
    """The columns of a frame or a dict in the order of these names, if they have them all."""
    if isinstance(given, Mapping):
        return np.column_stack(
            [given[name] for name in (names if names and set(names) <= set(given) else given)]
        )
    is_named = library_of(given) != "numpy" and names and set(names) <= set(getattr(given, "columns", ()))
    return given[names] if is_named else given


def portable(estimator: Description | None) -> Description | None:
    """The text of an estimator's file, for a process that need not see that."""
    if isinstance(estimator, os.PathLike) or (isinstance(estimator, str) and estimator.endswith(".toml")):
        with open(estimator, encoding="utf-8-sig") as file:
            return file.read() + "\n"
    return estimator


def seconds_of(span: Any) -> Any:
    """A span of time in seconds. Anything else stays as it is."""
    if isinstance(span, np.timedelta64):
        return float(span / np.timedelta64(1, "s"))
    if hasattr(type(span), "nanos"):
        try:
            return span.nanos / 1e9
        except ValueError:
            raise Error(f"{span!r} is no fixed span of time; give one such as '1d'") from None
    return span.total_seconds() if isinstance(span, datetime.timedelta) else span


def step_of(span: Any) -> str | None:
    """A step as the command line has it. A span of time keeps its unit."""
    seconds = seconds_of(span)
    if seconds is not span:
        return f"{seconds}s"
    return None if span is None else str(span)


def rate_of(given: Any) -> float | None:
    if given is not None and not (isinstance(given, numbers.Real) and 0 < float(given) < np.inf):
        raise Error(f"rate must be above 0, and a number of rows per second, not {given!r}")
    return None if given is None else float(given)


def count_of(option: str, given: Any) -> int | None:
    if given is not None and not (isinstance(given, numbers.Integral) and 0 <= int(given) < 2**63):
        raise Error(f"{option} must be a whole number, 0 or more, not {given!r}")
    return None if given is None else int(given)


def _habit(table: Table, option: str, given: Any) -> list[str] | None:
    """Its entries as the command line has them, or `None` for every measured column."""
    if given is None:
        return []
    if isinstance(given, bool):
        return None if given else ["none"]
    if isinstance(given, Mapping):
        own = (
            (name, value)
            for label, value in given.items()
            if value is not False
            for name in table.find(label)
        )
        return [name if value is True else f"{name}={value}" for name, value in own]
    if option == "wrap" and isinstance(given, numbers.Real):
        return [str(given)]
    return table.find_all(given)
