"""Keeping the rows of a period. They are the very rows that the whole recording gives there."""

from typing import Any

import numpy as np

from pvinet import tables
from pvinet.evaluation.matching import TINY_S, covered_s, holders, merge
from pvinet.io.periods import Period
from pvinet.selection.events import cut_out, new_events, spans_of
from pvinet.tables import Table
from rulebased.labels import EXCLUDED, EXCLUSIONS

# Later than any recording ends, and still exact to the millisecond in sums.
_NEVER_S = 1e9


class Trimmer:
    """Drops what lies outside the period or in an exclusion."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self._excluded = merge(np.array([each[:2] for each in period.excluded], float).reshape(-1, 2))
        self._left_out = merge(np.concatenate([[(-1, period.start_s), (period.end_s, _NEVER_S)], self._excluded]))
        # The same time, with its edges moved to those of the cycles, so that an event goes or stays with its cycle.
        self._dropped = merge(np.concatenate([[(-1, period.start_s)], self._excluded]))
        self._end_s = period.end_s

    def excluded_events(self) -> Table:
        return new_events(self._excluded, EXCLUDED)

    def apply(self, rows: dict[str, Table]) -> dict[str, Table]:
        cycles = spans_of(rows["breaths"])
        kept = self._period.keeps(cycles)
        self._dropped = merge(np.concatenate([self._dropped, cycles[~kept]]))
        self._end_s = cycles[kept, 1].max(initial=self._end_s)

        events = cut_out(rows["events"], EXCLUSIONS, self._left_out)
        middle_s = spans_of(events).mean(axis=1)
        stays = np.isin(events["label"], EXCLUSIONS) | (holders(middle_s, self._dropped) < 0) & (middle_s < self._end_s)
        breaths = tables.where(rows["breaths"], kept)
        return {"breaths": breaths, "events": tables.where(events, stays), "alarms": self._alarms(rows["alarms"])}

    def describe(self) -> dict[str, Any]:
        return {"period": self._period.describe()}

    def _alarms(self, alarms: Table) -> Table:
        """Those raised in the kept time, and those that were raised elsewhere but sound on in it.

        An alarm takes a moment to clear, so one that an exclusion holds most of belongs to that exclusion.
        """
        period = self._period
        sounding = np.column_stack([alarms["raised_s"], alarms["end_s"]]).clip(period.start_s, period.end_s)
        length_s = sounding[:, 1] - sounding[:, 0]
        sounds_on = length_s - 2 * covered_s(sounding, self._excluded) > TINY_S
        kept = tables.where(alarms, (holders(alarms["raised_s"], self._left_out) < 0) | sounds_on)
        return kept | {"end_s": np.minimum(kept["end_s"], period.end_s)}
