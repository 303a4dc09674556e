"""The block for any estimator."""

import tomllib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._native import Error, Model, Stage
from .._options import Description, Models, models_of
from ._bank import RecordBank
from ._block import Block
from ._runner import TUNINGS, StageRunner, item_type, width_of
from ._settings import Settings, from_inline

# The stage's port for each choice of output, and that for its deviations.
_PORTS = {"state": ("output", "sd"), "fitted": ("fitted", "fitted_sd"), "residual": ("residual", "")}


class Estimator(Block):
    """Any estimator. Item k out is the estimate of item k in, at any lag.

    Args:
        model, estimator: As on the command line: the inline form or a file. A list of models is their sum.
        dtype, vlen: The samples, and how many are in an item. A complex one is two channels.
        rate: The items a second, for a continuous model.
        emit: "state", as a real vector, or "fitted" or "residual", with the type of the input.
        sd: Adds an output with the standard deviation of each real value.
        states: The length that the vector of states must have. Any will do if it is None.
        inputs, inputs_dtype: The length and the samples of a second input, for control inputs or a reference.
    """

    def __init__(
        self,
        model: Models = None,
        estimator: Description | None = None,
        *,
        dtype: DTypeLike = "float32",
        vlen: int = 1,
        rate: float | None = None,
        emit: str = "fitted",
        sd: bool = False,
        states: int | None = None,
        inputs: int = 0,
        inputs_dtype: DTypeLike | None = None,
    ) -> None:
        if emit not in _PORTS:
            raise Error(f"emit must be state, fitted or residual, not {emit!r}")
        if sd and emit == "residual":
            raise Error("sd is the error of an estimate; use it with the states or the fitted values")
        self._inputs = [item_type(dtype, vlen)]
        if inputs:
            self._inputs.append(item_type(dtype if inputs_dtype is None else inputs_dtype, inputs))
        self._emit, self._has_sd, self._states = emit, sd, states
        super().__init__("recede_estimator", {"model": _models(model), "estimator": estimator, "rate": rate})

    def _changed(self, changes: Settings) -> Settings:
        """Q and R go to the model, `kind` starts a new estimator, and other keys go to the present one."""
        whole = {key: value for key, value in changes.items() if key in self._settings}
        noise = {key: value for key, value in changes.items() if key in ("Q", "R")}
        keys = {key: value for key, value in changes.items() if key not in whole and key not in noise}
        settings = {**self._settings, **whole}
        settings["model"] = _models(settings["model"])
        if "kind" in keys:
            settings["estimator"] = keys
        elif keys:
            present = from_inline(_stage(settings).estimator)
            replaced = TUNINGS if TUNINGS & keys.keys() else set()
            settings["estimator"] = {key: present[key] for key in present if key not in replaced} | keys
        if noise:
            if not (parts := settings["model"]):
                raise Error(f"{min(noise)} belongs to a model, and this estimator has none")
            settings["model"] = [Model(parts[0] if len(parts) == 1 else _stage(settings).model, **noise)]
        return settings

    def _build(self, settings: Settings) -> StageRunner:
        stage: Stage | RecordBank
        stage = single = _stage(settings)
        values = width_of(self._inputs[0])
        channels = stage.inputs["input"][0]
        if values % channels:
            raise Error(
                f"{stage.estimator} takes {channels} values a row here, but an item has {values}; "
                "change the type or the vector length"
            )
        if values > channels and single.delay is None:
            stage = RecordBank([_stage(settings) for _ in range(values // channels)])
        elif values > channels:
            stage = _stage(settings, series=values // channels)
        keys = from_inline(stage.estimator) | (_keys_of(stage.model) if stage.model else {})
        return StageRunner(stage, keys, self._inputs, self._outputs(stage), self._sides(stage))

    def _sides(self, stage: Stage | RecordBank) -> list[str]:
        """The ports of the stage that the second input feeds: those that it needs, or all that it has."""
        ports = {port: own for port, own in stage.inputs.items() if port not in ("input", "time")}
        needed = [port for port, (_, is_optional) in ports.items() if not is_optional]
        given = sum(map(width_of, self._inputs[1:]))
        for sides in needed, list(ports):
            if sum(ports[port][0] for port in sides) == given:
                return sides
        wanted = " and ".join(f"{ports[port][0]} value(s) of {port}" for port in needed or ports) or "nothing"
        raise Error(f"{stage.estimator} takes {wanted} on the second input, but that has {given} value(s)")

    def _outputs(self, stage: Stage | RecordBank) -> dict[str, np.dtype[Any]]:
        (port, deviations), samples = _PORTS[self._emit], self._inputs[0]
        real, width = np.empty(0, samples.base).real.dtype, width_of(samples)
        names = stage.names([str(number) for number in range(width)])
        if port not in names:
            raise Error(f"{stage.estimator} has no {self._emit} output; choose the states")
        if self._has_sd and deviations not in names:
            raise Error(f"{stage.estimator} gives no deviations here; they need a model with Q and R")
        if self._emit == "state":
            width = len(names[port])
            if self._states not in (None, width):
                found = ", ".join(names[port])
                raise Error(f"there are {width} states ({found}), but the output's length is {self._states}")
            self._states = width
        outputs = {port: item_type(real, width) if self._emit == "state" else samples}
        return outputs | ({deviations: item_type(real, width)} if self._has_sd else {})


def _keys_of(model: Model) -> Settings:
    """With Q and R as matrices, since `Stage.retune` does not take them by the names of a file."""
    noise = {key: matrix.tolist() for key, matrix in (("Q", model.Q), ("R", model.R)) if matrix is not None}
    return tomllib.loads(model.to_toml()) | noise


def _models(given: Models) -> list[Model]:
    """An empty field of GNU Radio Companion is no model."""
    parts: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    return models_of([part for part in parts if part is not None and part != ""])


def _stage(settings: Settings, series: int = 1) -> Stage:
    return Stage(settings["model"], settings["estimator"] or None, settings["rate"] or None, series=series)
