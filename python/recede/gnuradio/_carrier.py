"""The block that follows a carrier's frequency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _native
from .._values import Floats
from ._block import Block
from ._queue import Items
from ._runner import Ready, item_type, values_of
from ._settings import Settings


class Carrier(Block):
    """Follows a carrier. Its outputs are the frequency in hertz and, if asked for, the phase and the drift.

    Rows come at about 4 `power` `span` a second. The first has the tags `row_time` and `row_rate`.

    Args:
        frequency, span, power, bandwidth, window, lag: The keys of the kind `carrier`.
        rate: The samples a second.
        offset: Gives float32 in place of float64, with the frequency less `frequency` to keep its digits.
        phase, drift: Each adds an output: in turns, and in hertz a second.
    """

    def __init__(
        self,
        frequency: float,
        span: float,
        rate: float,
        *,
        dtype: DTypeLike = "float32",
        power: int | None = None,
        bandwidth: float | None = None,
        window: float | None = None,
        lag: float | None = None,
        offset: bool = False,
        phase: bool = False,
        drift: bool = False,
    ) -> None:
        self._item, self._is_offset = item_type(dtype), offset
        self._columns = ["frequency", *["phase"] * phase, *["drift"] * drift]
        keys = {"power": power, "bandwidth": bandwidth, "window": window, "lag": lag}
        super().__init__("recede_carrier", {"frequency": frequency, "span": span, "rate": rate, **keys})

    def _build(self, settings: Settings) -> "_CarrierRunner":
        return _CarrierRunner(settings, self._item, self._columns, self._is_offset)


class _CarrierRunner:
    def __init__(
        self, settings: Settings, item: np.dtype[Any], columns: Sequence[str], is_offset: bool
    ) -> None:
        self.inputs = [item]
        self.outputs = [item_type("float32" if is_offset else "float64")] * len(columns)
        self.notes: list[str] = []
        keys = {key: value for key, value in settings.items() if key != "rate"}
        self._carrier = _native.Carrier(keys, settings["rate"], item.base.kind == "c")
        self._settings, self._zero = settings, settings["frequency"] if is_offset else 0.0
        self._columns = [_native.Carrier.COLUMNS.index(name) for name in columns]
        # The seconds before its first item, and its items so far.
        self._origin, self._items = 0.0, 0
        # The newest row waits, to take the tags of the items after it if it turns out to be the last.
        self._newest: Floats = np.empty((0, len(columns)))

    def process(self, inputs: Items) -> Ready:
        values = values_of(inputs[0])
        pairs = np.zeros((len(values), 2))
        pairs[:, : values.shape[1]] = values
        self._items += len(values)
        return self._run(pairs.ravel(), is_last=False)

    def flush(self) -> Ready:
        return self._run(np.empty(0), is_last=True)

    def row_of(self, item: int) -> int:
        return max(0, round((item / self._settings["rate"] - self._carrier.start) * self._carrier.rate))

    def retune_as(self, other: "_CarrierRunner") -> bool:
        return self._settings == other._settings

    def follow(self, earlier: "_CarrierRunner") -> None:
        self._origin = earlier._origin + earlier._items / earlier._settings["rate"]

    def _run(self, pairs: Floats, is_last: bool) -> Ready:
        ports, events = self._carrier.process(pairs, is_last)
        rows = ports["output"][:, self._columns]
        rows[:, 0] -= self._zero
        if len(rows) and not len(self._newest):
            start, rate = self._origin + self._carrier.start, self._carrier.rate
            events += [(0, "row_time", start, False), (0, "row_rate", rate, False)]
        rows = np.concatenate([self._newest, rows])
        if not is_last:
            rows, self._newest = rows[:-1], rows[-1:]
        return [rows[:, at : at + 1] for at in range(len(self._columns))], events
