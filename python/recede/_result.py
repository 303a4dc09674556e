"""What an estimator gives, in the library of its data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._native import Error, Model

Emit: TypeAlias = Literal["state", "fitted", "residual"]

# The field of a result for each output port.
FIELDS = {
    "output": "states",
    "sd": "sd",
    "fitted": "fitted",
    "fitted_sd": "fitted_sd",
    "residual": "residual",
    "adapted": "adapted",
    "covariance": "covariance",
}


@dataclass(frozen=True)
class Run:
    """One estimator on one series.

    Attributes:
        columns: The columns that it measured.
        series: The name of its series, if the data has several.
        model: Its model, with the step and any noise that was fitted.
        estimator: Its inline form, with any horizon that was chosen.
        events: The rows of each sort of event, such as "outlier" or "step".
    """

    columns: list[str]
    series: str | None
    model: Model | None
    estimator: str
    events: dict[str, NDArray[np.int64]]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The estimates, with a row for each row of the data.

    Each field is an array, or a data frame in the library of the data. It is None if the estimator has no
    such output, or if it was not asked for.

    Attributes:
        states: The estimate of the state. With several estimators, their states stand side by side.
        sd: The standard deviation of each state's error. It needs Q and R.
        fitted: The measurements that the estimate implies. An array has the shape of the data.
        fitted_sd: The standard deviation of their errors.
        residual: The measurements less the fitted ones.
        adapted: What the estimator tunes as it runs: its step size, forgetting factor, or Q and R.
        covariance: With `covariance=True`, an array of the covariance of each row's error.
        names: The names of the columns of `states`.
        time: The stamp of each row, if there is a time.
        by: The series of each row, with a column for each key, if there are several.
        runs: Each estimator that ran.
        notes: What was picked, guessed, fitted and left out, a line each.
    """

    states: Any = None
    sd: Any = None
    fitted: Any = None
    fitted_sd: Any = None
    residual: Any = None
    adapted: Any = None
    covariance: Any = None
    names: list[str] = field(default_factory=list)
    time: Any = None
    by: Any = None
    runs: list[Run] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def model(self) -> Model | None:
        """The model that was used, with any noise that was fitted. It is None if the runs differ in that."""
        models = [run.model for run in self.runs]
        return models[0] if models and all(model == models[0] for model in models) else None

    @property
    def estimator(self) -> str | None:
        """The estimator that was used, with any horizon that was chosen. It is None if the runs differ."""
        estimators = {run.estimator for run in self.runs}
        return estimators.pop() if len(estimators) == 1 else None

    @property
    def events(self) -> dict[str, NDArray[np.int64]]:
        """The rows at which any run met each sort of event."""
        names = sorted({name for run in self.runs for name in run.events})
        rows = {name: [run.events[name] for run in self.runs if name in run.events] for name in names}
        return {name: np.unique(np.concatenate(parts)) for name, parts in rows.items()}

    def __repr__(self) -> str:
        shapes = [
            f"{name} {own.shape}" for name in FIELDS.values() if (own := getattr(self, name)) is not None
        ]
        return "\n  ".join([f"<recede.Result: {', '.join(shapes)}>", *self.notes])


def ports_for(options: Mapping[str, Any]) -> list[str]:
    """The output ports that the options `emit`, `sd`, `adapted` and `covariance` ask for."""
    choices = {"state": ["output", "sd"], "fitted": ["fitted", "fitted_sd"], "residual": ["residual"]}
    emit, adapted = options.get("emit"), options.get("adapted")
    if emit is not None and emit not in choices:
        raise Error(f"emit must be 'state', 'fitted' or 'residual', not {emit!r}")
    if emit == "residual" and options.get("sd"):
        raise Error("sd is the error of an estimate; use it with emit='state' or 'fitted'")
    ports = choices[emit] if emit else [port for own in choices.values() for port in own]
    ports = [port for port in ports if not (port.endswith("sd") and options.get("sd") is False)]
    ports += ["adapted"] * bool(adapted or (adapted is None and emit is None))
    return ports + ["covariance"] * bool(options.get("covariance"))


def check_given(ports: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """Refuses an output that was asked for by name, and that the estimator lacks."""
    if options.get("emit") in ("fitted", "residual") and options["emit"] not in ports:
        raise Error("this estimator has only its states to emit")
    if options.get("sd") and not {"sd", "fitted_sd"} & ports.keys():
        raise Error("sd needs Q and R in the model, and an estimator of its state")
    if options.get("adapted") and "adapted" not in ports:
        raise Error("adapted needs an estimator that adapts")
    if options.get("covariance") and "covariance" not in ports:
        raise Error("covariance needs Q and R in the model, and an estimator of its state")


def as_matrices(rows: NDArray[Any]) -> NDArray[Any]:
    size = round(rows.shape[1] ** 0.5)
    return rows.reshape(len(rows), size, size)


def as_data(rows: NDArray[Any], shape: tuple[int, ...], is_complex: bool) -> NDArray[Any]:
    """Rows in the form of an array with this shape, if they have as many values."""
    if rows.shape[1] != np.prod(shape[1:]) * (1 + is_complex):
        return rows
    if is_complex:
        rows = np.ascontiguousarray(rows).view(np.result_type(rows.dtype, np.complex64))
    return rows.reshape(len(rows), *shape[1:])
