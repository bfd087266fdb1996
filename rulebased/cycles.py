"""From per-sample marks to cycles. Both detectors set marks; this decides alike for both where cycles start and end.

Time is tiled with spans. A span is a cycle, or else idle: the time before the first breath, or after a very long cycle.
"""

import numpy as np

from rulebased.kernels import kernel, subroutine
from rulebased.labels import CONDITIONS, RATE_HZ

# Bits of a mark. INFLATION and UNASSISTED cover an inspiration; INWARD is gas entering the lung.
INFLATION, UNASSISTED, INWARD, ARTEFACT, HFOV = (1 << bit for bit in range(5))
CONDITION_MARKS = {name: 1 << (5 + index) for index, name in enumerate(CONDITIONS)}
MARK_TYPE = np.uint16

# Columns of a span, in samples. RISE and DROP bound the inflation, or are -1. INSPIRATION_END is -1 in an idle span.
START, END, RISE, DROP, INSPIRATION_END, DECIDED = range(6)

# Adults do everything more slowly. The times below are for newborns, and are multiplied by this.
TEMPO = {"neonatal": 1.0, "adult": 2.5}
# A break in a mark this short is noise, unless it parts two inflations that each last the second time: a stacked pair.
_BREAK_S = 0.025
_WHOLE_INFLATION_S = 0.12
_SHORTEST_INFLATION_S = 0.04
_SHORTEST_UNASSISTED_S = 0.1
# No effort lasts through an inflation this long.
LONG_INFLATION_S = 1.0
# Inward flow for longer than this before an inflation is a leak or an offset, not the start of its cycle.
_LONGEST_LEAD_S = 0.8
# Cycles are cut here, which bounds memory and how long a finding can wait.
LONGEST_SPAN_S = 8.0
# A mark of oscillation may flicker. No breath starts this soon after one.
_OSCILLATION_BREAK = RATE_HZ // 2
_SHORTEST_SPAN = round(_SHORTEST_INFLATION_S * RATE_HZ)

_AT, _INWARD_SINCE, _RUN_KIND, _RUN_START, _RUN_LAST, _RUN_LEAD, _CONFIRMED, _QUIET_UNTIL = range(5, 13)
# Where the open inflation had a short break and went on, while it is unknown for how long; otherwise -1.
_BROKE, _RESUMED = 13, 14


class CycleFinder:
    """Finds spans in a stream of marks. Positions count from the first mark."""

    def __init__(self, population: str) -> None:
        seconds = (
            *(_BREAK_S, _WHOLE_INFLATION_S, _SHORTEST_INFLATION_S, _SHORTEST_UNASSISTED_S),
            *(_LONGEST_LEAD_S, LONGEST_SPAN_S),
        )
        self._lengths = np.rint(np.array(seconds) * TEMPO[population] * RATE_HZ).astype(np.int64)
        # The open span in its first five places, then the mark that is being followed.
        self._state = np.array([0, 0, -1, -1, -1, 0, -1, 0, 0, -1, 0, 0, 0, -1, -1])

    def push(self, marks: np.ndarray) -> np.ndarray:
        """The spans that these marks complete."""
        spans: np.ndarray = np.empty((len(marks) // _SHORTEST_SPAN + 2, DECIDED + 1), np.int64)
        return spans[: _scan(marks, self._state, self._lengths, spans)].copy()

    def finish(self) -> np.ndarray:
        """The last span, cut where the marks end."""
        span = self._state[None, : DECIDED + 1].copy()
        span[0, END] = span[0, DECIDED] = self._state[_AT]
        return span[span[:, END] > span[:, START]]


@kernel
def _scan(marks: np.ndarray, state: np.ndarray, lengths: np.ndarray, spans: np.ndarray) -> int:
    longest_break, whole, shortest_inflation, shortest_unassisted, longest_lead, longest_span = lengths
    count, first = 0, state[_AT]
    for index in range(len(marks)):
        at, mark = first + index, marks[index]
        kind = INFLATION if mark & INFLATION else mark & UNASSISTED
        if mark & HFOV:
            state[_QUIET_UNTIL] = at + _OSCILLATION_BREAK
        if kind and at >= state[_QUIET_UNTIL]:
            if kind != state[_RUN_KIND] or at - state[_RUN_LAST] > longest_break + 1:
                lead = state[_INWARD_SINCE] if state[_INWARD_SINCE] >= 0 else at
                state[_RUN_KIND], state[_RUN_START], state[_CONFIRMED] = kind, at, 0
                state[_RUN_LEAD], state[_BROKE] = max(lead, at - longest_lead), -1
            resumes = kind == INFLATION and state[_CONFIRMED] > 0 and at > state[_RUN_LAST] + 1
            if resumes and state[_BROKE] < 0 and 0 <= state[RISE] <= state[DROP] - whole:
                state[_BROKE], state[_RESUMED] = state[DROP], at
            if state[_BROKE] >= 0 and at + 1 - state[_RESUMED] >= whole:
                state[DROP] = state[INSPIRATION_END] = state[_BROKE]
                count = _close(state, state[_BROKE], at, spans, count)
                state[RISE], state[INSPIRATION_END] = state[_RESUMED], at
            state[_RUN_LAST] = at
            shortest = shortest_inflation if kind == INFLATION else shortest_unassisted
            if not state[_CONFIRMED] and at + 1 - state[_RUN_START] >= shortest:
                state[_CONFIRMED] = 1
                count = _begin(state, kind, at, longest_break, spans, count)
            if state[_CONFIRMED] and state[INSPIRATION_END] >= 0 and (kind == INFLATION or state[RISE] < 0):
                state[INSPIRATION_END] = at + 1
                state[DROP] = at + 1 if kind == INFLATION else -1
        if not mark & INWARD:
            state[_INWARD_SINCE] = -1
        elif state[_INWARD_SINCE] < 0:
            state[_INWARD_SINCE] = at
        if at - state[START] >= longest_span + longest_lead + shortest_unassisted:
            count = _close(state, max(state[START] + longest_span, state[INSPIRATION_END]), at, spans, count)
    state[_AT] = first + len(marks)
    return count


@subroutine
def _begin(state: np.ndarray, kind: int, at: int, longest_break: int, spans: np.ndarray, count: int) -> int:
    """An inspiration has lasted long enough to count: start a cycle, unless it continues the open one's."""
    inspiring = state[INSPIRATION_END] >= 0 and state[_RUN_START] - state[INSPIRATION_END] <= longest_break
    unbroken = state[INSPIRATION_END] >= 0 and state[RISE] < 0 and state[_RUN_LEAD] < state[INSPIRATION_END]
    if not (inspiring or unbroken):
        # Where flow never stopped between two inflations, only the second itself can start its cycle.
        stacked = kind == INFLATION and state[RISE] >= 0 and state[_RUN_LEAD] <= state[DROP] + longest_break
        start = state[_RUN_START] if stacked else state[_RUN_LEAD]
        count = _close(state, max(start, state[INSPIRATION_END], state[START]), at, spans, count)
        state[INSPIRATION_END] = at
    if kind == INFLATION and state[RISE] < 0:
        state[RISE] = max(state[_RUN_START], state[START])
    return count


@subroutine
def _close(state: np.ndarray, end: int, at: int, spans: np.ndarray, count: int) -> int:
    if end > state[START]:
        for column in range(DECIDED):
            spans[count, column] = state[column]
        spans[count, END], spans[count, DECIDED] = end, at + 1
        count += 1
    state[START], state[RISE], state[DROP], state[INSPIRATION_END] = end, -1, -1, -1
    state[_BROKE] = -1
    return count
