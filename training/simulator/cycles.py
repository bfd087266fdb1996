"""The true cycles of a simulation and their key points, from the noise-free signals."""

from typing import Any

import numpy as np
from numba import njit

from rulebased.labels import KEY_POINTS
from rulebased.thresholds import EDGE_SHARE, HOLD_SHARE, PEAK_SHARE
from training.simulator.loop import Physics

# Columns of the cycle table. An unassisted breath has -1 for its inflation.
START, END, INFLATION_START, INFLATION_END, INSPIRATION_END = range(5)
# The usual volume is the median of this many inflations, which a sigh does not change.
_USUAL_OF = 5


@njit(cache=True)
def true_cycles(x: Physics, inflations: np.ndarray, efforts: np.ndarray, tidal_ml: float, limits: Any) -> np.ndarray:
    """One row per inflation and per unassisted breath, in order. `inflations` and `efforts` are (start, end) rows."""
    n = len(x.flow)
    cycles = np.zeros((len(inflations) + len(efforts), 5), np.int64)
    count, floor, e = 0, 0, 0
    recent_ml = np.full(_USUAL_OF, tidal_ml)
    for k in range(len(inflations) + 1):
        start, end = (inflations[k, 0], inflations[k, 1]) if k < len(inflations) else (n + 1, n + 1)
        while e < len(efforts) and efforts[e, 0] < start:
            onset, effort_end = efforts[e]
            e += 1
            if onset < floor or effort_end > start:
                continue
            peak = onset + np.argmax(x.lung_flow[onset:effort_end])
            first, last = _inward_since(x, peak + 1, floor, limits), _inward_until(x, peak, n, limits)
            volume = _volume_ml(x.lung_flow[first:last])
            if first <= peak and last < start and volume >= limits.unassisted_share * np.median(recent_ml):
                cycles[count] = first, 0, -1, -1, last
                count, floor = count + 1, last
        if k < len(inflations):
            first = _inward_since(x, start, floor, limits)
            if first == floor and count and cycles[count - 1, INFLATION_START] >= 0:
                first = start  # flow never stopped, so only the second inflation can start its cycle
            cycles[count] = first, 0, start, end, end
            count, floor = count + 1, end
            recent_ml[k % _USUAL_OF] = _volume_ml(np.maximum(x.lung_flow[first:end], 0))
    for k in range(count):
        cycles[k, END] = cycles[k + 1, START] if k + 1 < count else n
    return cycles[:count]


@njit(cache=True)
def true_key_points(x: Physics, cycles: np.ndarray, peep_mbar: float, limits: Any) -> np.ndarray:
    """Sample indices in the order of `KEY_POINTS`; -1 for the pressure points of an unassisted breath."""
    points = np.full((len(cycles), len(KEY_POINTS)), -1)
    for k in range(len(cycles)):
        start, end, rise, drop, inspiration_end = cycles[k]
        flow = x.lung_flow[start:end]
        inspiring = flow[: inspiration_end - start]
        inward = flow > max(limits.moving_l_per_min, HOLD_SHARE * inspiring.max())
        inflow = _first(inspiring > limits.moving_l_per_min, 0)
        hold = max(_last(inward[: len(inspiring)], 0), inflow)
        hold += _first(~inward[hold:], len(flow) - hold)
        outward = flow[hold:] < -max(limits.moving_l_per_min, -HOLD_SHARE * flow[max(hold - 1, 0) :].min())
        outflow = hold + _first(flow[hold:] < -limits.moving_l_per_min, 0)
        rest = hold + _last(outward, 0)
        rest = max(rest, outflow)
        points[k, 0], points[k, 3], points[k, 4], points[k, 7] = inflow, hold, outflow, rest
        points[k, 1], points[k, 2] = _plateau(x.flow[start:end], inflow, hold)
        points[k, 5], points[k, 6] = _plateau(-x.flow[start:end], outflow, rest)
        points[k, :8] += start
        if rise >= 0:
            swing = x.pressure[rise:drop].max() - peep_mbar
            top = rise + _first(x.pressure[rise:drop] >= peep_mbar + (1 - EDGE_SHARE) * swing, 0)
            low = max(x.pressure[drop - 1 : end].min(), peep_mbar) + EDGE_SHARE * swing
            points[k, 8:] = rise, top, drop, drop + _first(x.pressure[drop:end] <= low, end - drop)
    return points


@njit(cache=True)
def _plateau(flow: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """The stretch from the first to the last sample near the peak."""
    if end <= start:
        return start, start
    high = flow[start:end] >= PEAK_SHARE * flow[start:end].max()
    return start + _first(high, 0), start + _last(high, 0)


@njit(cache=True)
def _first(condition: np.ndarray, otherwise: int) -> int:
    for i in range(len(condition)):
        if condition[i]:
            return i
    return otherwise


@njit(cache=True)
def _last(condition: np.ndarray, otherwise: int) -> int:
    """One past the last true sample."""
    for i in range(len(condition), 0, -1):
        if condition[i - 1]:
            return i
    return otherwise


@njit(cache=True)
def _inward_since(x: Physics, at: int, floor: int, limits: Any) -> int:
    while at > floor and x.lung_flow[at - 1] > limits.moving_l_per_min:
        at -= 1
    return at


@njit(cache=True)
def _inward_until(x: Physics, at: int, ceiling: int, limits: Any) -> int:
    while at < ceiling and x.lung_flow[at] > limits.moving_l_per_min:
        at += 1
    return at


@njit(cache=True)
def _volume_ml(flow: np.ndarray) -> float:
    return flow.sum() / 6  # L/min at 100 Hz
