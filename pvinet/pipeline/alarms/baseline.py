"""What is usual for a patient, and how far it ordinarily swings.

A baseline remembers each measure of the latest spells, which are half a minute of undisturbed signal each. It goes by
their ranks, so that a few odd spells do not move it.
"""

import math
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.alarms.measures import COLUMNS, MEASURES, TICKS, measure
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
    scratch: np.ndarray
    fewest: int


def new_baseline(shortest_s: float, memory_s: float, known: np.ndarray) -> Baseline:
    """An empty baseline that keeps what it knows in `known`."""
    fewest = math.ceil(shortest_s / SPELL_S)
    kept = max(round(memory_s / SPELL_S), 2 * fewest)
    return Baseline(np.zeros((kept, MEASURES)), np.zeros(COLUMNS), np.zeros(1, np.int64), known, np.zeros(kept), fewest)


@subroutine
def forget(baseline: Baseline) -> None:
    baseline.filed[0] = 0
    baseline.filling[:] = 0
    baseline.known[:] = math.nan


@subroutine
def learn(block: np.ndarray, baseline: Baseline) -> None:
    filling, spells = baseline.filling, baseline.spells
    for column in range(COLUMNS):
        filling[column] += block[column]
    # A tick or two of a spell may have been unreadable.
    if filling[TICKS] * TICK_S < 0.9 * SPELL_S:
        return
    measure(filling, spells[baseline.filed[0] % len(spells)])
    filling[:] = 0
    baseline.filed[0] += 1
    if baseline.filed[0] >= baseline.fewest:
        for which in range(MEASURES):
            _summarise(which, baseline)


@subroutine
def _summarise(which: int, baseline: Baseline) -> None:
    known, ranked = baseline.known, baseline.scratch
    n = _rank(which, 0, baseline)
    if 2 * n < baseline.fewest:
        known[:, which] = math.nan
        return
    total = 0.0
    for rank in range(n // 3, n - n // 3):
        total += ranked[rank]
    known[USUAL, which] = total / (n - 2 * (n // 3))
    known[LOWEST, which], known[HIGHEST, which] = ranked[n // 10], ranked[n - 1 - n // 10]
    steps = _rank(which, _SPELLS_A_STEP, baseline)
    known[STEP, which] = (1 + _SHORT_RECORD / n) * ranked[3 * (steps - 1) // 4] if steps else 0.0


@subroutine
def _rank(which: int, apart: int, baseline: Baseline) -> int:
    """Sort a measure's values into the scratch array, or its changes between spells so far apart. Returns how many."""
    spells, ranked, count, n = baseline.spells, baseline.scratch, baseline.filed[0], 0
    for at in range(max(count - len(spells), 0) + apart, count):
        value = spells[at % len(spells), which]
        if apart:
            value = abs(value - spells[(at - apart) % len(spells), which])
        if not math.isnan(value):
            ranked[n], n = value, n + 1
    ranked[:n].sort()
    return n
