"""Streaming state estimation: finite-memory filters and smoothers, Kalman filters, and learned noise.

>>> y = 0.5 * np.arange(200) + np.random.default_rng(1).normal(size=200)
>>> result = recede.estimate(y)  # no options: it chooses, and says what in `notes`
>>> result.names
['value', 'rate']
>>> float(result.states[100, 1].round(2))
0.5

`recede.dask` runs on a cluster, and `recede.gnuradio` has blocks for GNU Radio.
"""

import importlib
from types import ModuleType

from ._estimate import estimate
from ._fit import Fitted, fit
from ._messages import RecedeWarning
from ._native import VERSION as __version__
from ._native import Error, Filter, Model, estimators
from ._read import read
from ._result import Result, Run
from ._savgol import savgol_filter
from ._stream import Stream

__all__ = [
    "Error",
    "Filter",
    "Fitted",
    "Model",
    "RecedeWarning",
    "Result",
    "Run",
    "Stream",
    "__version__",
    "estimate",
    "estimators",
    "fit",
    "read",
    "savgol_filter",
]


def __getattr__(name: str) -> ModuleType:
    # Each needs a package that most users lack.
    if name in ("dask", "gnuradio"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
