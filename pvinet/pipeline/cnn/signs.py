"""Physics checks the network: an interaction needs its sign in the waveform, and its row lies on that sign.

The checks are laxer than the definitions, because sensors blur and offset what they show. They strike out what is
plainly absent, and leave the close calls to the network.
"""

import numpy as np

from pvinet.pipeline.cnn.heads import CYCLE_HEADS
from rulebased.cycles import DROP, END, INSPIRATION_END, RISE, START
from rulebased.kernels import kernel, subroutine
from rulebased.labels import RATE_HZ
from rulebased.thresholds import Thresholds

(
    _TRIGGERED,
    _LATE_TRIGGER,
    _EARLY_TRIGGER,
    _FAILED_TRIGGER,
    _FALSE_TRIGGER,
    _MULTIPLE_TRIGGER,
    _EARLY_CYCLING,
    _LATE_CYCLING,
    _EXPIRATORY_WORK,
    _WORK_SHIFTING,
) = range(len(CYCLE_HEADS))

# A sign may fall short of its definition by this factor.
_LAX = 0.4
# A little above the definition's share, because sensors measure the two directions with different gains.
_STACKED_LEEWAY = 1.15
# Pressure is down at PEEP within this many times the smallest visible change.
_NEAR_PEEP = 4


def samples_before(limits: Thresholds) -> int:
    """How far before a cycle's start the checks read."""
    return 2 * round(limits.mismatch_s * RATE_HZ)


@kernel
def check_signs(
    pressure: np.ndarray,
    flow: np.ndarray,
    spans: np.ndarray,
    chance: np.ndarray,
    flags_from: np.ndarray,
    rows: np.ndarray,
    stacked_before: np.ndarray,
    limits: Thresholds,
) -> None:
    """Set each `chance` to 0 where its sign is absent, and move `rows` onto the signs, in place.

    Both are spans by `CYCLE_HEADS`. `stacked_before` carries the chance of a multiple trigger of the span before, or -1
    if that was exhaled: both inflations of a stacked pair are flagged, or none.
    """
    mismatch = round(limits.mismatch_s * RATE_HZ)
    slack = round(_LAX * mismatch)
    for k in range(len(spans)):
        start, end, rise, drop = spans[k, START], spans[k, END], spans[k, RISE], spans[k, DROP]
        p, own = chance[k], chance[k, _MULTIPLE_TRIGGER]
        stacked = rise >= 0 and _is_stacked(flow[start:end], _STACKED_LEEWAY * limits.stacked_share)
        p[_MULTIPLE_TRIGGER] = max(own, stacked_before[0]) if stacked or stacked_before[0] >= 0 else 0.0
        stacked_before[0] = own if stacked else -1.0
        if not _has_bump(flow[max(spans[k, INSPIRATION_END], start) : end], _LAX * limits.visible_l_per_min):
            p[_FAILED_TRIGGER] = 0
        if rise < 0:
            continue

        if p[_TRIGGERED] < flags_from[_TRIGGERED]:
            p[_LATE_TRIGGER] = p[_FALSE_TRIGGER] = 0
        if p[_EARLY_TRIGGER] >= flags_from[_EARLY_TRIGGER]:
            p[_EARLY_CYCLING] = 0
        if _total(flow[max(rise - mismatch + slack, 0) : rise]) <= 0:
            p[_LATE_TRIGGER] = 0
        seen = rise + 1
        while seen < min(rise + slack, drop) and pressure[seen] < pressure[rise] + limits.visible_mbar:
            seen += 1
        rows[k, _LATE_TRIGGER, 0], rows[k, _LATE_TRIGGER, 1] = start, seen

        fallen = drop
        while fallen < min(drop + slack, end) and pressure[fallen] > pressure[drop - 1] - limits.visible_mbar:
            fallen += 1
        outward = fallen
        while outward > rise and flow[outward - 1] < 0:
            outward -= 1
        if outward < fallen:
            rows[k, _LATE_CYCLING, 0], rows[k, _LATE_CYCLING, 1] = outward, fallen
        elif min(flow[(rise + drop) // 2 : fallen]) >= 0:
            p[_LATE_CYCLING] = 0

        for head in (_EARLY_CYCLING, _EXPIRATORY_WORK):
            rows[k, head, 0] = min(max(rows[k, head, 0], drop), end - 1)
            rows[k, head, 1] = min(max(rows[k, head, 1], rows[k, head, 0] + mismatch), end)

        peep = max(max(pressure[max(start - 2 * mismatch, 0) : start + 1]), pressure[end - 1])
        if drop - rise <= mismatch or min(pressure[rise + mismatch : drop]) > peep + _NEAR_PEEP * limits.visible_mbar:
            p[_WORK_SHIFTING] = 0


@subroutine
def _total(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@subroutine
def _is_stacked(flow: np.ndarray, share: float) -> bool:
    inward = outward = 0.0
    for value in flow:
        inward, outward = inward + max(value, 0.0), outward - min(value, 0.0)
    return outward < share * inward


@subroutine
def _has_bump(flow: np.ndarray, size: float) -> bool:
    """Flow turns inwards and then falls back, by this much each way."""
    low = high = np.inf
    for value in flow:
        if low < high and min(high - low, high - value) >= size:
            return True
        low, high = (value, value) if value < low else (low, max(high, value))
    return False
