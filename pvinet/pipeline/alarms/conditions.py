"""Evidence for the alarms that show within seconds: the signal's own signs, joined with the detector's marks.

Either can raise an alarm. The signs need no mark; a mark counts only where the signal makes it possible.
"""

from typing import Any, NamedTuple

import numpy as np

from pvinet.pipeline.alarms import machine as m
from pvinet.pipeline.alarms import tallies as c
from pvinet.pipeline.alarms.machine import ABSENT, DOUBTFUL
from pvinet.pipeline.alarms.settings import Sections
from rulebased import ticks as t
from rulebased.cycles import ARTEFACT, CONDITION_MARKS, HFOV, TEMPO
from rulebased.kernels import kernel, subroutine
from rulebased.labels import CONDITIONS, RATE_HZ
from rulebased.ticks import NOT_QUITE_ZERO, TICK_S

# What the trends may make of a tick.
READABLE, FAULTY, OSCILLATING = range(3)

_MARKS = np.array([CONDITION_MARKS[name] for name in CONDITIONS])
# A mark may flicker. It counts while it has been set for most of the last few ticks.
_MARK_WEIGHT = np.array([0.6, 0.4, 0.25, 0.1, 0.12])
# To the signs a very large leak looks like drift. This much of the leak's mark settles it.
_LEAK_MARK_SHARE = 0.25
# The usual gap between efforts is the mean length of the gap that a moment falls into, over about this long. It is long
# if the patient hardly breathes, or if the detector misses efforts; silence means something only at several times that.
_GAP_MEMORY_S = 120.0
_GAPS_TO_APNOEA = 5.0
_WATCHED_AT_LEAST_S = 15.0
# Efforts that grow weak in sleep slip from the detector's sight one by one, whereas an apnoea stops them. So silence is
# in doubt if the rate over the last seconds (for newborns) had dwindled to a share of that over the last minutes; or if
# more than a share of those went by in gaps that are longer than the pauses of periodic breathing.
_LATELY_S, _EARLIER_S, _DWINDLED_SHARE = 10.0, 180.0, 0.55
_LONGEST_PAUSE_S, _PATCHY_SHARE, _HEAVIEST_GAP = 12.0, 0.1, 0.2
# An apnoea is over at this many efforts in a row, each within `_EFFORTS_APART_S` of the last.
_EFFORTS_TO_RESUME = 3
_EFFORTS_APART_S = 10.0
# Oscillation is ventilation, not water, once there has been no inflation for this long (in newborns).
_STEADY_S = 4.0
# From 72 inflations a minute on (the numbers are per tick), their edges and ringing are themselves a row of quick turns
# of pressure, up to this many each. From 120 on, the network takes them for water too.
_QUICK_INFLATIONS, _TURNS_OF_EDGES, _NO_PAUSES = 0.6, 8.0, 1.0
# An inflation that ends when flow falls is cut short by a blocked tube, and leaves only a brief nudge of pressure.
# A nudge reaches this far above the mean of its tick, and further than pressure dips below that.
_NUDGE_MBAR = {"neonatal": 0.12, "adult": 1.0}
_NUDGE_SKEW = 1.5
_NUDGES = 2


class _Limits(NamedTuple):
    marks_late_s: float
    ripple_break_s: float
    steady_s: float
    nudge_mbar: float
    lately_s: float
    apnoea_s: float
    faded_s: float
    no_breath_s: float
    breathing_per_min: float


_STATE = np.dtype(
    [
        *((name, np.float64, len(CONDITIONS)) for name in ("mark_share", "marked_s")),
        *((name, np.float64) for name in ("missing_s", "smooth_s", "effort_s", "judged_s", "gap_s", "watched_s")),
        *((name, np.float64) for name in ("in_a_row", "unread_s", "apnoeic", "nudges", "nudged")),
        *((name, np.float64) for name in ("rate_lately", "rate_earlier", "earlier_s", "patchy")),
    ]
)


class Conditions:
    """Follows one patient's ticks."""

    def __init__(self, settings: Sections, population: str) -> None:
        apnoea = settings["apnoea"]
        self._limits = _Limits(
            c.DETECTOR_DELAY_S[population],
            settings["circuit_water"]["break_s"],
            _STEADY_S * TEMPO[population],
            _NUDGE_MBAR[population],
            _LATELY_S * TEMPO[population],
            apnoea["wait_s"],
            max(apnoea["faded_s"], apnoea["wait_s"]),
            apnoea["no_breath_s"],
            apnoea["breathing_per_min"],
        )
        self._state = np.zeros(1, _STATE)
        self._state["smooth_s"] = np.inf

    def push(
        self, ticks: np.ndarray, signs: np.ndarray, marks: np.ndarray, tallies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evidence as ticks by alarms, `DOUBTFUL` for trends; and per tick `READABLE`, `FAULTY` or `OSCILLATING`."""
        evidence, quality = np.empty((len(ticks), m.COUNT)), np.empty(len(ticks), np.int64)
        _weigh(ticks, signs, marks, tallies, self._limits, self._state, evidence, quality)
        return evidence, quality


@kernel
def _weigh(
    ticks: np.ndarray,
    signs: np.ndarray,
    marks: np.ndarray,
    tallies: np.ndarray,
    limits: _Limits,
    states: np.ndarray,
    evidence: np.ndarray,
    quality: np.ndarray,
) -> None:
    state = states[0]
    shares, marked_s = state["mark_share"], state["marked_s"]
    for k in range(len(ticks)):
        sign, out, present = signs[k], evidence[k], ticks[k, t.PRESENT] > 0
        for alarm in range(m.COUNT):
            out[alarm] = DOUBTFUL
        state["missing_s"] = out[m.SIGNAL_LOST] = ABSENT if present else state["missing_s"] + TICK_S
        quality[k] = FAULTY
        if present:
            for condition in range(len(_MARKS)):
                is_set = 1.0 if marks[k] & _MARKS[condition] else 0.0
                shares[condition] += _MARK_WEIGHT[condition] * (is_set - shares[condition]) + NOT_QUITE_ZERO
                marked_s[condition] = marked_s[condition] + TICK_S if shares[condition] > 0.5 else 0.0
            oscillating = sign["steady_s"] >= limits.steady_s and (sign["oscillating_s"] > 0 or marks[k] & HFOV > 0)
            nudged_s = _nudged_s(ticks[k], sign, limits, state)
            quality[k] = _weigh_faults(sign, shares, marked_s, nudged_s, oscillating, limits, out)
            if quality[k] != FAULTY:
                _weigh_water(ticks[k], sign, marked_s, oscillating, limits, state, out)
        unread = quality[k] != READABLE or marks[k] & ARTEFACT > 0
        _weigh_apnoea(ticks[k, t.END_S], sign, tallies[k], unread, limits, state, out)
        if quality[k] == OSCILLATING:
            out[m.APNOEA] = out[m.NO_BREATH] = state["apnoeic"] = ABSENT


@subroutine
def _nudged_s(tick: np.ndarray, sign: Any, limits: _Limits, state: Any) -> float:
    """For how long flow has stood still although the ventilator keeps starting inflations."""
    above, below = tick[t.PRESSURE_HIGH] - tick[t.PRESSURE], tick[t.PRESSURE] - tick[t.PRESSURE_LOW]
    nudged = above > max(limits.nudge_mbar, _NUDGE_SKEW * below) and not tick[t.FLOW_RIPPLES] + tick[t.PRESSURE_RIPPLES]
    state["nudges"] = state["nudges"] + (nudged and not state["nudged"]) if sign["still_s"] > TICK_S else 0.0
    state["nudged"] = nudged
    return sign["still_s"] if state["nudges"] >= _NUDGES else 0.0


@subroutine
def _weigh_faults(
    sign: Any,
    shares: np.ndarray,
    marked_s: np.ndarray,
    nudged_s: float,
    oscillating: bool,
    limits: _Limits,
    out: np.ndarray,
) -> int:
    lost_s = max(sign["lost_s"], min(marked_s[m.DISCONNECTION], sign["sagging_s"]))
    if lost_s or sign["pouring_s"]:
        out[m.DISCONNECTION] = max(DOUBTFUL if sign["excused"] else lost_s, sign["pouring_s"] or DOUBTFUL)
        return FAULTY
    out[m.DISCONNECTION] = ABSENT
    marked = 0.0
    if marked_s[m.OBSTRUCTION] and not sign["stuck_s"] and not oscillating:
        marked = min(marked_s[m.OBSTRUCTION] + limits.marks_late_s, sign["weak_s"])
    blocked = max(sign["blocked_s"], 0.0 if sign["stuck_s"] or sign["offset_s"] else nudged_s)
    out[m.OBSTRUCTION] = max(blocked, marked if sign["uninflated_s"] < marked else 0.0)

    drifting = max(sign["drifting_s"], min(marked_s[m.FLOW_SENSOR_FAULT], sign["offset_s"]))
    if sign["mean_flow"] > 0 and shares[m.LARGE_LEAK] > max(_LEAK_MARK_SHARE, 2 * shares[m.FLOW_SENSOR_FAULT]):
        drifting = 0.0
    out[m.FLOW_SENSOR_FAULT] = max(sign["stuck_s"], nudged_s if sign["offset_s"] else 0.0, drifting)
    # Between two inflations nothing shows whether gas would move.
    if not out[m.OBSTRUCTION] and (sign["still_s"] or sign["weak_s"]):
        out[m.OBSTRUCTION] = DOUBTFUL
    if not out[m.FLOW_SENSOR_FAULT] and (sign["still_s"] or sign["one_way_s"]):
        out[m.FLOW_SENSOR_FAULT] = DOUBTFUL
    if out[m.OBSTRUCTION] > 0 or out[m.FLOW_SENSOR_FAULT] > 0:
        return FAULTY

    out[m.NO_BREATH] = sign["breathless_s"] if sign["breathless_s"] > limits.no_breath_s / 2 else ABSENT
    return OSCILLATING if oscillating else READABLE


@subroutine
def _weigh_water(
    tick: np.ndarray, sign: Any, marked_s: np.ndarray, oscillating: bool, limits: _Limits, state: Any, out: np.ndarray
) -> None:
    edges = _TURNS_OF_EDGES * sign["inflations"] if sign["inflations"] > _QUICK_INFLATIONS else 0.0
    hinted = tick[t.PRESSURE_RIPPLES] > edges or (marked_s[m.CIRCUIT_WATER] > 0 and sign["inflations"] < _NO_PAUSES)
    rippling = tick[t.FLOW_RIPPLES] > 0 or hinted
    state["smooth_s"] = 0.0 if rippling else state["smooth_s"] + TICK_S
    if oscillating or state["smooth_s"] > limits.ripple_break_s:
        out[m.CIRCUIT_WATER] = ABSENT
    elif rippling:
        out[m.CIRCUIT_WATER] = max(marked_s[m.CIRCUIT_WATER], TICK_S)


@subroutine
def _learn_gap(gap_s: float, efforts: float, limits: _Limits, state: Any) -> None:
    read_s = max(gap_s - state["unread_s"], 0.01)
    state["earlier_s"] = min(state["earlier_s"] + read_s, _EARLIER_S)
    weight, rate = min(read_s / state["earlier_s"], 1.0), efforts / read_s
    # One pause is no dwindling, however long.
    state["rate_lately"] += min(read_s / limits.lately_s, _HEAVIEST_GAP) * (rate - state["rate_lately"])
    state["rate_earlier"] += weight * (rate - state["rate_earlier"])
    state["patchy"] += weight * ((read_s > _LONGEST_PAUSE_S) - state["patchy"]) + NOT_QUITE_ZERO
    state["watched_s"] = min(state["watched_s"] + gap_s, _GAP_MEMORY_S)
    weight = min(gap_s / max(state["watched_s"], TICK_S), 1.0)
    state["gap_s"] += weight * (min(gap_s / efforts, 2 * _EFFORTS_APART_S) - state["gap_s"])


@subroutine
def _weigh_apnoea(
    now_s: float, sign: Any, tally: np.ndarray, unread: bool, limits: _Limits, state: Any, out: np.ndarray
) -> None:
    state["judged_s"] = max(state["judged_s"], tally[c.JUDGED_UNTIL] / RATE_HZ)
    state["unread_s"] += TICK_S * unread
    if tally[c.EFFORTS]:
        effort_s = tally[c.EFFORT_UNTIL] / RATE_HZ
        gap_s = effort_s - state["effort_s"]
        # Ripples can pass for efforts, and one apnoea must not make the next look usual.
        if 2 * state["unread_s"] < gap_s and out[m.CIRCUIT_WATER] == ABSENT and not state["apnoeic"]:
            _learn_gap(gap_s, tally[c.EFFORTS], limits, state)
        state["in_a_row"] = tally[c.EFFORTS] + state["in_a_row"] * (gap_s < _EFFORTS_APART_S)
        state["effort_s"], state["unread_s"] = effort_s, 0.0
        state["apnoeic"] *= state["in_a_row"] < _EFFORTS_TO_RESUME
    # Efforts become known only as their cycle ends, so time counts up to there, or for as long as nothing has moved.
    seen_s = now_s if sign["weak_s"] >= now_s - state["judged_s"] else state["judged_s"]
    silent_s = seen_s - state["effort_s"]
    was_breathing = state["watched_s"] >= _WATCHED_AT_LEAST_S and state["gap_s"] * limits.breathing_per_min <= 60
    faded = state["rate_lately"] < _DWINDLED_SHARE * state["rate_earlier"] or state["patchy"] > _PATCHY_SHARE
    unusual = silent_s >= max(limits.faded_s if faded else limits.apnoea_s, _GAPS_TO_APNOEA * state["gap_s"])
    if was_breathing and unusual and state["unread_s"] < silent_s / 2 and not unread:
        state["apnoeic"], out[m.APNOEA] = 1.0, now_s - state["effort_s"]
    else:
        out[m.APNOEA] = DOUBTFUL if state["apnoeic"] else ABSENT
