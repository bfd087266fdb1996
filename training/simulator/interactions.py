"""The true interactions of a simulation. Each needs its cause, known exactly here, and its sign in the waveform."""

from typing import Any

import numpy as np
from numba import njit

from rulebased.labels import INTERACTIONS, RATE_HZ
from training.simulator.cycles import END, INFLATION_END, INFLATION_START, START
from training.simulator.loop import BACKUP, TRIGGERED, Physics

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


@njit(cache=True)
def true_interactions(x: Physics, cycles: np.ndarray, efforts: np.ndarray, peep_mbar: float, limits: Any) -> np.ndarray:
    """For each cycle and interaction, the (start, end) of its evidence; (0, 0) where it is absent."""
    spans = np.zeros((len(cycles), len(INTERACTIONS), 2), np.int64)
    slack = round(_RELAXING * limits.mismatch_s * RATE_HZ)
    for k in range(len(cycles)):
        start, end, rise, drop, inspiration_end = cycles[k]
        next_rise = cycles[k + 1, INFLATION_START] if k + 1 < len(cycles) else -1
        for e in range(np.searchsorted(efforts[:, 0], inspiration_end), np.searchsorted(efforts[:, 0], end)):
            onset, stop = efforts[e]
            answered = stop + slack > end and (next_rise < 0 or stop + slack > next_rise)
            if not answered and _has_bump(x, onset, min(stop + 6 * slack, end), limits):
                spans[k, _FAILED_TRIGGER] = onset, min(stop, end)
        if rise < 0:
            continue
        spans[k, _EXPIRATORY_WORK] = _expiratory_work(x, drop, end, limits)

        # The efforts that this inflation overlaps; the first is the one that may have triggered it.
        first, last = np.searchsorted(efforts[:, 1] + slack, rise), np.searchsorted(efforts[:, 0], drop) - 1
        triggered = x.inflation[rise] == TRIGGERED
        if triggered and (first > last or efforts[first, 0] > rise):
            spans[k, _FALSE_TRIGGER] = rise, drop
        if first > last:
            continue
        onset, stop = efforts[first, 0], efforts[last, 1]
        repeated = k > 0 and cycles[k - 1, INFLATION_END] > onset
        if repeated and _is_stacked(x, cycles[k - 1], limits):
            spans[k - 1, _MULTIPLE_TRIGGER] = cycles[k - 1, INFLATION_START], start
            spans[k, _MULTIPLE_TRIGGER] = rise, drop
        if triggered and not repeated and _flows_in_early(x, onset, rise, drop, limits):
            spans[k, _LATE_TRIGGER] = rise, drop
        if x.inflation[rise] == BACKUP and onset - rise > limits.mismatch_s * RATE_HZ:
            if _has_second_hump(x, onset, min(efforts[first, 1], end), limits):
                spans[k, _EARLY_TRIGGER] = onset, min(max(efforts[first, 1], drop), end)
        if stop - drop > limits.mismatch_s * RATE_HZ and _holds_back(x, drop, min(stop, end), limits):
            spans[k, _EARLY_CYCLING] = (rise + drop) // 2, min(stop, end)
        if stop < drop and (x.flow[stop:drop] < -limits.moving_l_per_min).sum() >= limits.outflow_s * RATE_HZ:
            spans[k, _LATE_CYCLING] = stop, drop
        if _shifts_work(x, rise, drop, peep_mbar, limits):
            spans[k, _WORK_SHIFTING] = rise, drop
    return spans


@njit(cache=True)
def _has_bump(x: Physics, onset: int, end: int, limits: Any) -> bool:
    """Flow turns inwards and then falls back, by a visible amount each way."""
    flow = x.lung_flow[onset:end]
    low = high = flow[0]
    for value in flow:
        if min(high - low, high - value) >= limits.visible_l_per_min:
            return True
        low, high = (value, value) if value < low else (low, max(high, value))
    return False


@njit(cache=True)
def _flows_in_early(x: Physics, onset: int, rise: int, drop: int, limits: Any) -> bool:
    """Inward flow for longer than the mismatch time before pressure visibly rises."""
    inward = rise
    while inward > onset and x.lung_flow[inward - 1] > 0:
        inward -= 1
    seen = rise
    while seen < drop - 1 and x.pressure[seen] < x.pressure[rise] + limits.visible_mbar:
        seen += 1
    # At a very low inflating pressure the rise may never show, which says nothing about the trigger.
    seen = min(seen, rise + round(0.3 * limits.mismatch_s * RATE_HZ))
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
    """The patient does more work than the ventilator, and pulls the pressure that had risen back to PEEP."""
    inflow = np.maximum(x.lung_flow[rise:drop], 0)
    lift = x.pressure[rise:drop] - peep_mbar
    settled = round(1.5 * limits.mismatch_s * RATE_HZ)
    return (
        len(lift) > settled
        and lift[settled:].min() <= limits.visible_mbar
        and (x.muscle_pressure[rise:drop] * inflow).sum() > (lift * inflow).sum()
    )
