"""Beds compute one at a time, in the order in which they came.

Python runs one thread at a time anyway. But left to itself it shares a busy core evenly, so that among a hundred beds
the page's server gets a hundredth of it, and most of the rest goes into switching between them.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# After a turn this long the next begins all the same, so a bed that hangs holds up the others only once.
_LONGEST_TURN_S = 0.5


class _Place:
    """In the queue. It is `taken` until its turn is over."""

    def __init__(self) -> None:
        self.taken, self.ends_by = threading.Lock(), math.inf


_last, _joining = _Place(), threading.Lock()


@contextmanager
def turn() -> Iterator[None]:
    """For work that waits for nothing but the processor: no file, and no source."""
    global _last
    own = _Place()
    with own.taken:
        with _joining:
            before, _last = _last, own
        while not before.taken.acquire(timeout=_LONGEST_TURN_S) and time.monotonic() < before.ends_by:
            pass
        own.ends_by = time.monotonic() + _LONGEST_TURN_S
        yield
