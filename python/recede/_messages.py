"""What a call has to say: warnings go to `warnings`, and the rest to the logger `recede`."""

import inspect
import logging
import warnings
from collections.abc import Iterable

WARNING = "warning: "

logger = logging.getLogger("recede")


class RecedeWarning(UserWarning):
    """Some rows may not be what you expect. The message says why, and what to do."""


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), RecedeWarning, stacklevel=_caller_level())
        else:
            logger.info("%s", note)


def _caller_level() -> int:
    """How far up the stack from `tell` the first frame outside the package is."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "recede":
        frame, level = frame.f_back, level + 1
    return level
