"""The state machine that turns evidence into episodes. Each alarm goes through it on its own:

    quiet --present--> pending --present, and has lasted wait_s--> sounding --absent for clear_s--> quiet
                          |  absent: back to quiet
                          +--> explained by another alarm: stays pending until that one has been over for wait_s

Evidence between the levels that raise and clear an alarm is `DOUBTFUL`, and changes nothing: that is the hysteresis.
An alarm whose condition comes back within `recurring_s` of its last episode takes that long to clear, not `clear_s`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rulebased.kernels import kernel, subroutine
from rulebased.labels import ALARMS
from rulebased.ticks import TICK_S

(
    DISCONNECTION,
    OBSTRUCTION,
    FLOW_SENSOR_FAULT,
    LARGE_LEAK,
    CIRCUIT_WATER,
    SIGNAL_LOST,
    APNOEA,
    LOW_VENTILATION,
    HIGH_VENTILATION,
    ASYNCHRONY_SURGE,
    NO_BREATH,
) = range(11)
# Apnoea without inflations is an alarm of its own here, so that it sounds anew when a harmless apnoea turns into it.
LABELS = (*ALARMS, "apnoea")
COUNT = len(LABELS)

# Evidence is the number of seconds for which a condition is known to have held, or one of these.
ABSENT, DOUBTFUL = 0.0, -1.0

QUIET, PENDING, SOUNDING = range(3)
RAISED, RECURRED, ENDED = range(3)

_TRENDS = (LOW_VENTILATION, HIGH_VENTILATION, ASYNCHRONY_SURGE)
# What else each cause brings about.
_CONSEQUENCES = {
    DISCONNECTION: (OBSTRUCTION, FLOW_SENSOR_FAULT, NO_BREATH, LARGE_LEAK, CIRCUIT_WATER, APNOEA, *_TRENDS),
    OBSTRUCTION: (FLOW_SENSOR_FAULT, NO_BREATH, LARGE_LEAK, CIRCUIT_WATER, APNOEA, *_TRENDS),
    FLOW_SENSOR_FAULT: (LARGE_LEAK, CIRCUIT_WATER, APNOEA, *_TRENDS),
    NO_BREATH: (LARGE_LEAK, APNOEA, *_TRENDS),
    LARGE_LEAK: _TRENDS,
    CIRCUIT_WATER: (APNOEA, *_TRENDS),
    APNOEA: _TRENDS,
    LOW_VENTILATION: (ASYNCHRONY_SURGE,),
    HIGH_VENTILATION: (ASYNCHRONY_SURGE,),
}
_EXPLAINS = np.array([[other in _CONSEQUENCES.get(cause, ()) for other in range(COUNT)] for cause in range(COUNT)])
# Nothing else can be read under these. Any other cause explains only what began with it: a leak that has been there
# for an hour must not hide lungs that stiffen now.
_BLINDING = np.isin(np.arange(COUNT), (DISCONNECTION, OBSTRUCTION, FLOW_SENSOR_FAULT, NO_BREATH))
_TOGETHER_S = 90.0

# `cause_s` and `sounded_s` are the start of the latest episode and the last time that its condition had not cleared.
_TIMES = ("start_s", "absent_s", "clear_s", "cause_s", "sounded_s", "ended_s")
_STATE = np.dtype([("stage", np.int64), *((name, float) for name in _TIMES)])


class Machine:
    """One patient's alarm states."""

    def __init__(self, settings: Mapping[str, Mapping[str, Any]]) -> None:
        sections = [settings[label] for label in LABELS]
        waits = [section["wait_s"] for section in sections]
        waits[NO_BREATH] = settings["apnoea"]["no_breath_s"]
        self._wait_s = np.where([section["enabled"] for section in sections], waits, np.inf)
        self._clear_s = np.array([section["clear_s"] for section in sections])
        self._recurring_s = np.array([section.get("recurring_s", 0.0) for section in sections])
        self._states = np.zeros(COUNT, _STATE)
        self._states["sounded_s"] = self._states["ended_s"] = -np.inf

    def push(self, end_s: np.ndarray, evidence: np.ndarray, innocent: np.ndarray) -> list[tuple[int, int, int, float]]:
        """Take in ticks by alarms of evidence. Returns (tick, alarm, change, when its condition began).

        `innocent` has, per tick, a bit for each alarm that is itself more consequence than cause, and explains nothing.
        """
        changes = np.empty((evidence.size, 4))
        count = _run(evidence, end_s, innocent, self._wait_s, self._clear_s, self._recurring_s, self._states, changes)
        return [(int(k), int(alarm), int(change), start_s) for k, alarm, change, start_s in changes[:count].tolist()]

    def reset(self, alarm: int) -> None:
        self._states["stage"][alarm] = QUIET


@kernel
def _run(
    evidence: np.ndarray,
    end_s: np.ndarray,
    innocent: np.ndarray,
    wait_s: np.ndarray,
    clear_s: np.ndarray,
    recurring_s: np.ndarray,
    states: np.ndarray,
    changes: np.ndarray,
) -> int:
    count = 0
    for k in range(len(evidence)):
        now_s = end_s[k]
        for alarm in range(COUNT):
            state, held_s = states[alarm], evidence[k, alarm]
            if state["stage"] == SOUNDING:
                if state["absent_s"] < clear_s[alarm]:
                    state["sounded_s"] = now_s
                state["absent_s"] = 0.0 if held_s > 0 else state["absent_s"] + TICK_S * (held_s == ABSENT)
                if state["absent_s"] >= state["clear_s"]:
                    state["stage"], state["ended_s"] = QUIET, now_s
                    count = _note(changes, count, k, alarm, ENDED, state["start_s"])
            elif held_s == ABSENT:
                state["stage"] = QUIET
            elif held_s > 0:
                if state["stage"] == QUIET:
                    state["stage"], state["start_s"] = PENDING, now_s
                state["start_s"] = min(state["start_s"], now_s - held_s)
                since_s = now_s - wait_s[alarm]
                if state["start_s"] <= since_s and not _is_explained(alarm, since_s, innocent[k], states):
                    state["stage"], state["absent_s"] = SOUNDING, 0.0
                    state["cause_s"], state["sounded_s"] = state["start_s"], now_s
                    if alarm == NO_BREATH:
                        states[APNOEA]["stage"] = QUIET
                    again = recurring_s[alarm] > max(state["start_s"] - state["ended_s"], clear_s[alarm])
                    state["clear_s"] = recurring_s[alarm] if again else clear_s[alarm]
                    count = _note(changes, count, k, alarm, RECURRED if again else RAISED, state["start_s"])
    return count


@subroutine
def _note(changes: np.ndarray, count: int, tick: int, alarm: int, change: int, start_s: float) -> int:
    changes[count, 0], changes[count, 1], changes[count, 2], changes[count, 3] = tick, alarm, change, start_s
    return count + 1


@subroutine
def _is_explained(alarm: int, since_s: float, innocent: int, states: np.ndarray) -> bool:
    """Whether an alarm that brings this one about has sounded since `since_s`."""
    for cause in range(COUNT):
        together = _BLINDING[cause] or states[alarm]["start_s"] - states[cause]["cause_s"] < _TOGETHER_S
        if _EXPLAINS[cause, alarm] and states[cause]["sounded_s"] > since_s and together and not innocent >> cause & 1:
            return True
    return False
