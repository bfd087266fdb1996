"""Episodes that interrupt ordinary ventilation: artefacts, the faults that alarms are for, and oscillation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvinet.options import check_choice
from rulebased.labels import RATE_HZ
from training.simulator.course import Course, leak_conductance, wander
from training.simulator.patient import ML_PER_S, Patient

Rng = np.random.Generator


@dataclass(frozen=True)
class Episode:
    """Samples `start` to `end` were under the influence of `cause`."""

    start: int
    end: int
    cause: str
    label: str


@dataclass(frozen=True)
class Cause:
    """A kind of episode: what it is labelled, how long it lasts, and what it does to a stretch of the course."""

    label: str
    duration_s: tuple[float, float]
    apply: Callable[[Course, Patient, Rng], None]


def _fade(course: Course, seconds: float) -> np.ndarray:
    """1 over the stretch, but for a ramp at each end."""
    at = np.arange(1, len(course.drive) + 1)
    return np.minimum(np.minimum(at, at[::-1]) / (seconds * RATE_HZ), 1)


def _cough(course: Course, patient: Patient, rng: Rng) -> None:
    bursts = np.maximum(wander(rng, len(course.drive), 0.08 * patient["tempo"]) + 0.4, -0.5)
    course.body_noise[:] -= rng.uniform(0.8, 2) * patient["recoil_mbar"] * bursts * _fade(course, 0.05)


def _suction(course: Course, patient: Patient, rng: Rng) -> None:
    roughness = 1 + rng.uniform(0.1, 0.5) * wander(rng, len(course.drive), 0.05 * patient["tempo"])
    course.suction[:] = rng.uniform(0.25, 1) * patient["typical_flow_ml_per_s"] * roughness * _fade(course, 0.1)
    course.blockage[:] = rng.uniform(0, 2)


def _burst(course: Course, patient: Patient, rng: Rng) -> None:
    """A catheter fills the tube and drains the circuit, so the ventilator triggers again as soon as it may."""
    fade = _fade(course, 0.15)
    course.stiffness[:] *= 1 + rng.uniform(1, 5) * fade
    course.suction[:] = rng.uniform(0.4, 1.3) * patient["typical_flow_ml_per_s"] * fade
    course.chatter_s[:] = rng.uniform(0.09, 0.16)


def _handling(course: Course, patient: Patient, rng: Rng) -> None:
    n, fade = len(course.drive), _fade(course, 0.05)
    course.circuit_noise[:] += rng.uniform(0.3, 2) * wander(rng, n, 0.05 * patient["tempo"]) * fade
    course.sensor_offset[:] += rng.uniform(0.3, 0.7) * _typical_flow(patient) * wander(rng, n, 0.06) * fade


def _disconnection(course: Course, patient: Patient, rng: Rng) -> None:
    fade = _fade(course, rng.uniform(0.03, 0.4))
    course.open_circuit[:] = rng.uniform(0.88, 1) * fade
    if rng.random() < 0.6:  # the flow sensor stays with the circuit and measures the escaping gas
        course.spill[:] = rng.uniform(0.5, 3) * fade
        if rng.random() < 0.3:  # a blower keeps up some pressure against the open hose
            course.open_circuit[:] = rng.uniform(0.65, 0.88) * fade


def _obstruction(course: Course, patient: Patient, rng: Rng) -> None:
    course.blockage[:] = np.exp(rng.uniform(np.log(40), np.log(2000))) * _fade(course, rng.uniform(0.1, 1)) ** 3


def _flat_sensor(course: Course, patient: Patient, rng: Rng) -> None:
    course.sensor_gain[:] = course.sensor_offset[:] = 0


def _stuck_sensor(course: Course, patient: Patient, rng: Rng) -> None:
    course.sensor_gain[:] = 0
    course.sensor_offset[:] = rng.choice([-1, 1]) * rng.uniform(0.2, 1) * _typical_flow(patient)


def _drifting_sensor(course: Course, patient: Patient, rng: Rng) -> None:
    drift = rng.choice([-1, 1]) * rng.uniform(0.5, 1.5) * _typical_flow(patient)
    course.sensor_offset[:] += drift * _fade(course, rng.uniform(1, 4))


def _leak(course: Course, patient: Patient, rng: Rng) -> None:
    wanted = leak_conductance(patient, rng.uniform(0.62, 0.9))
    course.leak[:] += np.maximum(wanted - course.leak, 0) * _fade(course, rng.uniform(0.5, 3))


def _water(course: Course, patient: Patient, rng: Rng) -> None:
    n = len(course.drive)
    # It sloshes more slowly in an adult's wide hoses.
    frequency_hz = rng.uniform(4, 13) / patient["tempo"] ** 0.7
    angle = 2 * np.pi * np.cumsum(frequency_hz * (1 + 0.15 * wander(rng, n, 0.3))) / RATE_HZ
    size_mbar = rng.uniform(0.07, 0.3) * patient["typical_flow_ml_per_s"] * patient["resistance_mbar_s_per_ml"]
    course.circuit_noise[:] += 0.7 * size_mbar * np.sin(angle) * np.exp(0.3 * wander(rng, n, 0.4)) * _fade(course, 0.5)


def _apnoea(course: Course, patient: Patient, rng: Rng) -> None:
    course.drive[:] = 0


def _stiffening(course: Course, patient: Patient, rng: Rng) -> None:
    course.stiffness[:] *= 1 + rng.uniform(1.5, 4) * _fade(course, 3)


def _splinting(course: Course, patient: Patient, rng: Rng) -> None:
    fade = _fade(course, 1)
    course.splint[:] = rng.uniform(0.3, 0.8) * patient["recoil_mbar"] * fade
    course.stiffness[:] *= 1 + rng.uniform(2, 5) * fade


def _tachypnoea(course: Course, patient: Patient, rng: Rng) -> None:
    fade = _fade(course, 3)
    course.pace[:] *= 1 + rng.uniform(0.4, 0.8) * fade
    course.drive[:] *= 1 + rng.uniform(0.4, 1) * fade


def _softening(course: Course, patient: Patient, rng: Rng) -> None:
    """The lung opens, as after surfactant."""
    course.stiffness[:] /= 1 + rng.uniform(0.8, 2) * _fade(course, 5)


def _deaf_trigger(course: Course, patient: Patient, rng: Rng) -> None:
    course.deafness[:] = rng.uniform(0.25, 0.5) * _typical_flow(patient) / patient["trigger_l_per_min"]


def _in_the_sensors(course: Course, patient: Patient, rng: Rng) -> None:
    """Nothing happens to the patient: the sensors drop the samples, zero themselves or hold a value."""


def _typical_flow(patient: Patient) -> float:
    return patient["typical_flow_ml_per_s"] / ML_PER_S


ARTEFACTS = {
    "cough": Cause("artefact", (0.8, 4), _cough),
    "suction": Cause("artefact", (3, 10), _suction),
    "handling": Cause("artefact", (1, 6), _handling),
    "dropout": Cause("gap", (0.1, 2), _in_the_sensors),
    "burst": Cause("artefact", (1, 5), _burst),
    "zeroing": Cause("artefact", (1.2, 3), _in_the_sensors),
    "held": Cause("artefact", (3, 18), _in_the_sensors),
}

FAULTS = {
    "disconnection": Cause("disconnection", (8, 60), _disconnection),
    "obstruction": Cause("obstruction", (12, 60), _obstruction),
    "flat_sensor": Cause("flow_sensor_fault", (25, 90), _flat_sensor),
    "stuck_sensor": Cause("flow_sensor_fault", (25, 90), _stuck_sensor),
    "drifting_sensor": Cause("flow_sensor_fault", (25, 90), _drifting_sensor),
    "signal_lost": Cause("signal_lost", (8, 60), _in_the_sensors),
    "leak": Cause("large_leak", (70, 200), _leak),
    "water": Cause("circuit_water", (45, 180), _water),
    "apnoea": Cause("apnoea", (35, 90), _apnoea),
    "stiffening": Cause("low_ventilation", (130, 300), _stiffening),
    "splinting": Cause("low_ventilation", (130, 200), _splinting),
    "softening": Cause("high_ventilation", (130, 300), _softening),
    "tachypnoea": Cause("", (130, 300), _tachypnoea),  # the infant's own breathing is no alarm, so it has no label
    "deaf_trigger": Cause("asynchrony_surge", (400, 600), _deaf_trigger),
}


def plan_episodes(course: Course, patient: Patient, first: int, rng: Rng) -> list[Episode]:
    """Apply random episodes, none overlapping, to the course from sample `first` on."""
    faults, artefacts = (
        _chosen("fault", patient["faults"], FAULTS),
        _chosen("artefact", patient["artefacts"], ARTEFACTS),
    )
    episodes = _plan_oscillation(course, patient, first, rng)
    for causes, per_hour, scale, quiet_s in (
        (faults, patient["faults_per_hour"], patient["fault_length"], patient["quiet_s"]),
        (artefacts, patient["artefacts_per_hour"], patient["artefact_length"], 1),
    ):
        end = first
        while per_hour:
            name = str(rng.choice(list(causes)))
            start = end + round(RATE_HZ * (quiet_s + rng.exponential(max(3600 / per_hour - quiet_s, 1))))
            end = start + round(RATE_HZ * scale * rng.uniform(*causes[name].duration_s))
            if end > len(course.drive):
                break
            if all(end < other.start or start > other.end for other in episodes):
                causes[name].apply(Course(*(array[start:end] for array in course)), patient, rng)
                episodes.append(Episode(start, end, name, causes[name].label))
    return sorted((episode for episode in episodes if episode.label), key=lambda episode: episode.start)


def _chosen(kind: str, names: str, causes: dict[str, Cause]) -> dict[str, Cause]:
    chosen = list(causes) if names == "all" else names.split(";")
    for name in chosen:
        check_choice(kind, name, tuple(causes))
    return {name: causes[name] for name in chosen}


def _plan_oscillation(course: Course, patient: Patient, first: int, rng: Rng) -> list[Episode]:
    length = round(patient["hfov_share"] * (len(course.drive) - first))
    if length == 0:
        return []
    start = int(rng.integers(first, len(course.drive) - length + 1))
    stretch = slice(start, start + length)
    course.hfov_hz[stretch] = rng.uniform(5, 20)
    course.hfov_amplitude[stretch] = np.exp(rng.uniform(np.log(6), np.log(45)))
    course.hfov_harmonic[stretch] = rng.uniform(0, 0.3)
    return [Episode(start, start + length, "oscillation", "hfov")]
