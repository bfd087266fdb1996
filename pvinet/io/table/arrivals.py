"""Numbering rows whose stamps tell when they arrived at a logger. The result does not depend on the pieces' sizes.

Such a stamp is late by an unknown time, so a single one says little, and only the least late of many mark the true
time. Rows are counted. A break is a step in the stamps that the following ones do not take back. A slow disagreement
is the drift of two clocks, and is made up one sample at a time.
"""

import math
from collections import Counter

import numpy as np

from pvinet.io.table.grid import (
    CLOCK_SET_GAP_S,
    FEWEST_WITNESSES,
    HOUR_S,
    LONGEST_REPEAT_S,
    beyond_span,
    is_clock_change,
    span_error,
    uneven_error,
)
from pvinet.io.table.rate import arrival_rate

# In place of the time of a row that has no stamp of its own.
UNSTAMPED = math.inf
# A logger that was held up has caught up within this time. Only rows after a step wait for it.
_PATIENCE_S = 3.0
# Where only breaths are stamped, the wait is for the next one, but no longer than this.
_LONGEST_BREATH_S = 20.0
# Drift is judged over this long, and made up by this share of the samples at most.
_DRIFT_S, _FASTEST_DRIFT = 10, 0.02


class ArrivalGrid:
    """Like `TimeGrid`. A lasting step of over `break_s` is a break. `local` stamps may jump with daylight saving."""

    reached_s = None

    def __init__(self, break_s: float, local: bool, rate_hz: float | None, usual_hz: float, strict: bool) -> None:
        self.rate_hz = rate_hz or 0.0
        self.origin_s: float | None = None
        self.repairs: Counter[str] = Counter()
        self._break_s, self._local, self._usual_hz, self._strict = break_s, local, usual_hz, strict
        self._held: np.ndarray | None = None
        self._count = 0
        # Stamps should show `_zero_s` + (count + `_shift`) / rate. `_owed` of the shift is still being made up.
        self._zero_s = 0.0
        self._shift = self._owed = 0
        # How late the last stamp was, and the least late of this period of `_DRIFT_S` and of the one before.
        self._last_s, self._least_s, self._floor_s = 0.0, math.inf, 0.0

    def place(self, table: np.ndarray, final: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Take rows shaped (1 + signals, rows), seconds first. Give the numbers and values of the settled ones."""
        if self._held is not None:
            table = np.concatenate([self._held, table], axis=1)
        pieces, done = [np.empty(0, np.int64)], 0
        if self.origin_s is not None or self._calibrate(table[0], final):
            while done < table.shape[1] and len(numbers := self._advance(table[0, done:], final)):
                pieces.append(numbers)
                done += len(numbers)
        self._held = table[:, done:].copy() if done < table.shape[1] else None
        jumps = self.repairs["clock set"]
        if self._strict and jumps > 3 and jumps * _LONGEST_BREATH_S * self.rate_hz > self._count:
            raise uneven_error(self.rate_hz)
        return np.concatenate(pieces), table[1:, :done]

    def _calibrate(self, times: np.ndarray, final: bool) -> bool:
        stamped = np.flatnonzero(times != UNSTAMPED)
        found = (
            (self.rate_hz, len(times)) if self.rate_hz else arrival_rate(times, self._usual_hz, self._break_s, final)
        )
        if found is None or not len(stamped):
            return False
        self.rate_hz, count = found
        origins = times[stamped] - stamped / self.rate_hz
        self.origin_s = float(origins[0])
        if len(stamped) > 1 and stamped[1] == 1:  # every row has a stamp
            origins = origins[: min(count, round(_DRIFT_S * self.rate_hz))]
            typical = np.median(origins[: 2 * FEWEST_WITNESSES - 1])
            self.origin_s = float(origins[np.abs(origins - typical) < 2 * self._break_s].min(initial=typical))
        self._zero_s = self.origin_s
        return True

    def _advance(self, times: np.ndarray, final: bool) -> np.ndarray:
        """The numbers of the first rows, up to the end of the period or to a stamp in doubt."""
        period = round(_DRIFT_S * self.rate_hz)
        position = self._count % period
        late = self._lateness(times[: period - position])
        doubtful = self._first_doubtful(late)
        late = self._lateness(times[: int(self._judge(times, final))]) if doubtful == 0 else late[:doubtful]
        stamped = late[late != UNSTAMPED]
        if len(stamped):
            self._last_s, self._least_s = float(stamped[-1]), min(self._least_s, float(stamped.min()))
        rows = np.arange(len(late))
        made_up = np.rint(self._owed * (position + rows) / period).astype(np.int64)
        numbers = self._count + rows + self._shift - self._owed + made_up
        self._count += len(late)
        if position + len(late) == period:
            self._follow_drift(period)
        return numbers

    def _lateness(self, times: np.ndarray) -> np.ndarray:
        return times - self._zero_s - (np.arange(len(times)) + (self._count + self._shift)) / self.rate_hz

    def _first_doubtful(self, late: np.ndarray) -> int | None:
        rows = np.flatnonzero(late != UNSTAMPED)
        late = late[rows]
        steps = np.diff(late, prepend=self._last_s) + 1 / self.rate_hz
        doubtful = rows[(steps > self._break_s) | (late > 1.5 * self._break_s) | (late < -LONGEST_REPEAT_S)]
        return int(doubtful[0]) if len(doubtful) else None

    def _judge(self, times: np.ndarray, final: bool) -> bool:
        """Believe the first stamp or not, by those after it. Returns whether there were enough of them."""
        longest, window = round(_LONGEST_BREATH_S * self.rate_hz), round(_PATIENCE_S * self.rate_hz)
        late = self._lateness(times[:longest])
        rows = np.flatnonzero(late != UNSTAMPED)
        window = max(window, rows[1] + 1) if len(rows) > 1 else longest
        rows = rows[rows < window]
        late = late[rows]
        agreeing = (
            late >= -LONGEST_REPEAT_S if late[0] < -LONGEST_REPEAT_S else late <= self._floor_s + self._break_s / 2
        )
        if agreeing.any():
            return True
        if len(times) < window and not final:
            return False
        if len(times) >= FEWEST_WITNESSES:
            self._jump(float(late.min()) - self._floor_s, float(times[0]))
        return True

    def _jump(self, jump_s: float, time_s: float) -> None:
        if self._local and is_clock_change(jump_s, time_s, _LONGEST_BREATH_S):
            self._zero_s += math.copysign(HOUR_S, jump_s)
            self.repairs["daylight saving"] += 1
            return
        step = round(jump_s * self.rate_hz)
        too_far = step > 0 and beyond_span(self._count + self._shift + step, self.rate_hz)
        if too_far and self._strict:
            raise span_error(self._count, jump_s)
        if step < 0 or too_far:
            step = math.ceil(CLOCK_SET_GAP_S * self.rate_hz)
            self._zero_s += jump_s - step / self.rate_hz
            self.repairs["clock set"] += 1
        elif jump_s > HOUR_S:
            self.repairs["long pauses"] += 1
        self._shift += step
        self._least_s = math.inf

    def _follow_drift(self, period: int) -> None:
        least_s, allowed_s, most = self._least_s, self._break_s / 2, int(_FASTEST_DRIFT * period)
        self._least_s, self._owed = math.inf, 0
        if -LONGEST_REPEAT_S <= least_s <= 1.5 * self._break_s:
            self._floor_s = min(max(least_s, -allowed_s), allowed_s)
            self._owed = min(max(round((least_s - self._floor_s) * self.rate_hz), -most), most)
            self._shift += self._owed
            self._last_s -= self._owed / self.rate_hz
            self.repairs["repeated"] += max(0, -self._owed)


class StampLines:
    """Hands the time of a line that holds only a stamp on to the next row. Rows come with the time 0."""

    def __init__(self) -> None:
        self._waiting_s = UNSTAMPED

    def apply(self, table: np.ndarray) -> np.ndarray:
        """The rows alone, each with its stamp or `UNSTAMPED`."""
        is_row = table[0] == 0
        before = np.concatenate([[self._waiting_s], np.where(is_row, UNSTAMPED, table[0])])
        table[0], self._waiting_s = before[:-1], float(before[-1])
        return table if is_row.all() else table[:, is_row]
