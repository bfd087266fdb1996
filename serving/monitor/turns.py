"""Beds compute one at a time, in the order in which they came.

Python runs one thread at a time anyway. But left to itself it shares a busy core evenly, so that among a hundred beds
the page's server gets a hundredth of it, and most of the rest goes into switching between them.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

# After this long a bed goes ahead, so that one which hangs holds up the others only once.
_LONGEST_WAIT_S = 1.0

_joining = threading.Lock()
# The lock of the last bed in the queue, which it holds until it is done.
_last = threading.Lock()


@contextmanager
def turn() -> Iterator[None]:
    """For work that waits for nothing but the processor: no file, and no source."""
    global _last
    with (own := threading.Lock()):
        with _joining:
            before, _last = _last, own
        before.acquire(timeout=_LONGEST_WAIT_S)
        yield
