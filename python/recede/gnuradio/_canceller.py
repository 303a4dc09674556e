"""The block that takes known tones out of a stream."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._native import Error, Stage
from ._block import Block
from ._runner import StageRunner, item_type
from ._settings import Settings


class Canceller(Block):
    """Takes hum out of real samples, or spurs out of complex ones.

    Args:
        frequencies: Those of the tones, in hertz. With complex samples they have a sign.
        bandwidth: The width of each notch at half power, in hertz.
        rate: The samples a second.
        emit: "residual" for the input less the tones, or "fitted" for the tones.
    """

    def __init__(
        self,
        frequencies: float | Sequence[float],
        bandwidth: float,
        rate: float,
        *,
        dtype: DTypeLike = "float32",
        emit: str = "residual",
    ) -> None:
        if emit not in ("residual", "fitted"):
            raise Error(f"emit must be residual or fitted, not {emit!r}")
        self._item, self._emit = item_type(dtype), emit
        settings = {"frequencies": frequencies, "bandwidth": bandwidth, "rate": rate}
        super().__init__("recede_canceller", settings)

    def _build(self, settings: Settings) -> StageRunner:
        keys = {**settings, "frequencies": np.ravel(settings["frequencies"]).tolist()}
        stage = Stage.canceller(**keys, is_complex=self._item.base.kind == "c")
        return StageRunner(stage, keys, [self._item], {self._emit: self._item})
