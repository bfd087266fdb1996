"""Flow and pressure states, and the key points between them (Belteki 2023, section 5.4.2).

Each sample gets one of seven flow states and one of four pressure states. Interactions scatter stray states through a
sub-phase, so each key point is the split that best separates the states before it from those after it, by information
gain, and each split is sought after the previous one.
"""

import numpy as np

from rulebased.kernels import subroutine
from rulebased.thresholds import EDGE_SHARE, HOLD_SHARE, PEAK_SHARE
from rulebased.traces import highest, lowest

# In the order of a cycle. "No flow" is one state with two places: before the expiratory peak, and after it.
(
    INSPIRATION_INITIATION,
    PEAK_INSPIRATORY_FLOW,
    INSPIRATION_TERMINATION,
    NO_FLOW_INFLATED,
    EXPIRATION_INITIATION,
    PEAK_EXPIRATORY_FLOW,
    EXPIRATION_TERMINATION,
    NO_FLOW_DEFLATED,
) = range(8)
PRESSURE_RISE, PIP, PRESSURE_DROP, PEEP = range(4)

# More samples than `rulebased.cycles` lets a span hold.
LONGEST_CYCLE = 4096
_N_LOG_N = np.arange(LONGEST_CYCLE) * np.log(np.maximum(np.arange(LONGEST_CYCLE), 1))


@subroutine
def flow_points(
    flow: np.ndarray, start: int, inspiration_end: int, end: int, moving: float, runs: np.ndarray, points: np.ndarray
) -> None:
    """Fill the first eight `points` from the lung's flow. `runs` is room for a row of (state, end) per sample."""
    peak, inflow = highest(flow, start, inspiration_end), start
    while flow[peak] > moving >= flow[inflow]:
        inflow += 1
    trough = lowest(flow, peak, end)
    inward, outward = max(moving, HOLD_SHARE * flow[peak]), min(-moving, HOLD_SHARE * flow[trough])
    high, low = PEAK_SHARE * flow[peak], PEAK_SHARE * flow[trough]
    count, previous = 0, -1
    for i in range(inflow, end):
        f = flow[i]
        if i <= peak or (i < trough and f > inward):
            state = PEAK_INSPIRATORY_FLOW if f >= high else INSPIRATION_INITIATION + 2 * int(i > peak)
        elif f < (-moving if i < trough else outward):
            state = PEAK_EXPIRATORY_FLOW if f <= low else EXPIRATION_INITIATION + 2 * int(i > trough)
        else:
            state = NO_FLOW_INFLATED if i < trough else NO_FLOW_DEFLATED
        if state != previous:
            count, previous = count + 1, state
            runs[count, 0] = state
        runs[count, 1] = i + 1
    runs[0, 1] = points[0] = inflow
    run = 0
    for state in range(NO_FLOW_DEFLATED):
        run = best_split(runs, run, count, state)
        points[state + 1] = runs[run, 1]


@subroutine
def pressure_points(pressure: np.ndarray, rise: int, drop: int, end: int, runs: np.ndarray, points: np.ndarray) -> None:
    """Fill the last four `points` of an inflation that lasts from `rise` to `drop`. `pressure` counts from PEEP."""
    peak, trough = highest(pressure, rise, drop), lowest(pressure, drop - 1, end)
    margin = EDGE_SHARE * pressure[peak]
    high, low = pressure[peak] - margin, max(pressure[trough], 0.0) + margin
    count, previous = 0, -1
    for i in range(rise, end):
        if i < drop:
            state = PIP if pressure[i] >= high or i > peak else PRESSURE_RISE
        else:
            # Once back at PEEP, a rise is the patient's doing.
            state = PEEP if pressure[i] <= low or previous == PEEP else PRESSURE_DROP
        if state != previous:
            count, previous = count + 1, state
            runs[count, 0] = state
        runs[count, 1] = end if state == PEEP else i + 1
        if state == PEEP:
            break
    runs[0, 1] = points[8] = rise
    run = 0
    for state in range(PEEP):
        run = best_split(runs, run, count, state)
        points[9 + state] = runs[run, 1]


@subroutine
def best_split(runs: np.ndarray, first: int, last: int, state: int) -> int:
    """The run, from `first` to `last`, after which `state` and earlier ones best give way to later ones.

    Rows of `runs` are (state, end). Only the end of row `first` counts: it is where the search starts.

    >>> best_split(np.array([[0, 0], [0, 10], [1, 11], [0, 20], [1, 40]]), 0, 4, 0)
    3
    """
    start, wanted = runs[first, 1], 0
    total = runs[last, 1] - start
    for run in range(first + 1, last + 1):
        if runs[run, 0] <= state:
            wanted += runs[run, 1] - runs[run - 1, 1]
    if wanted == total:
        return last
    best, least, passed = first, np.inf, 0
    for run in range(first + 1, last):
        if runs[run, 0] <= state:
            passed += runs[run, 1] - runs[run - 1, 1]
            left = runs[run, 1] - start
            if passed * total > wanted * left:
                entropy = _entropy(passed, left) + _entropy(wanted - passed, total - left)
                if entropy < least:
                    best, least = run, entropy
    return best


@subroutine
def _entropy(some: int, total: int) -> float:
    """`total` times the entropy of a share of `some` in it."""
    return _N_LOG_N[total] - _N_LOG_N[some] - _N_LOG_N[total - some]
