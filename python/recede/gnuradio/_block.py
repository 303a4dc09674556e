"""What the blocks share: tags on their rows, the end of the stream, new settings, and errors."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .._messages import WARNING
from .._native import Error
from ._ends import RETUNE, Sink, Source
from ._queue import Items, RowQueue, Tag
from ._runner import Ready, Runner
from ._settings import Settings, from_inline, from_message

# What a bad value, a value of the wrong type or a missing file can raise. `Error` is a `ValueError`.
_REFUSALS = (ValueError, TypeError, OverflowError, OSError)


class Block(gr.hier_block2):
    """A runner between a sink and a source. `error` is what ended its stream, if anything did."""

    def __init__(self, name: str, settings: Settings) -> None:
        runner = self._build(settings)
        super().__init__(name, _signature(runner.inputs), _signature(runner.outputs))
        self.error: BaseException | None = None
        self._settings, self._runner, self._queue = settings, runner, RowQueue()
        # The items that the runner has had, and the numbers of its first item and its first row.
        self._items = self._first_item = self._first_row = 0
        self._logged: set[str] = set()
        # One lock is for the runner. The other is for settings, so that items flow while a design is made.
        self._running, self._tuning = threading.Lock(), threading.RLock()

        self._sink, self._source = Sink(self, name, runner.inputs), Source(self, name, runner.outputs)
        for port in range(len(runner.inputs)):
            self.connect((self, port), (self._sink, port))
        for port in range(len(runner.outputs)):
            self.connect((self._source, port), (self, port))
        self.message_port_register_hier_in(RETUNE)
        self.msg_connect(self, RETUNE, self._sink, RETUNE)
        self._log_once(runner.notes)

    def retune(self, settings: str = "", /, **keys: Any) -> bool:
        """Change settings from the next item on. If they are refused, log why, change nothing, and give False."""
        try:
            with self._tuning:
                changed = self._changed({**from_inline(settings), **keys})
                self._switch_to(self._build(changed))
                self._settings = changed
        except _REFUSALS as error:
            self._log_refusal(error)
            return False
        return True

    def _build(self, settings: Settings) -> Runner:
        """A new runner, or an `Error`. The first call comes before `__init__`."""
        raise NotImplementedError

    def _changed(self, changes: Settings) -> Settings:
        if unknown := changes.keys() - self._settings.keys():
            raise Error(f"unknown key `{min(unknown)}`; the keys are {', '.join(self._settings)}")
        return {**self._settings, **changes}

    def _switch_to(self, runner: Runner) -> None:
        with self._running:
            if not self._queue.is_closed and not self._runner.retune_as(runner):
                with self._ending_on_error():
                    self._put(self._runner.flush(), is_last=True)
                runner.follow(self._runner)
                self._runner, self._first_row = runner, self._queue.rows_put
                self._first_item, self._items = self._first_item + self._items, 0
                self._log_once([*runner.notes, "this change of settings starts the estimate afresh"])

    def _receive(self, message: Any) -> None:
        with self._ending_on_error():
            try:
                self.retune(**from_message(message))
            except _REFUSALS as error:
                self._log_refusal(error)

    def _begin(self) -> None:
        """Starts afresh, if the last stream has ended."""
        with self._tuning, self._running, self._ending_on_error():
            if self._queue.is_closed and not self._queue.is_draining:
                self._queue, self.error = RowQueue(), None
                self._items = self._first_item = self._first_row = 0
                self._runner = self._build(self._settings)

    def _process(self, inputs: Items, tags: Sequence[Tag]) -> None:
        with self._running, self._ending_on_error():
            if not self._queue.is_closed:
                rows = [self._first_row + self._runner.row_of(self._items + tag.row) for tag in tags]
                moved = [tag._replace(row=row) for tag, row in zip(tags, rows, strict=True)]
                self._put(self._runner.process(inputs), moved)
                self._items += len(inputs[0])

    def _end(self) -> None:
        with self._running, self._ending_on_error():
            if not self._queue.is_closed:
                self._put(self._runner.flush(), is_last=True)
                self._queue.close()

    def _put(self, ready: Ready, tags: Sequence[Tag] = (), is_last: bool = False) -> None:
        rows, events = ready
        self._log_once([WARNING + name for _, name, _, is_warning in events if is_warning])
        own = [
            Tag(self._first_row + row, pmt.intern(name), pmt.from_double(value), self._sink.alias_pmt())
            for row, name, value, is_warning in events
            if not is_warning
        ]
        self._queue.put(rows, [*tags, *own], is_last)

    @contextlib.contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        # An exception that reached the scheduler would end one thread, and leave the others waiting for it.
        # A panic of the compiled part is no `Exception`.
        try:
            yield
        except BaseException as error:  # noqa: BLE001
            self.error = error
            origin = f" (row 0 is item {self._first_item})" if self._first_item else ""
            self._sink.logger.error(f"the stream ends here: {error}{origin}")
            self._queue.close()

    def _log_refusal(self, error: Exception) -> None:
        self._sink.logger.warn(f"the settings stay as they were: {error}")  # noqa: G010 (it has no `warning`)

    def _log_once(self, notes: Sequence[str]) -> None:
        for note in notes:
            if note not in self._logged:
                self._logged.add(note)
                log = self._sink.logger.warn if note.startswith(WARNING) else self._sink.logger.info
                log(note.removeprefix(WARNING))


def _signature(items: Sequence[np.dtype[Any]]) -> Any:
    return gr.io_signature.makev(len(items), len(items), [item.itemsize for item in items])
