"""Blocks for GNU Radio 3.10: `Estimator`, `Canceller` and `Carrier`.

The command `recede-gnuradio` adds them to GNU Radio Companion.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._canceller import Canceller
    from ._carrier import Carrier
    from ._estimator import Estimator

__all__ = ["Canceller", "Carrier", "Estimator"]


def __getattr__(name: str) -> type:
    # The installer must run where GNU Radio cannot be imported.
    if name in __all__:
        return getattr(importlib.import_module(f"._{name.lower()}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
