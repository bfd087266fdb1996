"""What is usual for a patient, and how far it ordinarily swings.

A baseline remembers each measure of the latest spells, which are half a minute of undisturbed signal each. It goes by
their ranks, so that a few odd spells do not move it.
"""

import math
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.alarms.measures import COLUMNS, MEASURES, TICKS, add, clear, measure
from rulebased.interpreting import plain
from rulebased.kernels import subroutine
from rulebased.ticks import TICK_S

SPELL_S = 30.0

# Rows of what is known of each measure, NaN until it is: the mean of the middle third of the spells; the levels that a
# tenth of them lie beyond; and the upper quartile of the changes from one minute to the next, which a slow decline
# hardly adds to.
USUAL, LOWEST, HIGHEST, STEP = range(4)
ROWS = STEP + 1

_SPELLS_A_STEP = 2
# A short record has not yet shown how far the patient swings. With this many spells, a step counts double.
_SHORT_RECORD = 12


class Baseline(NamedTuple):
    """Arrays that are changed in place."""

    spells: np.ndarray  # a ring of measures
    filling: np.ndarray  # the sums of the next spell
    filed: np.ndarray  # the number of spells so far
    known: np.ndarray  # `ROWS` by `MEASURES`
    values: np.ndarray  # a row for each measure: those of the spells in rising order, then NaN
    steps: np.ndarray  # the same for its changes
    fewest: int


def new_baseline(shortest_s: float, memory_s: float, known: np.ndarray) -> Baseline:
    """An empty baseline that keeps what it knows in `known`."""
    fewest = math.ceil(shortest_s / SPELL_S)
    kept = max(round(memory_s / SPELL_S), 2 * fewest)
    spells, (values, steps) = np.full((kept, MEASURES), np.nan), np.full((2, MEASURES, kept + 1), np.nan)
    return Baseline(spells, np.zeros(COLUMNS), np.zeros(1, np.int64), known, values, steps, fewest)


@subroutine
def forget(baseline: Baseline) -> None:
    baseline.filed[0] = 0
    clear(baseline.filling)
    baseline.known[:] = baseline.spells[:] = baseline.values[:] = baseline.steps[:] = math.nan


@subroutine
def learn(block: np.ndarray, baseline: Baseline) -> None:
    filling, spells = baseline.filling, baseline.spells
    add(block, filling)
    # A tick or two of a spell may have been unreadable.
    if filling[TICKS] * TICK_S < 0.9 * SPELL_S:
        return
    filed, kept = baseline.filed[0], len(spells)
    spell, later, earlier = spells[filed % kept], (filed + _SPELLS_A_STEP) % kept, (filed - _SPELLS_A_STEP) % kept
    for which in range(MEASURES):
        _remove(spell[which], plain(baseline.values[which]))
        _remove(_step(spell[which], spells, later, which), plain(baseline.steps[which]))
    measure(filling, spell)
    clear(filling)
    baseline.filed[0] += 1
    for which in range(MEASURES):
        count = _insert(spell[which], plain(baseline.values[which]))
        steps = _insert(_step(spell[which], spells, earlier, which), plain(baseline.steps[which]))
        if baseline.filed[0] >= baseline.fewest:
            _summarise(which, count, steps, baseline)


@subroutine
def _step(value: float, spells: np.ndarray, other: int, which: int) -> float:
    return abs(value - spells[other, which]) if len(spells) > _SPELLS_A_STEP else math.nan


@subroutine
def _remove(value: float, ranked: np.ndarray) -> None:
    if not math.isnan(value):
        for rank in range(_rank(value, ranked), len(ranked) - 1):
            ranked[rank] = ranked[rank + 1]


@subroutine
def _insert(value: float, ranked: np.ndarray) -> int:
    """Returns how many values there are now."""
    count = _rank(math.nan, ranked)
    if math.isnan(value):
        return count
    place = _rank(value, ranked)
    for rank in range(count, place, -1):
        ranked[rank] = ranked[rank - 1]
    ranked[place] = value
    return count + 1


@subroutine
def _rank(value: float, ranked: np.ndarray) -> int:
    """How many of the ranked values are lower. All are lower than NaN."""
    low, high = 0, len(ranked)
    while low < high:
        middle = (low + high) // 2
        if ranked[middle] >= value or math.isnan(ranked[middle]):
            high = middle
        else:
            low = middle + 1
    return low


@subroutine
def _summarise(which: int, n: int, steps: int, baseline: Baseline) -> None:
    known, ranked = baseline.known, baseline.values[which]
    if 2 * n < baseline.fewest:
        known[:, which] = math.nan
        return
    total = 0.0
    for rank in range(n // 3, n - n // 3):
        total += ranked[rank]
    known[USUAL, which] = total / (n - 2 * (n // 3))
    known[LOWEST, which], known[HIGHEST, which] = ranked[n // 10], ranked[n - 1 - n // 10]
    known[STEP, which] = (1 + _SHORT_RECORD / n) * baseline.steps[which, 3 * (steps - 1) // 4] if steps else 0.0
