"""Which alarms a simulated recording calls for. Read from its noise-free physics; nothing here knows the alarms' code.

Faults of circuit and sensor are true because they were injected. Leak, apnoea, ventilation and asynchrony are true only
where the physics meets their condition, injected or not: volume guarantee may make up for stiff lungs, a passive infant
cannot become apnoeic, and a leak can grow by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rulebased.intervals import paint, runs
from rulebased.labels import ALARMS, INTERACTIONS, RATE_HZ, TRIGGER_FAULTS
from training.simulator import Simulation

DEADLINE_S = {
    "disconnection": 5,
    "obstruction": 8,
    "flow_sensor_fault": 15,
    "signal_lost": 5,
    "large_leak": 45,
    "circuit_water": 30,
    "apnoea": 30,
    "low_ventilation": 90,
    "high_ventilation": 90,
    "asynchrony_surge": 300,
}
# The level at which each trend is a condition, and how near to it a stretch is borderline.
LEVELS = {"large_leak": 0.5, "low_ventilation": 0.3, "high_ventilation": 0.3, "asynchrony_surge": 0.25}
MARGIN = 0.05
APNOEA_S, APNOEA_MARGIN_S = 20, 5
_BREATHING_PER_MIN = 15

_UNREADABLE = ("disconnection", "obstruction", "flow_sensor_fault", "signal_lost")
_INJECTED = (*_UNREADABLE, "circuit_water")
# A baseline is the mean of up to half an hour without injected faults, and needs two minutes.
_BASELINE_S = (120, 1800)

# `due`: must be raised. `consequence`: true, but part of another episode. The last two may be raised or not.
DUE, CONSEQUENCE, JUST_MET, NEARLY_MET = "due", "consequence", "just met", "nearly met"

Level = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Stretch:
    """The condition of `label` holds from `start_s`, and is at least borderline from `from_s` to `end_s`."""

    label: str
    status: str
    from_s: float
    start_s: float
    end_s: float
    cause: str = "by itself"


def true_stretches(sim: Simulation, breaths: pd.DataFrame) -> list[Stretch]:
    """All true and borderline stretches of a newborn's recording. `breaths` is `sim.breaths`."""
    injected = [
        Stretch(e.label, DUE, e.start / RATE_HZ, e.start / RATE_HZ, e.end / RATE_HZ, e.cause)
        for e in sim.episodes
        if e.label in ALARMS
    ]
    seconds = len(sim.flow) // RATE_HZ
    readable = ~_covered([fault for fault in injected if fault.label in _UNREADABLE], seconds)
    found = _apnoeas(sim)
    for label, level in _levels(sim, breaths, readable, ~_covered(injected, seconds)).items():
        found += _trend(label, level, readable, [int(fault.start_s) for fault in injected])
    stretches = [fault for fault in injected if fault.label in _INJECTED] + [_blame(s, injected) for s in found]
    return _one_per_cause(stretches, injected)


def _covered(stretches: list[Stretch], seconds: int) -> np.ndarray:
    return paint(np.array([(s.start_s, s.end_s + 1) for s in stretches], int).reshape(-1, 2), seconds)


def _ahead(values: np.ndarray, window: int) -> np.ndarray:
    """For each second, the sum over the window that starts there; NaN where that would pass the end."""
    total = np.concatenate([[0], np.cumsum(values)])
    return np.concatenate([total[window:] - total[:-window], np.full(window - 1, np.nan)])[: len(values)]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)


def _levels(sim: Simulation, breaths: pd.DataFrame, readable: np.ndarray, calm: np.ndarray) -> dict[str, Level]:
    """Per trend, a function from a window's length to the level over the window that starts at each second."""
    seconds = len(readable)

    def per_second(values: np.ndarray) -> np.ndarray:
        return values[: seconds * RATE_HZ].reshape(seconds, RATE_HZ).sum(axis=1)

    def counted(weights: np.ndarray) -> np.ndarray:
        return np.bincount(breaths.start_s.to_numpy(int), weights, seconds + 1)[:seconds]

    def over(above: np.ndarray, below: np.ndarray, window: int) -> np.ndarray:
        return _ratio(_ahead(above * readable, window), _ahead(below * readable, window))

    def usual(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        sums = [np.cumsum(values * calm) for values in (above, below, np.ones(seconds))]
        above, below, known_s = (s - np.pad(s, (_BASELINE_S[1], 0))[:seconds] for s in sums)
        return _ratio(above, below * (known_s >= _BASELINE_S[0]))

    # Gas that a catheter takes is no leak.
    suction = paint(
        np.array([(e.start, e.end) for e in sim.episodes if e.cause == "suction"], int).reshape(-1, 2), len(sim.flow)
    )
    flow = np.where(suction, 0, sim.physics.flow)
    inflow, outflow = (per_second(np.maximum(sign * flow, 0)) for sign in (1, -1))
    moved, time = per_second(np.abs(sim.physics.lung_flow)), np.ones(seconds)
    cycles = counted(np.ones(len(breaths)))
    flagged = [counted(breaths[list(labels)].to_numpy().any(axis=1)) for labels in (INTERACTIONS, TRIGGER_FAULTS)]
    return {
        "large_leak": lambda window: 1 - over(outflow, inflow, window),
        "low_ventilation": lambda window: 1 - _ratio(over(moved, time, window), usual(moved, time)),
        "high_ventilation": lambda window: _ratio(over(moved, time, window), usual(moved, time)) - 1,
        "asynchrony_surge": lambda window: np.fmax(*(over(f, cycles, window) - usual(f, cycles) for f in flagged)),
    }


def _trend(label: str, level: Level, readable: np.ndarray, steps: list[int]) -> list[Stretch]:
    """A trend's condition is met where each third of its deadline is at the level, and clearly so a margin beyond."""
    whole = DEADLINE_S[label]
    third = whole // 3
    at_level = level(third) >= LEVELS[label]
    met = (_ahead(readable, whole) == whole) & at_level & np.roll(at_level, -third) & np.roll(at_level, -2 * third)
    clear = met & (level(whole) >= LEVELS[label] + MARGIN)
    near = np.flatnonzero(level(2 * third) >= LEVELS[label] - MARGIN)
    stretches = []
    for first, last in runs(paint(np.column_stack([near, near + 2 * third]), len(readable))).tolist():
        status, start = NEARLY_MET, first
        if clear[first:last].any():
            status, start = DUE, first + int(clear[first:last].argmax())
            while start > first and met[start - 1]:
                start -= 1
            # A window meets its level a little before the step that it reaches into, so it must still do so after it.
            step = min((at for at in steps if start < at <= start + third), default=start)
            status = DUE if met[step:last].any() else JUST_MET
        elif met[first:last].any():
            status, start = JUST_MET, first + int(met[first:last].argmax())
        stretches.append(Stretch(label, status, first, start, last))
    return stretches


def _apnoeas(sim: Simulation) -> list[Stretch]:
    onsets = runs(sim.physics.effort > 0)[:, 0] / RATE_HZ
    stretches = []
    for start, end in (runs(sim.physics.effort == 0) / RATE_HZ).tolist():
        if end - start >= APNOEA_S - APNOEA_MARGIN_S and start > 0:
            breathing = np.count_nonzero((onsets > start - 60) & (onsets < start)) >= _BREATHING_PER_MIN
            met = DUE if end - start >= APNOEA_S + APNOEA_MARGIN_S else JUST_MET
            status = met if breathing and end - start >= APNOEA_S else NEARLY_MET
            stretches.append(Stretch("apnoea", status, start, start, end))
    return stretches


def _during(stretch: Stretch, fault: Stretch) -> bool:
    """Whether a condition began with a fault: most of the time in which it had to be raised lies within that."""
    return fault.start_s - DEADLINE_S[stretch.label] / 2 <= stretch.start_s < fault.end_s


def _blame(stretch: Stretch, injected: list[Stretch]) -> Stretch:
    for fault in injected:
        if _during(stretch, fault):
            start_s = stretch.start_s if stretch.label == "apnoea" else max(stretch.start_s, fault.start_s)
            return replace(stretch, start_s=start_s, cause=fault.cause)
    return stretch


def _one_per_cause(stretches: list[Stretch], injected: list[Stretch]) -> list[Stretch]:
    """Of conditions that begin together, one is due: the one that was injected, or else the first of `ALARMS`."""
    intended = {(fault.cause, fault.label) for fault in injected}
    kept: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda s: ((s.cause, s.label) not in intended, ALARMS.index(s.label))):
        explained = any(
            other.status == DUE
            and other.label != stretch.label
            and _during(stretch, other)
            and (stretch.cause == other.cause != "by itself" or stretch.start_s < other.start_s + 90)
            for other in kept
        )
        unintended = (stretch.cause, stretch.label) not in intended
        kept.append(
            replace(stretch, status=CONSEQUENCE) if stretch.status == DUE and explained and unintended else stretch
        )
    return sorted(kept, key=lambda s: s.start_s)
