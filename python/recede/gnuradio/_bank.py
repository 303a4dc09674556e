"""Several series side by side, for an estimator that the library's bank refuses since it holds all its rows."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._native import Stage
from .._values import Floats

# The row, the name, the value and `is_warning` of each event.
Events: TypeAlias = list[tuple[int, str, float, bool]]
Rows: TypeAlias = tuple[dict[str, Floats], Events]


class RecordBank:
    """Stands for a `Stage`. Each of its equal stages takes a share of each row, and all rows come at `flush`."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        first = stages[0]
        self.estimator, self.model, self.notes = first.estimator, first.model, first.notes
        self.inputs = {port: (width * len(stages), flag) for port, (width, flag) in first.inputs.items()}
        self.outputs = first.outputs
        self._stages = stages
        self._given: list[list[Rows]] = [[] for _ in stages]

    def names(self, measured: Sequence[str]) -> dict[str, list[str]]:
        own = self._stages[0].names(measured[: len(measured) // len(self._stages)])
        numbers = range(1, len(self._stages) + 1)
        return {port: [f"{number}.{name}" for number in numbers for name in own[port]] for port in own}

    def process(self, inputs: Mapping[str, Floats]) -> Rows:
        for at, (stage, given) in enumerate(zip(self._stages, self._given, strict=True)):
            stage.outputs = self.outputs
            shares = {
                port: frames.reshape(-1, len(self._stages), stage.inputs[port][0])[:, at].ravel()
                for port, frames in inputs.items()
            }
            given.append(stage.process(shares))
        return {port: np.hstack([rows[:0]] * len(self._stages)) for port, rows in given[-1][0].items()}, []

    def flush(self) -> Rows:
        calls = [[*given, stage.flush()] for stage, given in zip(self._stages, self._given, strict=True)]
        self._given = [[] for _ in self._stages]
        ports = {
            port: np.hstack([np.vstack([rows[port] for rows, _ in own]) for own in calls])
            for port in self.outputs
        }
        return ports, [event for own in calls for _, events in own for event in events]

    def retune(self, settings: Mapping[str, object]) -> None:
        for stage in self._stages:
            stage.retune(settings)
