"""The sink and the source that each of our blocks is made of.

A block written in Python cannot ask whether its input has ended. It learns that in `stop`, when its readers
have been told too, so it is too late to write the rows that a smoother holds. A sink's `stop` can still hand
those rows to a source, which ends once it has written them.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pmt
from gnuradio import gr

from ._queue import Items, Tag

if TYPE_CHECKING:
    from ._block import Block

RETUNE = "retune"
_WORK_DONE = -1


class Sink(gr.sync_block):
    """Gives a block its items, its tags and its messages."""

    def __init__(self, block: "Block", name: str, items: Sequence[np.dtype[Any]]) -> None:
        super().__init__(name, list(items), None)
        self._block = block
        self.message_port_register_in(pmt.intern(RETUNE))
        self.set_msg_handler(pmt.intern(RETUNE), self.on_message)

    def on_message(self, message: Any) -> None:
        self._block._receive(message)

    def start(self) -> bool:
        self._block._begin()
        return True

    def work(self, inputs: Items, _: Items) -> int:
        if self._block._queue.is_closed:
            return _WORK_DONE
        if not self._block._queue.wait_for_room():
            return 0
        count, tags = len(inputs[0]), []
        for port in range(len(inputs)):
            first = self.nitems_read(port)
            found = self.get_tags_in_window(port, 0, count)
            tags += [Tag(tag.offset - first, tag.key, tag.value, tag.srcid) for tag in found]
        self._block._process(inputs, tags)
        return count

    def stop(self) -> bool:
        # A flowgraph that is only stopped, or rewired under `lock`, can go on with the same stream.
        if self.detail().done():
            self._block._end()
        return True


class Source(gr.sync_block):
    """Writes a block's rows, with each tag on every output."""

    def __init__(self, block: "Block", name: str, items: Sequence[np.dtype[Any]]) -> None:
        super().__init__(name, None, list(items))
        self._block = block
        # The scheduler would rest for 250 ms after a call with no rows. The queue does the waiting.
        self.set_blkd_input_timer_value(0)

    def work(self, _: Items, outputs: Items) -> int:
        if (taken := self._block._queue.take(outputs)) is None:
            return _WORK_DONE
        count, tags = taken
        for port in range(len(outputs) if tags else 0):
            first = self.nitems_written(port)
            for tag in tags:
                self.add_item_tag(port, first + tag.row, tag.key, tag.value, tag.source)
        return count

    def stop(self) -> bool:
        # A reader that ends, such as `head`, ends the blocks before us too.
        if self.detail().done():
            self._block._queue.close(discard=True)
        return True
