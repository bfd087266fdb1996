"""The true interactions of a simulation. Each needs its cause, known exactly here, and its sign in the waveform."""

from typing import Any

import numpy as np
from numba import njit

from rulebased.labels import INTERACTIONS, RATE_HZ
from training.simulator.cycles import END, INFLATION_END, INFLATION_START, START
from training.simulator.loop import TRIGGERED, Physics

(
    _LATE_TRIGGER,
    _EARLY_TRIGGER,
    _FAILED_TRIGGER,
    _FALSE_TRIGGER,
    _MULTIPLE_TRIGGER,
    _EARLY_CYCLING,
    _LATE_CYCLING,
    _EXPIRATORY_WORK,
    _WORK_SHIFTING,
) = range(len(INTERACTIONS))

# A muscle that has begun to relax still pulls gas in for about this share of the mismatch time.
_RELAXING = 0.5
# Against a flat hold, a smaller flow shows than the one that starts a phase.
_OUTFLOW = 2 / 3
# An inflation within this many mismatch times of the last one's end is visibly rapid.
_RAPID = 4
# A slow effort draws gas in before it has passed the pressure from which it counts.
_STIRRING_MBAR = 0.03
# Below this share of the flow that starts a phase, inward flow cannot be told from a sensor's offset.
_CREEPING = 0.4


@njit(cache=True)
def true_interactions(
    x: Physics, cycles: np.ndarray, efforts: np.ndarray, disturbed: np.ndarray, peep_mbar: float, limits: Any
) -> np.ndarray:
    """For each cycle and interaction, the (start, end) of its evidence; (0, 0) where it is absent.

    `disturbed` says per sample whether water, leak or heartbeat shows in the flow.
    """
    spans = np.zeros((len(cycles), len(INTERACTIONS), 2), np.int64)
    mismatch = round(limits.mismatch_s * RATE_HZ)
    slack = round(_RELAXING * mismatch)
    onsets, stops = efforts[:, 0].copy(), efforts[:, 1].copy()
    for k in range(len(cycles)):
        start, end, rise, drop, inspiration_end = cycles[k]
        # The efforts that this inflation serves. The first may have triggered it; a further one that begins only as it
        # ends gets nothing from it.
        first, last = np.searchsorted(stops, rise - slack), np.searchsorted(onsets, inspiration_end) - 1
        if rise >= 0 and last > first and onsets[last] > drop - mismatch:
            last -= 1
        next_rise = cycles[k + 1, INFLATION_START] if k + 1 < len(cycles) else -1
        for e in range(last + 1, np.searchsorted(onsets, end)):
            answered = stops[e] + slack > max(end, next_rise)
            if not answered and _has_bump(
                x, max(onsets[e], inspiration_end), min(stops[e] + 3 * mismatch, end), limits
            ):
                spans[k, _FAILED_TRIGGER] = onsets[e], min(stops[e] + slack, end)
        if rise < 0:
            continue
        spans[k, _EXPIRATORY_WORK] = _expiratory_work(x, drop, end, limits)
        triggered = x.inflation[rise] == TRIGGERED
        # A sensitive trigger fires before a slow effort has passed the pressure from which it counts.
        by_effort = triggered and first <= last and onsets[first] <= rise + mismatch
        follows = k > 0 and cycles[k - 1, INFLATION_END] >= 0
        rapid = follows and rise - cycles[k - 1, INFLATION_END] < _RAPID * mismatch
        if triggered and not by_effort and (disturbed[rise] or rapid):
            spans[k, _FALSE_TRIGGER] = rise, drop
        if first > last:
            continue

        onset, stop = onsets[first], stops[last]
        # Nobody can tell an effort that outlasts an inflation from one that begins again within the mismatch time.
        if follows and onset < cycles[k - 1, INFLATION_END] + mismatch and _is_stacked(x, cycles[k - 1], limits):
            spans[k - 1, _MULTIPLE_TRIGGER] = max(cycles[k - 1, INFLATION_START], start - 3 * mismatch), start
            spans[k, _MULTIPLE_TRIGGER] = rise, drop
        repeated = follows and (onset < cycles[k - 1, INFLATION_END] or spans[k, _MULTIPLE_TRIGGER, 1] > 0)
        seen = _visible_rise(x, rise, drop, limits)
        if by_effort and not repeated and _flows_in_early(x, max(onset - mismatch, 0), rise, seen, limits):
            spans[k, _LATE_TRIGGER] = start, max(seen, start + 1)
        outlasts = stop - drop > mismatch and _holds_back(x, drop, min(stop, end), limits)
        if not triggered and onset > rise:
            if outlasts or (onset - rise > mismatch and _has_second_hump(x, onset, min(stops[first], end), limits)):
                spans[k, _EARLY_TRIGGER] = onset, min(max(stops[first], drop), end)
        elif outlasts and onset <= rise + mismatch:
            spans[k, _EARLY_CYCLING] = (rise + drop) // 2, min(stop, end)
        if (
            stop < drop
            and (x.flow[stop:drop] < -_OUTFLOW * limits.moving_l_per_min).sum() >= limits.outflow_s * RATE_HZ
        ):
            spans[k, _LATE_CYCLING] = stop, drop
        if _shifts_work(x, rise, drop, peep_mbar, limits):
            spans[k, _WORK_SHIFTING] = rise, drop
    return spans


@njit(cache=True)
def _has_bump(x: Physics, onset: int, end: int, limits: Any) -> bool:
    """Flow turns inwards and then falls back, by a visible amount each way."""
    low = high = np.inf
    for value in x.lung_flow[onset:end]:
        if low < high and min(high - low, high - value) >= limits.visible_l_per_min:
            return True
        low, high = (value, value) if value < low else (low, max(high, value))
    return False


@njit(cache=True)
def _visible_rise(x: Physics, rise: int, drop: int, limits: Any) -> int:
    seen = rise
    while seen < drop - 1 and x.pressure[seen] < x.pressure[rise] + limits.visible_mbar:
        seen += 1
    # At a very low inflating pressure the rise may never show, which says nothing about the trigger.
    return min(seen, rise + round(0.4 * limits.mismatch_s * RATE_HZ))


@njit(cache=True)
def _flows_in_early(x: Physics, floor: int, rise: int, seen: int, limits: Any) -> bool:
    """Inward flow for longer than the mismatch time before pressure visibly rises."""
    inward, creeping = rise, _CREEPING * limits.moving_l_per_min
    while inward > floor and x.lung_flow[inward - 1] > creeping and x.muscle_pressure[inward - 1] > _STIRRING_MBAR:
        inward -= 1
    return seen - inward > limits.mismatch_s * RATE_HZ and x.lung_flow[rise - 1] > limits.visible_l_per_min / 2


@njit(cache=True)
def _has_second_hump(x: Physics, onset: int, end: int, limits: Any) -> bool:
    """Flow that had begun to fall rises again, to an inward peak."""
    trough = np.inf
    for i in range(onset - 3, end):
        if x.lung_flow[i] < x.lung_flow[i - 1]:
            trough = min(trough, x.lung_flow[i])
        if x.lung_flow[i] > max(trough + limits.visible_l_per_min / 2, limits.moving_l_per_min):
            return True
    return False


@njit(cache=True)
def _is_stacked(x: Physics, cycle: np.ndarray, limits: Any) -> bool:
    flow = x.lung_flow[cycle[START] : cycle[END]]
    return -np.minimum(flow, 0).sum() < limits.stacked_share * np.maximum(flow, 0).sum()


@njit(cache=True)
def _holds_back(x: Physics, drop: int, end: int, limits: Any) -> bool:
    """The muscles keep the lung from emptying after the pressure falls."""
    return end <= drop or x.muscle_pressure[drop:end].sum() > limits.blunted_share * x.recoil[drop:end].sum()


@njit(cache=True)
def _expiratory_work(x: Physics, drop: int, end: int, limits: Any) -> tuple[int, int]:
    if end <= drop:
        return 0, 0
    shown = max(limits.visible_l_per_min, -limits.worked_share * x.lung_flow[drop:end].min())
    worked = np.flatnonzero(x.worked_flow[drop:end] > shown)
    if len(worked) < limits.mismatch_s * RATE_HZ:
        return 0, 0
    return drop + worked[0], drop + worked[-1] + 1


@njit(cache=True)
def _shifts_work(x: Physics, rise: int, drop: int, peep_mbar: float, limits: Any) -> bool:
    """The patient does more work than the ventilator, and holds or pulls the pressure down to PEEP."""
    inflow = np.maximum(x.lung_flow[rise:drop], 0)
    lift = x.pressure[rise:drop] - peep_mbar
    settled = round(1.5 * limits.mismatch_s * RATE_HZ)
    return (
        len(lift) > settled
        and lift[settled:].min() <= 0
        and (x.muscle_pressure[rise:drop] * inflow).sum() > (lift * inflow).sum()
    )
