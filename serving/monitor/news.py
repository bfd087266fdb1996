"""What has just happened on any bed. Readers fetch it at their own pace, so a slow one holds nobody up."""

import threading
from collections import deque
from itertools import islice
from typing import Any, NamedTuple

# About a minute of a full ward.
_KEPT_ITEMS = 8000


class Item(NamedTuple):
    """`content` is an alarm if `kind` is "alarm", and else a row of the table "breaths" or "events"."""

    number: int
    bed: str
    kind: str
    content: dict[str, Any]


class News:
    """The latest items, numbered from 1."""

    def __init__(self) -> None:
        self.latest = 0
        # Turning rows into items takes time, which is spent only once somebody has asked for them.
        self.rows_wanted = False
        self._items: deque[Item] = deque(maxlen=_KEPT_ITEMS)
        self._lock = threading.Lock()

    def add(self, bed: str, kind: str, content: dict[str, Any]) -> None:
        with self._lock:
            self.latest += 1
            self._items.append(Item(self.latest, bed, kind, content))

    def after(self, number: int) -> list[Item]:
        """The items after a number, as far as they are still kept."""
        with self._lock:
            return list(islice(reversed(self._items), max(self.latest - number, 0)))[::-1]
