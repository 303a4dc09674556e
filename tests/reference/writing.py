"""Writes one case: a model, an estimator, an input and the rows expected from them."""

import json
from pathlib import Path

import numpy as np
import window


def toml(table):
    def plain(v):
        return v.tolist() if isinstance(v, np.ndarray) else v

    return "".join(f"{key} = {json.dumps(plain(value))}\n" for key, value in table.items())


def csv(header, rows):
    def cell(v):
        return (
            "" if v is None else repr(v) if isinstance(v, int) else "NaN" if np.isnan(v) else repr(float(v))
        )

    return ",".join(header) + "\n" + "".join(",".join(map(cell, row)) + "\n" for row in rows)


def windowed_rows(model, estimator, ys, rows, inputs=None, times=None):
    """Expected rows of a windowed or Kalman estimator; a cell that is None goes unchecked."""
    kind, n = estimator["kind"], len(model["A"])
    horizon = estimator["primary"] + estimator["auxiliary"] if kind == "fms" else estimator.get("horizon")
    lag = len(ys) if kind == "rts" else estimator.get("lag", 0)
    if kind == "ufir":
        model = {**model, "G": np.eye(n), "Q": np.zeros((n, n)), "R": np.eye(len(model["C"]))}
    for row in rows:
        state, sd = window.estimate(model, ys, row, horizon, lag, inputs, times)
        if np.isnan(state).any():
            yield [row, *(v if np.isnan(v) else None for v in state), *[None] * n]
        else:
            yield [row, *state, *([None] * n if kind == "ufir" else sd)]


def write_case(
    folder,
    about,
    model,
    estimator,
    ys,
    rows=None,
    *,
    states=None,
    inputs=None,
    times=None,
    recording=None,
    options=(),
    tolerance=1e-8,
):
    """`states` gives the expected rows outright; `recording` names an input that exists already."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    n, options = len(model["A"]), list(options)
    rows = range(len(ys)) if rows is None else rows
    names = [f"x{i}" for i in range(n)]
    if states is None:
        expected = csv(
            ["row", *names, *(f"{x}_sd" for x in names)],
            windowed_rows(model, estimator, ys, rows, inputs, times),
        )
        options += [] if estimator["kind"] == "ufir" else ["--sd"]
    else:
        expected = csv(["row", *names], ([row, *states[row]] for row in rows))
    if recording is None:
        header, table = [f"y{i}" for i in range(ys.shape[1])], ys
        options += ["--columns", ",".join(header)]
        if inputs is not None:
            extra = [f"u{i}" for i in range(inputs.shape[1])]
            header, table, options = (
                header + extra,
                np.c_[table, inputs],
                options + ["--inputs", ",".join(extra)],
            )
        if times is not None:
            header, table, options = ["t", *header], np.c_[times, table], options + ["--time", "t"]
        (folder / "input.csv").write_text(csv(header, table))
    (folder / "model.toml").write_text(toml(model))
    (folder / "estimator.toml").write_text(toml(estimator))
    (folder / "expected.csv").write_text(expected)
    (folder / "case.toml").write_text(
        toml(
            {
                "about": about,
                "input": recording or "input.csv",
                "options": options,
                "rows": len(ys),
                "tolerance": tolerance,
            }
        )
    )
