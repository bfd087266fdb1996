"""Blocks, which are sums over a few seconds of ticks, and what is measured from any number of them."""

import math

import numpy as np

from pvinet.pipeline.alarms import tallies as c
from rulebased import ticks as t
from rulebased.cycles import CONDITION_MARKS
from rulebased.kernels import subroutine
from rulebased.ticks import TICK_S

# Columns of a block: sums over its readable ticks, and all 0 if it is of no use. A tally's columns follow them.
TICKS, INFLOW, OUTFLOW, LUNG_INFLOW, LUNG_OUTFLOW, PRESSURE, LEAK_MARKS, _TALLY = range(8)
BREATHS = _TALLY + c.BREATHS
COLUMNS = _TALLY + c.COLUMNS

# Measures, NaN where unknown. The first six are logarithms, as their changes are ratios.
(
    VOLUME,  # minute volume without the leak, L/min
    RATE,  # of breaths, like the other rates per minute
    INFLATING,  # peak pressure above PEEP, mbar
    ELASTANCE,  # mbar/mL
    DYNAMIC_ELASTANCE,  # the pressure of ventilator and muscles over tidal volume: rougher, but needs no passive part
    RESISTANCE,  # mbar s/L
    IMPOSED_RATE,
    EFFORT_RATE,
    LEAK,  # the share of the gas that went in and did not come back
    OPENING,  # L/min lost per mbar
    INTERACTING,  # this and the rest are shares of breaths
    TRIGGER_FAULTY,
    FAILED,
    WORKED,
) = range(14)
MEASURES = WORKED + 1

_LEAK_MARK = CONDITION_MARKS["large_leak"]
# Mechanics from fewer breaths than this, or from a smaller share of them, are chance.
_FEWEST_FITS, _FITTED_SHARE = 3, 0.1
_TINY = 1e-3


@subroutine
def clear(sums: np.ndarray) -> None:
    for column in range(len(sums)):
        sums[column] = 0


@subroutine
def add(block: np.ndarray, sums: np.ndarray) -> None:
    for column in range(COLUMNS):
        sums[column] += block[column]


@subroutine
def add_tick(tick: np.ndarray, mark: int, tally: np.ndarray, block: np.ndarray) -> None:
    block[TICKS] += 1
    block[PRESSURE] += tick[t.PRESSURE]
    block[LEAK_MARKS] += mark & _LEAK_MARK > 0
    for offset in range(LUNG_OUTFLOW - INFLOW + 1):
        block[INFLOW + offset] += tick[t.INFLOW + offset]
    for column in range(c.EFFORTS, c.COLUMNS):
        block[_TALLY + column] += tally[column]


@subroutine
def measure(sums: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the measures of some blocks."""
    # Numba compiles loops in a fraction of the time that it needs for operations on whole arrays.
    for which in range(MEASURES):
        out[which] = math.nan
    if not sums[TICKS]:
        return
    tally, minutes = sums[_TALLY:], sums[TICKS] * TICK_S / 60
    out[VOLUME] = math.log(max((sums[LUNG_INFLOW] + sums[LUNG_OUTFLOW]) / 2 / sums[TICKS], _TINY))
    out[IMPOSED_RATE], out[EFFORT_RATE] = tally[c.IMPOSED] / minutes, tally[c.EFFORTS] / minutes
    out[LEAK] = 1 - sums[OUTFLOW] / sums[INFLOW] if sums[INFLOW] > 0 else 0.0
    out[OPENING] = (sums[INFLOW] - sums[OUTFLOW]) / max(sums[PRESSURE], sums[TICKS])
    if tally[c.BREATHS]:
        out[RATE] = math.log(tally[c.CYCLES] / minutes)
        for offset in range(WORKED - INTERACTING + 1):
            out[INTERACTING + offset] = tally[c.INTERACTING + offset] / tally[c.BREATHS]
    if tally[c.INFLATING] + tally[c.STRENGTH]:
        moved_ml = 1000 * minutes * math.exp(out[VOLUME]) * tally[c.BREATHS] / tally[c.CYCLES]
        out[DYNAMIC_ELASTANCE] = math.log((tally[c.INFLATING] + tally[c.STRENGTH]) / moved_ml)
    if tally[c.INFLATIONS]:
        out[INFLATING] = math.log(tally[c.INFLATING] / tally[c.INFLATIONS])
    if tally[c.FITTED] >= max(_FEWEST_FITS, _FITTED_SHARE * tally[c.BREATHS]):
        out[ELASTANCE], out[RESISTANCE] = tally[c.ELASTANCE] / tally[c.FITTED], tally[c.RESISTANCE] / tally[c.FITTED]
