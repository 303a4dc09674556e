"""`Stream`: an estimator that is fed chunk by chunk."""

import collections
import contextlib
import pickle
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._chunk import sort_out
from ._messages import WARNING, tell
from ._native import Error, Model
from ._options import Description, Models, models_of, portable, rate_of
from ._result import FIELDS, Emit, Result, Run, as_data, as_matrices, check_given, ports_for
from ._values import Floats, library_of, to_array, to_floats, to_seconds

# The most that is kept of the input of an estimator with no finite memory, so that it can be pickled.
_HISTORY_BYTES = 32 << 20
_CHUNK_BYTES = 500


class _Chunk(NamedTuple):
    inputs: dict[str, Floats]
    times: Floats | None
    rows: int


class Stream:
    """An estimator that is fed chunk by chunk. Its rows do not depend on how the stream is cut.

    Each call gives the rows that are ready. A smoother holds its last rows back until `flush`. Nothing is
    fitted, so the model needs any Q and R that the estimator does: `fit` and `estimate` give such a model.

    A stream can be pickled as it runs. With finite memory that holds its last window. With any other
    estimator it holds the input so far, up to 32 MiB; a `Filter` has no such limit.

    Args:
        model, estimator, rate, process_ar, emit, sd, adapted, covariance: As for `estimate`.
        series: How many series stand side by side in a row, each with an estimator of its own.

    >>> stream = recede.Stream("polynomial:order=0", "ufir:horizon=3,lag=1")
    >>> stream.process([3, 6, 9]).fitted.round(9)
    array([4.5, 6. ])
    >>> stream.process(12).fitted.round(9), stream.flush().fitted.round(9)
    (array([9.]), array([9.]))
    """

    def __init__(
        self,
        model: Models = None,
        estimator: Description | None = None,
        *,
        rate: float | None = None,
        process_ar: Sequence[float] = (),
        series: int = 1,
        emit: Emit | None = None,
        sd: bool | None = None,
        adapted: bool | None = None,
        covariance: bool = False,
    ) -> None:
        self._outputs = {"emit": emit, "sd": sd, "adapted": adapted, "covariance": covariance}
        self._models, self._estimator = models_of(model), portable(estimator)
        self._rate, self._process_ar, self._series = rate_of(rate), list(process_ar), series
        # That of the first step of the stamps, for a model that has no step of its own.
        self._stamped_rate: float | None = None
        self._retunings: list[Description] = []
        # The retunings, and the chunks that a copy must be fed to be as this one is, unless those are too many.
        self._history: collections.deque[_Chunk | Description] | None = collections.deque()
        self._start()
        self._begin()
        tell(self._stage.notes)

    def _start(self) -> None:
        stage = _native.Stage(
            self._models, self._estimator, self._rate or self._stamped_rate, self._process_ar, self._series
        )
        stage.outputs = [port for port in ports_for(self._outputs) if port in stage.outputs]
        check_given(dict.fromkeys(stage.outputs), self._outputs)
        self._stage, self._widths = stage, {port: width for port, (width, _) in stage.inputs.items()}
        self._window: int | None = None
        with contextlib.suppress(Error):
            self._window = sum(_native.reach(stage.estimator, stage.model)) + 1
        for entry in self._history or ():
            if isinstance(entry, _Chunk):
                stage.process(entry.inputs, entry.times)
            else:
                stage.retune(entry)

    def _begin(self) -> None:
        self._history = collections.deque(self._retunings)
        self._design_for(None)
        # The rows so far, those that the history holds, and those before the first row of the stage.
        self._rows = self._kept_rows = self._kept_bytes = self._offset = 0
        self._origin: Any = None
        self._form: tuple[str, tuple[int, ...], bool] = ("numpy", (0, self._widths["input"]), False)
        self._measured = [str(number) for number in range(self._widths["input"])]
        # The index of the rows that are held back.
        self._indexes: list[Any] = []
        self._labels: list[Any] | None = None
        self._failure: str | None = None

    def _design_for(self, stamped_rate: float | None) -> None:
        former, self._stamped_rate = self._stamped_rate, stamped_rate
        try:
            if former != stamped_rate:
                self._start()
        except BaseException:
            self._stamped_rate = former
            raise

    def _first_rate(self, times: Floats | None) -> float | None:
        """That of the first step, which is the same however the stream is cut. `times` count from the first row."""
        if (
            self._stamped_rate
            or times is None
            or self._history is None
            or any(own.dt for own in self._models)
        ):
            return self._stamped_rate
        later = times[np.isfinite(times) & (times > 0)]
        return float(1 / later[0]) if len(later) else None

    @property
    def model(self) -> Model | None:
        """The model, with its step."""
        return self._stage.model

    @property
    def estimator(self) -> str:
        """The inline form of the estimator, with any horizon that was chosen."""
        return self._stage.estimator

    @property
    def delay(self) -> int | None:
        """The most rows that it holds back, or None if it holds them all until `flush`."""
        return self._stage.delay

    def process(
        self,
        data: Any,
        *,
        time: Any = None,
        inputs: Any = None,
        measurement_sd: Any = None,
        observation: Any = None,
        transition: Any = None,
    ) -> Result:
        """Take the next rows, and give those that are ready.

        `data` is an array, a series or a data frame. The other arguments have a row for each row, or are labels
        of the frame's columns. Its other columns are measured, unless the model names its own.

        `time`, an index of dates or of floats, or a column of dates is followed by a continuous model, unless
        `rate` was given. A horizon is chosen for the model's `dt`, or else for the first step of those stamps.
        `measurement_sd` needs that key in the estimator, and `observation` and `transition` need `varying=true`.
        """
        if self._failure:
            raise Error(f"this stream has stopped, since {self._failure}; `reset` starts it afresh")
        library = library_of(data)
        index = getattr(data, "index", None) if library == "pandas" else None
        sides = {
            "inputs": inputs,
            "measurement_sd": measurement_sd,
            "observation": observation,
            "transition": transition,
        }
        data, time, is_time_found, sides, labels = sort_out(data, time, sides, self.model, self._labels)
        array, width = to_array(data), self._widths["input"]
        samples = to_floats(array, "data")
        if samples.size % width or (array.ndim > 1 and samples.size != len(array) * width):
            raise Error(
                f"data has the shape {array.shape}, but a row has {width} value(s); series= takes several"
            )
        rows, is_complex = samples.size // width, array.dtype.kind == "c"
        if array.ndim == 1 and width > 1 + is_complex and rows > 1:
            raise Error(f"data has the shape {array.shape}, but a row has {width} values")
        control = next((port for port in ("reference", "gain") if port in self._widths), "control")
        sides[control] = sides.pop("inputs")
        frames = {port: to_floats(own, port).flatten() for port, own in sides.items() if own is not None}
        if self._rate or (is_time_found and "time" not in self._widths):
            time = None
        times, origin = (None, self._origin) if time is None else to_seconds(time, self._origin)
        if times is not None and "time" not in self._widths:
            raise Error("this estimator steps once a row, and cannot follow time=; a continuous model would")
        former = self._stamped_rate
        self._design_for(self._first_rate(times))

        chunk = _Chunk({"input": samples.flatten(), **frames}, times, rows)
        held = self._stage.held
        try:
            ports, events = self._stage.process(chunk.inputs, chunk.times)
        except BaseException as error:
            if self._stage.is_spoiled:
                self._failure = str(error) or "it was interrupted"
            else:
                self._design_for(former)
            raise
        self._remember(chunk)
        self._rows, self._origin, self._labels = self._rows + rows, origin, labels or self._labels
        shape = array.shape if array.ndim > 1 else (0,) if width == 1 + is_complex else (0, *array.shape)
        self._form = (library, shape, is_complex)
        if library != "numpy":
            names = list(map(str, data.columns)) if array.ndim == 2 else [str(data.name or "data")]
            self._measured = names if len(names) == width else self._measured
        self._indexes = [*self._indexes, index] if index is not None and (self._indexes or not held) else []
        return self._result(ports, events)

    def flush(self) -> Result:
        """End the stream, and give the rows that were held back. It is then ready for another."""
        if self._failure:
            raise Error(f"this stream has stopped, since {self._failure}; `reset` starts it afresh")
        try:
            return self._result(*self._stage.flush())
        finally:
            self._begin()

    def reset(self) -> None:
        """Forget the stream. The settings stay."""
        self._stage.reset()
        self._begin()

    def retune(self, settings: str | None = None, /, **keys: Any) -> None:
        """Change settings between two rows: Q and R, or mu, forgetting or bandwidth of an adaptive filter.

        >>> stream = recede.Stream("A=1,C=1", "sslms:mu=0.5")
        >>> stream.retune(mu=0.25)
        >>> stream.process([8.0]).states
        array([[2.]])
        """
        given: Description = keys if settings is None else settings
        self._stage.retune(given)
        self._retunings.append(given)
        if self._history is not None:
            self._history.append(given)

    def _remember(self, chunk: _Chunk) -> None:
        if self._history is None:
            return
        self._history.append(chunk)
        self._kept_rows += chunk.rows
        self._kept_bytes += _CHUNK_BYTES + sum(frames.nbytes for frames in chunk.inputs.values())
        if self._window is None:
            self._history = None if self._kept_bytes > _HISTORY_BYTES else self._history
            return
        passed = []
        while self._kept_rows > self._window:
            oldest = self._history.popleft()
            if not isinstance(oldest, _Chunk):
                passed.append(oldest)
                continue
            spare = min(oldest.rows, self._kept_rows - self._window)
            self._kept_rows -= spare
            if spare < oldest.rows:
                inputs = {
                    port: frames[spare * self._widths[port] :].copy()
                    for port, frames in oldest.inputs.items()
                }
                times = None if oldest.times is None else oldest.times[spare:].copy()
                self._history.appendleft(_Chunk(inputs, times, oldest.rows - spare))
        self._history.extendleft(reversed(passed))

    def _result(self, ports: Mapping[str, Floats], events: list[tuple[int, str, float, bool]]) -> Result:
        (library, shape, is_complex), names = self._form, self._stage.names(self._measured)
        rows = len(next(iter(ports.values()), ()))
        index = None
        if self._indexes and rows:
            waiting = self._indexes[0].append(self._indexes[1:])
            index, self._indexes = waiting[:rows], [waiting[rows:]]
        elif self._indexes:
            index = self._indexes[0][:0]

        def labelled(port: str, values: Floats) -> Any:
            if port == "covariance":
                return as_matrices(values) if self._series == 1 else values
            if library == "pandas":
                import pandas as pd

                return pd.DataFrame(values, index=index, columns=names[port], copy=False)
            if library == "polars":
                import polars as pl

                return pl.DataFrame(list(map(pl.Series, names[port], values.T)))
            return (
                as_data(values, shape, is_complex) if port in ("fitted", "fitted_sd", "residual") else values
            )

        met = collections.defaultdict(list)
        for row, name, _, is_warning in events:
            met[name, is_warning].append(row + self._offset)
        found = {name: np.array(own) for (name, is_warning), own in met.items() if not is_warning}
        notes = [f"{WARNING}row {own[0]}: {name}" for (name, is_warning), own in met.items() if is_warning]
        notes += _native.event_lines({name: len(own) for name, own in found.items()}) if found else []
        tell(notes)
        fields = {FIELDS[port]: labelled(port, values) for port, values in ports.items()}
        runs = [Run(self._measured, None, self.model, self.estimator, found)]
        return Result(**fields, names=names.get("output", []), runs=runs, notes=notes)

    def __getstate__(self) -> dict[str, Any]:
        if self._history is None or self._failure:
            reason = self._failure or f"it has no finite memory, and has had over {_HISTORY_BYTES >> 20} MiB"
            raise pickle.PicklingError(f"this stream cannot be pickled, since {reason}; a Filter always can")
        state = {**vars(self), "_offset": self._rows - self._kept_rows}
        del state["_stage"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()
