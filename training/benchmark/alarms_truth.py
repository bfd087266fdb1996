"""Which alarms a simulated recording calls for. Read from its noise-free physics; nothing here knows the alarms' code.

Faults of circuit and sensor are true because they were injected. Leak, apnoea, ventilation and asynchrony are true only
where the physics meets their condition, injected or not: volume guarantee may make up for stiff lungs, a passive infant
cannot become apnoeic, and a leak can grow by itself. Ventilation and asynchrony also swing in a well infant, so they
count only under an injected fault, and are due only where that fault is what takes them outside the infant's swings.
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
_SWINGING = ("low_ventilation", "high_ventilation", "asynchrony_surge")
# A baseline is the median minute of up to half an hour without injected faults, and needs two minutes. Ordinary swings
# reach as far as all but this share of those minutes do.
_BASELINE_S, _UNUSUAL_SHARE = (120, 1800), 0.1
_BY_ITSELF = "by itself"
_ONLY_CAUSES = {"large_leak": "leak", "high_ventilation": "softening"}

# `due`: must be raised. `consequence`: true, but part of another episode. The last two may be raised or not.
DUE, CONSEQUENCE, JUST_MET, NEARLY_MET = "due", "consequence", "just met", "nearly met"

# From the length of a window to a value for the window that starts at each second.
Level = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Stretch:
    """The condition of `label` holds from `start_s`, and is at least borderline from `from_s` to `end_s`."""

    label: str
    status: str
    from_s: float
    start_s: float
    end_s: float
    cause: str = _BY_ITSELF


def true_stretches(sim: Simulation, breaths: pd.DataFrame, well: Simulation | None = None) -> list[Stretch]:
    """All true and borderline stretches of a newborn's recording.

    `breaths` is `sim.breaths`. `well` is the same infant, with the same swings of drive, but without the faults.
    """
    injected = [
        Stretch(e.label, DUE, e.start / RATE_HZ, e.start / RATE_HZ, e.end / RATE_HZ, e.cause)
        for e in sim.episodes
        if e.label in ALARMS
    ]
    seconds = len(sim.flow) // RATE_HZ
    readable = ~_covered([fault for fault in injected if fault.label in _UNREADABLE], seconds)
    calm, steps = ~_covered(injected, seconds), [int(fault.start_s) for fault in injected]
    measures = _measures(sim, breaths, readable)
    unharmed = _measures(well, well.breaths, np.ones(seconds, bool)) if well else None
    found = _apnoeas(sim) + _trend("large_leak", measures["leak"], None, readable, steps)
    for label in _SWINGING:
        found += _trend(label, *_changes(label, measures, unharmed, calm), readable, steps)
    blamed = [_blame(stretch, injected) for stretch in found]
    stretches = [fault for fault in injected if fault.label in _INJECTED]
    stretches += [stretch for stretch in blamed if stretch.label not in _SWINGING or stretch.cause != _BY_ITSELF]
    return [_demote(stretch) for stretch in _one_per_cause(stretches, injected)]


def _covered(stretches: list[Stretch], seconds: int) -> np.ndarray:
    return paint(np.array([(s.start_s, s.end_s + 1) for s in stretches], int).reshape(-1, 2), seconds)


def _ahead(values: np.ndarray, window: int) -> np.ndarray:
    """For each second, the sum over the window that starts there; NaN where that would pass the end."""
    total = np.concatenate([[0], np.cumsum(values)])
    return np.concatenate([total[window:] - total[:-window], np.full(window - 1, np.nan)])[: len(values)]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)


def _measures(sim: Simulation, breaths: pd.DataFrame, readable: np.ndarray) -> dict[str, Level]:
    seconds = len(readable)

    def per_second(values: np.ndarray) -> np.ndarray:
        return values[: seconds * RATE_HZ].reshape(seconds, RATE_HZ).sum(axis=1)

    def counted(weights: np.ndarray) -> np.ndarray:
        return np.bincount(breaths.start_s.to_numpy(int), weights, seconds + 1)[:seconds]

    def over(above: np.ndarray, below: np.ndarray, window: int) -> np.ndarray:
        return _ratio(_ahead(above * readable, window), _ahead(below * readable, window))

    # Gas that a catheter takes is no leak.
    suction = paint(
        np.array([(e.start, e.end) for e in sim.episodes if e.cause == "suction"], int).reshape(-1, 2), len(sim.flow)
    )
    flow = np.where(suction, 0, sim.physics.flow)
    inflow, outflow = (per_second(np.maximum(sign * flow, 0)) for sign in (1, -1))
    moved, time = per_second(np.abs(sim.physics.lung_flow)), np.ones(seconds)
    cycles = counted(np.ones(len(breaths)))
    interacting, faulty = (counted(breaths[list(of)].to_numpy().any(axis=1)) for of in (INTERACTIONS, TRIGGER_FAULTS))
    return {
        "leak": lambda window: 1 - over(outflow, inflow, window),
        "volume": lambda window: over(moved, time, window),
        "interacting": lambda window: over(interacting, cycles, window),
        "faulty": lambda window: over(faulty, cycles, window),
    }


def _changes(
    label: str, measures: dict[str, Level], unharmed: dict[str, Level] | None, calm: np.ndarray
) -> tuple[Level, np.ndarray]:
    """A trend's change from the baseline; and where that is outside the ordinary swings, and the fault's doing."""
    names = ("interacting", "faulty") if label == "asynchrony_surge" else ("volume",)

    def change(now: np.ndarray, before: np.ndarray) -> np.ndarray:
        if label == "asynchrony_surge":
            return now - before
        return (_ratio(now, before) - 1) * (-1 if label == "low_ventilation" else 1)

    usual, unusual = {}, np.zeros(len(calm), bool)
    for name in names:
        minutes = pd.Series(np.where(_ahead(calm, 60) == 60, measures[name](60), np.nan)).shift(60)
        past = minutes.rolling(_BASELINE_S[1], min_periods=_BASELINE_S[0] - 60)
        edge = past.quantile(_UNUSUAL_SHARE if label == "low_ventilation" else 1 - _UNUSUAL_SHARE).to_numpy()
        usual[name], now = past.median().to_numpy(), measures[name](DEADLINE_S[label])
        caused = change(now, unharmed[name](DEADLINE_S[label])) >= LEVELS[label] if unharmed else True
        unusual |= (change(now, edge) >= MARGIN) & caused
    return lambda window: np.fmax.reduce([change(measures[name](window), usual[name]) for name in names]), unusual


def _trend(
    label: str, level: Level, unusual: np.ndarray | None, readable: np.ndarray, steps: list[int]
) -> list[Stretch]:
    """A trend's condition is met where each third of its deadline is at the level, and clearly so a margin beyond."""
    whole = DEADLINE_S[label]
    third = whole // 3
    at_level = level(third) >= LEVELS[label]
    met = (_ahead(readable, whole) == whole) & at_level & np.roll(at_level, -third) & np.roll(at_level, -2 * third)
    met &= True if unusual is None else unusual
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


def _demote(stretch: Stretch) -> Stretch:
    """A leak that only smaller breaths lift over its level, or ventilation that own breathing lifts, is no fault."""
    demoted = stretch.status == DUE and stretch.cause != _ONLY_CAUSES.get(stretch.label, stretch.cause)
    return replace(stretch, status=JUST_MET) if demoted else stretch


def _one_per_cause(stretches: list[Stretch], injected: list[Stretch]) -> list[Stretch]:
    """Of conditions that begin together, one is due: the one that was injected, or else the first of `ALARMS`."""
    intended = {(fault.cause, fault.label) for fault in injected}
    kept: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda s: ((s.cause, s.label) not in intended, ALARMS.index(s.label))):
        explained = any(
            other.status == DUE
            and other.label != stretch.label
            and _during(stretch, other)
            and (stretch.cause == other.cause != _BY_ITSELF or stretch.start_s < other.start_s + 90)
            for other in kept
        )
        unintended = (stretch.cause, stretch.label) not in intended
        kept.append(
            replace(stretch, status=CONSEQUENCE) if stretch.status == DUE and explained and unintended else stretch
        )
    return sorted(kept, key=lambda s: s.start_s)
