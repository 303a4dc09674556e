"""Rows and their tags, on the way from the thread that makes them to the thread that writes them."""

import collections
import heapq
import itertools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

# An array for each port, with a row for each item.
Items: TypeAlias = Sequence[NDArray[Any]]

# The chunks that may wait before the input is held up.
_MOST_CHUNKS = 4
# The longest wait in seconds. The scheduler can stop a block only between two calls.
_PATIENCE = 0.05


class Tag(NamedTuple):
    """The key, the value and the source are PMTs."""

    row: int
    key: Any
    value: Any
    source: Any


class RowQueue:
    """Rows are numbered from the first that was put. A tag waits here until its row leaves."""

    def __init__(self) -> None:
        self.rows_put = self._rows_taken = 0
        self.is_closed = False
        self._chunks: collections.deque[Items] = collections.deque()
        # A heap, by row and then by arrival.
        self._tags: list[tuple[int, int, Tag]] = []
        self._arrivals = itertools.count()
        self._changed = threading.Condition()

    @property
    def is_draining(self) -> bool:
        """Whether rows still wait after `close`."""
        return self.is_closed and bool(self._chunks)

    def wait_for_room(self) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: len(self._chunks) < _MOST_CHUNKS, _PATIENCE)

    def put(self, rows: Items, tags: Sequence[Tag], is_last: bool = False) -> None:
        """If these rows are the last of a stage, the tags of any later rows go on the last of them."""
        with self._changed:
            for tag in tags:
                heapq.heappush(self._tags, (tag.row, next(self._arrivals), tag))
            if is_last:
                last = self.rows_put + max(len(rows[0]) - 1, 0)
                self._tags = [(min(row, last), at, tag) for row, at, tag in self._tags]
                heapq.heapify(self._tags)
            if len(rows[0]) and not self.is_closed:
                self._chunks.append(rows)
                self.rows_put += len(rows[0])
                self._changed.notify_all()

    def close(self, discard: bool = False) -> None:
        with self._changed:
            if discard:
                self._chunks.clear()
            self.is_closed = True
            self._changed.notify_all()

    def take(self, outputs: Items) -> tuple[int, list[Tag]] | None:
        """Fills `outputs`. Gives the number of rows and their tags, counted from 0, or None after the last."""
        with self._changed:
            self._changed.wait_for(lambda: self._chunks or self.is_closed, _PATIENCE)
            if self.is_closed and not self._chunks:
                return None
            filled, room = 0, len(outputs[0])
            while self._chunks and filled < room:
                chunk = self._chunks.popleft()
                count = min(len(chunk[0]), room - filled)
                for output, rows in zip(outputs, chunk, strict=True):
                    output[filled : filled + count] = rows[:count]
                if count < len(chunk[0]):
                    self._chunks.appendleft([rows[count:] for rows in chunk])
                filled += count
            first, tags = self._rows_taken, []
            self._rows_taken += filled
            while filled and self._tags and self._tags[0][0] < self._rows_taken:
                row, _, tag = heapq.heappop(self._tags)
                tags.append(tag._replace(row=max(row - first, 0)))
            self._changed.notify_all()
            return filled, tags
