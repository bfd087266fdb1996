"""Giving each row its sample number. The result does not depend on how the rows are cut into pieces.

A ventilator samples evenly; it is the logger's stamps that jitter and repeat. So rows are counted, and the stamps are
believed only when they stay ahead of the count (rows were lost) or behind it (rows were repeated) for a while.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.limits import MAX_SPAN_DAYS
from pvinet.io.table.clock import Clock
from pvinet.io.table.rate import confirm_rate, estimate_rate, refuse_interleaved
from pvinet.io.table.stamps import DAY_S

# A stamp further than this many samples from the count is off. Above a half, so that rounding cannot flip to and fro.
TOLERANCE_SAMPLES = 0.6
# Stamps that are off for this long are believed. Only rows whose stamps are off wait for it.
PATIENCE_S = 0.5
# A lasting step back of up to this much repeats rows; beyond it, the clock was set.
LONGEST_REPEAT_S = 2.0
# Nothing tells how much time passed when a clock was set, so this gap keeps breaths on both sides apart.
CLOCK_SET_GAP_S = 1.0
# Fewer rows than this at the end, or at the start, cannot prove a jump.
FEWEST_WITNESSES = 3
# Linear interpolation over this long cannot invent or hide a breath.
LONGEST_FILL_S = 0.04
HOUR_S = 3600


class TimeGrid:
    """Numbers the rows of one recording. `repairs` counts what it had to put right."""

    def __init__(self, clock: Clock | None, rate_hz: float | None, usual_hz: float | None, strict: bool) -> None:
        self.rate_hz = rate_hz or 0.0
        self.origin_s: float | None = None if clock else 0.0
        self.repairs: Counter[str] = Counter()
        self._clock = clock
        self._usual_hz = usual_hz
        self._strict = strict
        self._held: np.ndarray | None = None
        self._window = self._slack = 0
        self._count = 0
        # How far the stamps are ahead of the count, and how much of that is not real time.
        self._shift = 0
        self._unreal = 0

    @property
    def reached_s(self) -> float | None:
        """The time on the clock up to which there are rows."""
        if self._clock is None or self.origin_s is None:
            return None
        held = 0 if self._held is None else self._held.shape[1]
        return self.origin_s + (self._count + held + self._shift - 0.5) / self.rate_hz

    def place(self, table: np.ndarray, final: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Take rows shaped (1 + signals, rows), seconds first. Give the numbers and values of the settled ones."""
        if self._held is not None:
            table, self._held = np.concatenate([self._held, table], axis=1), None
        if self.origin_s is None and not self._calibrate(table, final):
            self._held = table
            return np.empty(0, np.int64), table[1:, :0]
        numbers = np.arange(self._count, self._count + table.shape[1])
        shifts: np.ndarray | int = self._shift - self._unreal
        if self._clock and len(numbers):
            ahead = (table[0] - (self.origin_s or 0.0)) * self.rate_hz - numbers
            if ahead.max() - TOLERANCE_SAMPLES > self._shift or ahead.min() + TOLERANCE_SAMPLES < self._shift:
                shifts = self._follow(ahead, table[0], final)
                self._held = table[:, len(shifts) :].copy() if len(shifts) < len(numbers) else None
                numbers = numbers[: len(shifts)]
        self._count += len(numbers)
        if self._strict:
            self._check(final)
        return numbers + shifts, table[1:, : len(numbers)]

    def _calibrate(self, table: np.ndarray, final: bool) -> bool:
        times = table[0]
        if not len(times):
            return False
        count = 4 * FEWEST_WITNESSES
        if not self.rate_hz:
            found = confirm_rate(times, self._usual_hz, final) if self._usual_hz else estimate_rate(times, final)
            if found is None:
                return False
            self.rate_hz = found[0]
            if self.rate_hz != self._usual_hz:
                count = found[1]
                refuse_interleaved(table[:, :count])
        elif len(times) < count and not final:
            return False
        self._learn_stamps(times[:count])
        return True

    def _learn_stamps(self, head: np.ndarray) -> None:
        """From the first stamps: when the first row was sampled, and how far stamps stray with nothing amiss."""
        self._slack = int(np.diff(np.flatnonzero(np.diff(head, prepend=np.inf, append=np.inf))).max())
        self._window = max(round(PATIENCE_S * self.rate_hz), 2 * self._slack, 2 * FEWEST_WITNESSES)
        origins = head - np.arange(len(head)) / self.rate_hz
        early = np.sort(origins[: 2 * FEWEST_WITNESSES - 1])
        typical = float(early[len(early) // 2])
        self.origin_s = float(head[0]) if abs(head[0] - typical) <= LONGEST_REPEAT_S else typical
        if (np.diff(head) < 0).any() and np.ptp(origins) < PATIENCE_S / 2:  # jitter of more than a sample
            self.origin_s, self._slack = float(np.median(origins)), math.ceil(np.ptp(origins) * self.rate_hz)

    def _follow(self, ahead: np.ndarray, times: np.ndarray, final: bool) -> np.ndarray:
        """The shift of each row that is settled. It changes only when it must, to stay among the coming stamps."""
        lowest = np.ceil(_over_coming(np.minimum, ahead, self._window) - TOLERANCE_SAMPLES)
        highest = np.floor(_over_coming(np.maximum, ahead, self._window) + TOLERANCE_SAMPLES)
        changes = np.flatnonzero(np.concatenate([[True], (lowest[1:] != lowest[:-1]) | (highest[1:] != highest[:-1])]))
        steps = np.zeros(len(ahead), np.int64)
        first = self._shift - self._unreal
        for row, low, high in zip(changes.tolist(), lowest[changes].tolist(), highest[changes].tolist(), strict=True):
            if low <= self._shift <= high:
                continue
            if len(ahead) - row < self._window:
                if not final:
                    steps = steps[:row]
                    break
                step = min(max(self._shift, low), high) - self._shift
                if not self._proven_at_end(step, self._count + row, len(ahead) - row):
                    continue
            steps[row] = self._step(int(low), int(high), float(times[row]), self._count + row)
        return first + np.cumsum(steps)

    def _proven_at_end(self, step: float, count: int, witnesses: int) -> bool:
        """The last rows cannot show that a burst of stamps would have come back to the count."""
        if -self._window <= step < 0:
            return self.repairs["repeated"] > 0.2 * count
        return witnesses >= FEWEST_WITNESSES and abs(step) >= self._slack

    def _step(self, low: int, high: int, time_s: float, count: int) -> int:
        """Move the shift into a range, and return by how many samples real time has moved."""
        turned = round(
            self._turn_s((min(max(self._shift, low), high) - self._shift) / self.rate_hz, time_s) * self.rate_hz
        )
        self._shift += turned
        self._unreal += turned
        step = min(max(self._shift, low), high) - self._shift
        too_far = step > 0 and beyond_span(count + self._shift - self._unreal + step, self.rate_hz)
        if too_far and self._strict:
            raise span_error(count, step / self.rate_hz)
        self._shift += step
        if step < -LONGEST_REPEAT_S * self.rate_hz or (too_far and step > DAY_S * self.rate_hz):
            gap = math.ceil(CLOCK_SET_GAP_S * self.rate_hz)
            self._unreal += step - gap
            self.repairs["clock set"] += 1
            return gap
        self.repairs["repeated" if step < 0 else "lost"] += abs(step) if step <= self._window else 0
        self.repairs["gaps"] += step > max(1, LONGEST_FILL_S * self.rate_hz)
        return step

    def _turn_s(self, jump_s: float, time_s: float) -> int:
        """The part of a jump that is the clock's own doing: midnight, or a change of daylight saving."""
        assert self._clock is not None
        period_s = self._clock.period_s
        if period_s and jump_s < -period_s / 2:
            return -period_s
        if self._clock.local and is_clock_change(jump_s, time_s, LONGEST_REPEAT_S):
            self.repairs["daylight saving"] += 1
            return int(math.copysign(HOUR_S, jump_s))
        return 0

    def _check(self, final: bool) -> None:
        """Refuse stamps that need so much repair that the samples would no longer be the waveform."""
        share = {name: self.repairs[name] / max(self._count, 100) for name in ("clock set", "gaps", "lost", "repeated")}
        if (
            share["clock set"] > 0.01
            or share["gaps"] > 0.1
            or share["repeated"] > 0.7
            or (min(share["lost"], share["repeated"]) > 0.2)
        ):
            raise uneven_error(self.rate_hz)


def is_clock_change(jump_s: float, time_s: float, slack_s: float) -> bool:
    """Whether a jump to a local time is daylight saving: by an hour, on the hour, between midnight and four."""
    on_the_hour = (time_s + slack_s) % HOUR_S < 2 * slack_s and time_s % DAY_S < 4.5 * HOUR_S
    return on_the_hour and abs(abs(jump_s) - HOUR_S) < slack_s


def beyond_span(number: float, rate_hz: float) -> bool:
    """Whether a sample lies later than any recording lasts."""
    return number > MAX_SPAN_DAYS * DAY_S * rate_hz


def span_error(count: int, jump_s: float) -> PvinetError:
    """The error for a jump to beyond the limit, after so many rows."""
    return PvinetError(
        f"At row {count + 1:,} the time jumps by {jump_s / DAY_S:,.0f} days, beyond the limit of "
        f"{MAX_SPAN_DAYS} days for a recording. Split the file there, or ignore its stamps with --rate."
    )


def uneven_error(rate_hz: float) -> PvinetError:
    """The error for stamps that cannot be repaired."""
    return PvinetError(
        f"The time stamps do not fit an even rate of {rate_hz:g} Hz. Sort the rows by time; or, if they "
        "are in order and evenly sampled, ignore the stamps with --rate."
    )


def _over_coming(extreme: Callable[..., np.ndarray], values: np.ndarray, window: int) -> np.ndarray:
    """The extreme of each value and those after it in a window, by doubling the reach."""
    result, reach = values, 1
    while reach < min(window, len(values)):
        step = min(reach, window - reach)
        result = np.concatenate([extreme(result[:-step], result[step:]), result[-step:]])
        reach += step
    return result
