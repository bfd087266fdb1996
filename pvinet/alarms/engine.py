"""From marks and breaths to alarm episodes."""

from typing import TYPE_CHECKING, Any

from pvinet.tables import ALARM_COLUMNS, Table, empty_table

if TYPE_CHECKING:
    from pvinet.stretch import Piece


class AlarmEngine:
    """One patient's alarms, from sample `start` on. `push`, `skip` and `finish` return the episodes that ended."""

    def __init__(self, settings: Any, population: str, start: int) -> None:
        self._none = empty_table(ALARM_COLUMNS)

    def push(self, piece: "Piece") -> Table:
        return self._none

    def skip(self, samples: int) -> Table:
        return self._none

    def finish(self) -> Table:
        return self._none

    def active(self) -> Table:
        return self._none
