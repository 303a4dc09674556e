"""Estimates on Dask: a long record divided along time, or many series or files spread over workers.

Finite memory makes an FIR estimate exactly divisible, since a partition needs only one horizon of its
neighbours. The rows are those that `recede.estimate` gives in one process.
"""

import inspect
import os
from typing import Any

import dask.array as da

from .._estimate import estimate as estimate_here
from .._messages import tell
from .._native import Error
from .._options import Description, Models, models_of, portable
from ._lazy import LazyResult

__all__ = ["LazyResult", "estimate"]


def estimate(
    data: Any, model: Models = None, estimator: Description | None = None, **options: Any
) -> LazyResult:
    """`recede.estimate`, lazily, on Dask's current scheduler.

    Args:
        data: A Dask array with time along its first axis, a Dask data frame or series, or files: a list of
            paths, or a pattern with `*`.
        model, estimator, options: As for `recede.estimate`. Beside an array, `time` and the other options
            that hold values may be Dask arrays. Beside a frame, they name its columns.

    A record of several partitions along time needs an estimator with finite memory. Any estimator can run on
    the columns of an array with one chunk along time, on the series of a frame with `by`, and on files.

    The call itself reads the first rows, and makes any fit, once. That takes a pass over the data.

    Raises:
        Error: Also if the estimator cannot be divided along time. The message says why.

    >>> import dask.array as da
    >>> ramp = 3 * da.arange(100_000, chunks=10_000)
    >>> result = recede.dask.estimate(ramp, "polynomial:order=1", "ufir:horizon=81,lag=40")
    >>> result.states[50_000].compute().round(6)
    array([1.5e+05, 3.0e+00])
    """
    inspect.signature(estimate_here).bind(data, model, estimator, **options)
    # The workers need not see a model's file or an estimator's.
    given = {"threads": 1, **options, "model": models_of(model), "estimator": portable(estimator)}
    if isinstance(data, str | os.PathLike | list | tuple):
        from ._files import of_files as run
    elif isinstance(data, da.Array):
        from ._arrays import of_array as run
    elif hasattr(data, "npartitions") and hasattr(data, "index"):
        from ._frames import of_frame as run
    else:
        raise TypeError(f"data must be a Dask array, a Dask data frame or files, not {type(data).__name__}")
    if not isinstance(data, str | os.PathLike | list | tuple):
        for option in ("forecast", "every", "start", "count", "covariance"):
            if options.get(option) not in (None, 0):
                raise Error(
                    f"{option} changes the shape of the result, which Dask must know; use recede.estimate"
                )
    result = run(data, given)
    tell(result.notes)
    return result
