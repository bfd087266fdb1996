"""The alarms that are sounding at a bed, and which of them somebody has acknowledged."""

import threading
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from pvinet import tables
from pvinet.tables import Table
from serving.web.values import records

Alarm = dict[str, Any]

_PRIORITIES = ("high", "medium", "low")
_RECENT_ALARMS = 20


class Bell:
    """Joins the pipeline's alarms, which go by the samples, with the one for silence, which goes by the wall clock.

    Silence never enters the pipeline: only the samples that end it can tell whether they were lost or late.
    `announce` is told "raised", "acknowledged" or "ended", and the alarm.
    """

    def __init__(self, announce: Callable[[str, Alarm], None]) -> None:
        self.raised: Counter[str] = Counter()
        self._announce = announce
        self._scored: dict[str, Alarm] = {}
        self._silence: Alarm | None = None
        self._silences = 0
        self._recent: deque[Alarm] = deque(maxlen=_RECENT_ALARMS)
        self._lock = threading.Lock()

    def update(self, active: Table, ended: Table) -> None:
        """Take the pipeline's alarms after a chunk."""
        if not (self._scored or tables.length(active) or tables.length(ended)):
            return
        with self._lock:
            for row in records(ended):
                known = self._scored.pop(_episode(row), None)
                if known is None and row["label"] == "signal_lost" and self._silence:
                    known, self._silence = self._silence, None
                self._end({**(known or self._raise(row)), **row})
            before, self._scored = self._scored, {}
            for row in records(active):
                known = before.pop(_episode(row), None)
                # An alarm whose priority has changed must be heard again.
                same = known is not None and known["priority"] == row["priority"]
                self._scored[_episode(row)] = {**known, **row} if known and same else self._raise(row)
            for alarm in before.values():
                self._end(alarm)

    def watch(self, silent_s: float | None, at_s: float, cause: str) -> None:
        """Say for how long the source has stalled, or None if it has not, and why."""
        with self._lock:
            if silent_s is None or any(alarm["label"] == "signal_lost" for alarm in self._scored.values()):
                if self._silence:
                    self._end({**self._silence, "end_s": at_s})
                self._silence = None
                return
            reason = f"No samples have arrived for {silent_s:.0f} s. {cause}"
            if self._silence is None:
                self._silences += 1
                row = {"start_s": at_s, "raised_s": at_s, "end_s": None, "label": "signal_lost", "priority": "medium"}
                self._silence = self._raise({**row, "reason": reason}, f"silence-{self._silences}")
            self._silence = {**self._silence, "reason": reason}

    def acknowledge(self, alarm_id: str) -> bool:
        """Quieten an alarm, which stays on show until it ends. False if it is not sounding."""
        with self._lock:
            found = [alarm for alarm in self._sounding() if alarm["id"] == alarm_id]
            for alarm in found:
                if not alarm["acknowledged"]:
                    alarm["acknowledged"] = True
                    self._announce("acknowledged", dict(alarm))
            return bool(found)

    def sounding(self) -> list[Alarm]:
        """The most urgent first; among equals, those that nobody has acknowledged."""
        with self._lock:
            alarms = [dict(alarm) for alarm in self._sounding()]
        return sorted(alarms, key=lambda alarm: (_PRIORITIES.index(alarm["priority"]), alarm["acknowledged"]))

    def recent(self) -> list[Alarm]:
        """Those that have ended, latest first."""
        with self._lock:
            return list(reversed(self._recent))

    def _sounding(self) -> list[Alarm]:
        return [*self._scored.values(), *filter(None, [self._silence])]

    def _raise(self, row: Alarm, alarm_id: str | None = None) -> Alarm:
        alarm = {"id": alarm_id or f"{_episode(row)}-{row['priority']}", **row, "acknowledged": False}
        self.raised[row["label"]] += 1
        self._announce("raised", {**alarm, "end_s": None})
        return alarm

    def _end(self, alarm: Alarm) -> None:
        self._recent.append(alarm)
        self._announce("ended", alarm)


def _episode(row: Alarm) -> str:
    return f"{row['label']}-{row['raised_s']:.2f}"
