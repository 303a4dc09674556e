"""Runners: the compiled stages, with GNU Radio's items in and out."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._native import Error, Stage
from .._values import Floats
from ._bank import Events, RecordBank
from ._queue import Items
from ._settings import Settings

Ready: TypeAlias = tuple[Items, Events]

# The keys that stand for one another in an adaptive filter.
TUNINGS = {"mu", "forgetting", "bandwidth"}


class Runner(Protocol):
    """One stretch of a stream, under one design. It counts items and rows from its own first."""

    # The type of an item on each port.
    inputs: list[np.dtype[Any]]
    outputs: list[np.dtype[Any]]
    notes: list[str]

    def process(self, inputs: Items) -> Ready: ...

    def flush(self) -> Ready: ...

    def row_of(self, item: int) -> int:
        """The row that takes the tags of an item."""

    def retune_as(self, other: Any) -> bool:
        """Takes the settings of another runner of its class and keeps its own state, if it can."""

    def follow(self, earlier: Any) -> None:
        """Carries on the stream of another runner of its class."""


class StageRunner:
    """A row out for each item in.

    Args:
        keys: All that the stage was made from, named as `Stage.retune` would name it.
        inputs: The type of an item on each input.
        outputs: That on each output, by the name of the stage's port.
        sides: The ports of the stage that share the second input, side by side.
    """

    def __init__(
        self,
        stage: Stage | RecordBank,
        keys: Settings,
        inputs: Sequence[np.dtype[Any]],
        outputs: Mapping[str, np.dtype[Any]],
        sides: Sequence[str] = (),
    ) -> None:
        self.inputs, self.outputs, self.notes = list(inputs), list(outputs.values()), stage.notes
        self.stage, self._keys, self._ports = stage, keys, dict(outputs)
        self._sides = {port: stage.inputs[port][0] for port in sides}
        stage.outputs = list(outputs)

    def process(self, inputs: Items) -> Ready:
        frames, first = {"input": values_of(inputs[0]).ravel()}, 0
        for port, width in self._sides.items():
            frames[port] = values_of(inputs[1])[:, first : first + width].ravel()
            first += width
        return self._ready(*self.stage.process(frames))

    def flush(self) -> Ready:
        return self._ready(*self.stage.flush())

    def row_of(self, item: int) -> int:
        return item

    def retune_as(self, other: "StageRunner") -> bool:
        changes = {key: value for key, value in other._keys.items() if self._keys.get(key) != value}
        if self._keys.keys() - other._keys.keys() - (TUNINGS if TUNINGS & changes.keys() else set()):
            return False
        try:
            if changes:
                self.stage.retune(changes)
        except Error:
            return False
        self._keys = other._keys
        return True

    def follow(self, earlier: "StageRunner") -> None:
        pass

    def _ready(self, ports: Mapping[str, Floats], events: Events) -> Ready:
        return [
            ports[port].view(np.complex128) if item.base.kind == "c" else ports[port]
            for port, item in self._ports.items()
        ], events


def item_type(dtype: DTypeLike, length: int = 1) -> np.dtype[Any]:
    """A vector of samples."""
    if np.dtype(dtype).char not in "fdFD":
        raise Error(f"samples must be float32, float64, complex64 or complex128, not {np.dtype(dtype)}")
    if length < 1:
        raise Error(f"a vector's length must be 1 or more, not {length}")
    return np.dtype((dtype, (length,)))


def width_of(item: np.dtype[Any]) -> int:
    """The real values in an item."""
    return item.shape[0] * (2 if item.base.kind == "c" else 1)


def values_of(items: NDArray[Any]) -> Floats:
    """A row of doubles for each item, with I and Q side by side."""
    return items.view(items.real.dtype).astype(np.float64, copy=False)
