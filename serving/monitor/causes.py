"""Why a bed has no samples. The pipeline sees only a gap, and can but guess; the monitor often knows."""

from collections import deque
from datetime import datetime

from pvinet import tables
from pvinet.tables import Table
from serving.monitor.sources import Source

# An alarm for a gap ends with it, so only the latest gaps are ever asked about.
_KEPT_GAPS = 8


class Causes:
    """`next_gap` is the cause of a gap that may come before the next samples."""

    def __init__(self, source: Source) -> None:
        self.next_gap: str | None = None
        self._source = source
        self._restarted_at: datetime | None = None
        self._gaps: deque[tuple[float, float, str]] = deque(maxlen=_KEPT_GAPS)

    def restarted(self) -> None:
        """A file keeps what was written while the monitor was down. A pipe does not, nor does every sender."""
        if self._source.kind in ("pipe", "push"):
            self._restarted_at, self.next_gap = datetime.now(), "The monitor itself was not running."

    def samples_came(self, after_s: float, at_s: float) -> None:
        if self.next_gap and at_s > after_s:
            self._gaps.append((after_s, at_s, self.next_gap))
        self.next_gap = self._restarted_at = None

    def of_silence(self, started: bool) -> str:
        if self._source.trouble:
            return self._source.trouble
        if at := self._restarted_at:
            feeder = "sender" if self._source.kind == "push" else "logger"
            return (
                f"The monitor was restarted at {at:%H:%M}, and the {feeder} has not sent since. Restart the {feeder}."
            )
        return self._source.likely_cause(started)

    def named_in(self, alarms: Table) -> Table:
        """The alarms, with the known cause of each gap in place of the guess."""
        if not (self._gaps and tables.length(alarms)):
            return alarms
        reasons = alarms["reason"].copy()
        for start_s, end_s, cause in self._gaps:
            during = (
                (alarms["label"] == "signal_lost") & (alarms["raised_s"] >= start_s) & (alarms["raised_s"] <= end_s)
            )
            reasons[during] = f"No samples for {end_s - start_s:.0f} s. {cause}"
        return {**alarms, "reason": reasons}
