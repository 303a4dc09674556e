"""`estimate`: a whole record in, its estimates out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from . import _native
from ._labels import Labels
from ._messages import tell
from ._native import Error
from ._options import Description, Models, Options, count_of, models_of, open_table, step_of
from ._result import FIELDS, Emit, Result, Run, check_given, ports_for
from ._table import Table


def estimate(
    data: Any,
    model: Models = None,
    estimator: Description | None = None,
    *,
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
    forecast: int = 0,
    every: Any = None,
    emit: Emit | None = None,
    sd: bool | None = None,
    adapted: bool | None = None,
    covariance: bool = False,
    no_fit: bool = False,
    fit_rows: int | None = None,
    precision: Literal["f32", "f64"] = "f64",
    start: int = 0,
    count: int | None = None,
    threads: int | None = None,
    format: str | None = None,
    channels: int | None = None,
    delimiter: str | None = None,
    header_line: int | None = None,
    sheet: str | int | None = None,
    skip_bad_lines: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
) -> Result:
    """Estimate the state behind each row, as `recede estimate` does, and with the same numbers.

    Row k of the result is the estimate at row k of the data, at any lag. NaN is a missing sample. With no
    model and no estimator, each numeric column gets a smoother that is chosen for it. A Q or R that the
    estimator needs and the model lacks is fitted.

    Args:
        data: An array with time along its first axis, a series or a data frame of pandas or polars, a dict
            of columns, or the path of a file. With several times as many columns as the model has
            channels, each group gets its own estimator.
        model: The inline form, a path, a dict, a `Model` or a `Fitted`. A list is the sum of its models.
        estimator: The inline form such as "mvf:horizon=80,lag=40", a path, or a dict with its "kind".
        time: The stamp of each row, or the label of their column. By default it is an index of dates or of
            floats, or a column that holds dates or is named like a time.
        rate: Rows per second. It overrides any stamps.
        columns: The labels of the measured columns.
        inputs: The control inputs, or the reference of a transversal filter: labels, or an array. So are
            `by`, which tells series apart, `measurement_sd`, `observation` and `transition`.
        missing: Numbers and words that mean a missing value.
        wrap: The period of an angle, or a dict of periods by label.
        held: The columns in which a repeated value is no new measurement, or True for all.
        counter: The columns that are totals which can start again from zero, or True for all.
        forecast: How many rows to add after the last.
        every: The step of an even grid of rows in place of the data's: a number, "15min" or a timedelta.
        emit: Computes only "state", "fitted" or "residual", which is quicker.
        sd: False leaves out the deviations. True insists on them, and fits a Q or R if they need it.
        covariance: Also gives the whole covariance of each row.
        threads: The most threads for columns, series and fits. By default there is one for each core.

    The other options are the command's, under the same names. False turns off `by`, `wrap`, `held` and
    `counter` where they would be found.

    Raises:
        Error: If a model, an option or a row is refused. The message says which, and what to do.

    >>> t = np.array([0.0, 1.0, 2.5, 4.0, 4.5])
    >>> result = recede.estimate([1, 3, np.nan, 9, 10], "polynomial:order=1,Q=0,R=1", "rts", time=t)
    >>> result.states[2].round(9)
    array([6., 2.])
    >>> import pandas as pd
    >>> hours = pd.date_range("2025-01-01", periods=48, freq="60min")
    >>> level = pd.Series(np.arange(48.0), index=hours)
    >>> result = recede.estimate(level, "polynomial:order=1", "ufir:horizon=12", forecast=1)
    >>> str(result.states.index[-1]), round(float(result.states["rate"].iloc[-1]) * 3600, 9)
    ('2025-01-03 00:00:00', 1.0)
    """
    result = Call.of(data, dict(locals())).run()
    tell(result.notes)
    return result


@dataclass
class Call:
    """The arguments of the compiled part. `recede.dask` changes some of them for a part of a record."""

    table: Table
    given: Options
    input: dict[str, Any]
    options: dict[str, Any]
    notes: list[str]

    @classmethod
    def of(cls, data: Any, given: Options) -> "Call":
        precision, every = given.get("precision", "f64"), step_of(given.get("every"))
        if precision not in ("f32", "f64"):
            raise Error(f"precision must be 'f32' or 'f64', not {precision!r}")
        ports = ports_for(given)
        options = {
            "ports": [port for port in ports if every is None or port not in ("residual", "adapted")],
            "fit": False if given.get("no_fit") else given.get("sd") or given.get("covariance") or None,
            "fit_rows": count_of("fit_rows", given.get("fit_rows")),
            "is_single": precision == "f32",
            "forecast": count_of("forecast", given.get("forecast")) or 0,
            "every": every,
            "plans": None,
            "stretches": None,
            "table_rows": None,
            "is_padded": False,
        }
        if given.get("emit") == "residual" and (options["forecast"] or every is not None):
            raise Error("a row that the data lacks has no residual; emit 'state' or 'fitted'")
        table, shared, notes = open_table(data, models_of(given.get("model")), given)
        return cls(table, given, shared, options, notes)

    def arguments(self) -> tuple[Any, Any, dict[str, Any], dict[str, Any]]:
        return self.table.frame(), self.given.get("estimator"), self.input, self.options

    def answer(self) -> tuple[dict[str, Any], list[str]]:
        return _native.estimate(*self.arguments())

    def run(self) -> Result:
        return self.result(*self.answer())

    def result(self, answer: Mapping[str, Any], notes: list[str]) -> Result:
        ports, picked = answer["ports"], answer["picked"]
        check_given(ports, self.given)
        if "covariance" in ports and len(picked["groups"]) > 1:
            raise Error("covariance is of one estimator, and there are several; choose with columns=")
        start, count = (count_of(name, self.given.get(name)) for name in ("start", "count"))
        part = slice(start, None if count is None else (start or 0) + count)
        labels = Labels(self.table, picked, answer["added"], self.options["every"] is not None, part)
        dtype = np.float32 if self.options["is_single"] else np.float64
        fields = {
            FIELDS[port]: labels.apply(port, values.astype(dtype, copy=False), names)
            for port, (values, names) in ports.items()
        }
        runs = [
            Run(
                [self.table.columns[at].name for at in picked["groups"][run["group"]]],
                run["series"],
                run["model"],
                run["estimator"],
                {name: np.array(rows) for name, rows in run["events"].items()},
            )
            for run in answer["runs"]
        ]
        names = ports["output"][1] if "output" in ports else []
        return Result(
            **fields,
            names=names,
            time=labels.time(),
            by=labels.by(),
            runs=runs,
            notes=list(dict.fromkeys(self.notes + notes)),
        )
