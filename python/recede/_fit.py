"""`fit`: Q and R from a record, by maximum likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from . import _native
from ._messages import tell
from ._native import Model
from ._options import Models, count_of, models_of, open_table
from ._values import Floats, words_of


@dataclass(frozen=True, repr=False, eq=False)
class Fitted:
    """A fitted model, and how well it fits. It can be given wherever a model is taken.

    Attributes:
        model: The model with its Q and R. For several series it has the means of theirs, and the other
            figures are in `series`.
        parameters: The value of each entry that was fitted.
        standard_errors: Their standard errors, from Fisher's information.
        log_likelihood: That of the samples, given the first few that determine the state.
        innovations: The error in predicting each sample of the rows that were fitted, over its deviation.
        whiteness: The chance that white innovations would look as correlated as these. Below 0.01, the
            model misses something.
        has_converged: Whether the search reached a maximum.
        left_out: How many samples were left out as outliers or sentinels.
        rows: How many rows were fitted.
        report: The same in words, with advice on a horizon.
        series: The fit of each series, if there are several.
        notes: What was picked and doubted, a line each.
    """

    model: Model
    parameters: dict[str, float] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = np.nan
    innovations: Floats | None = None
    whiteness: float = np.nan
    has_converged: bool = True
    left_out: int = 0
    rows: int = 0
    report: str = ""
    series: dict[str, "Fitted"] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return "\n".join([f"<recede.Fitted on {self.rows} rows: {self.model!r}>", self.report, *self.notes])


def fit(
    data: Any,
    model: Models,
    *,
    structure: Literal["scalar", "diagonal", "full"] = "diagonal",
    parameters: str | Sequence[str] | None = None,
    keep: bool = False,
    gate: float | None = None,
    keep_outliers: bool = False,
    count: int | None = None,
    fit_rows: int | None = None,
    time: Any = None,
    rate: float | None = None,
    columns: Any = None,
    inputs: Any = None,
    by: Any = None,
    missing: Any = None,
    wrap: Any = None,
    held: Any = None,
    counter: Any = None,
    measurement_sd: Any = None,
    observation: Any = None,
    transition: Any = None,
    time_unit: str | None = None,
    reorder: Any = None,
    process_ar: Sequence[float] | None = None,
    threads: int | None = None,
    format: str | None = None,
    channels: int | None = None,
    delimiter: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    skip_bad_lines: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
) -> Fitted:
    """Learn Q and R by maximum likelihood, as `recede fit` does. It needs no starting values.

    Args:
        structure: Which entries of Q and R to fit.
        parameters: Also fits these parameters of a model's equations.
        keep: Keeps a Q or R that the model has, and fits only the other.
        gate: Leaves out what a gate of this significance would, and starts afresh at each step. By default
            only gross outliers are left out.
        keep_outliers: Fits every sample, however far off.
        count: Uses only so many first rows. `fit_rows` is the same.

    The data, the model and the other options are as for `estimate`.

    >>> fitted = recede.fit([1, 3, 5, 7, 9], "polynomial:order=0,Q=0", keep=True)
    >>> round(fitted.parameters["R"], 2)  # with no drift, R is the sample variance
    10.0
    """
    given = dict(locals())
    options = {
        "structure": structure,
        "parameters": words_of(parameters),
        "keep": keep,
        "gate": gate,
        "keep_outliers": keep_outliers,
        "count": count_of("count", fit_rows if count is None else count),
    }
    table, shared, notes = open_table(data, models_of(model), given)
    pooled, fits, more = _native.fit(table.frame(), shared, options)
    notes += more
    tell(notes)
    if fits[0][0] is None:
        return _fitted(fits[0][1], notes)
    series = {name: _fitted(own, []) for name, own in fits}
    return Fitted(
        pooled,
        has_converged=all(own.has_converged for own in series.values()),
        left_out=sum(own.left_out for own in series.values()),
        rows=sum(own.rows for own in series.values()),
        series=series,
        notes=notes,
    )


def _fitted(answer: Mapping[str, Any], notes: list[str]) -> Fitted:
    values = {name: value for name, value, _ in answer["parameters"]}
    errors = {name: error for name, _, error in answer["parameters"]}
    return Fitted(**{**answer, "parameters": values}, standard_errors=errors, notes=notes)
