"""What happens to a patient over time, as one array per influence on the loop."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from rulebased.labels import RATE_HZ
from training.simulator.patient import ML_PER_S, USUAL_TRIGGER_L_PER_MIN, Patient
from training.simulator.swings import add_swings

_FULL_SIZE_KG = 1.5


class Course(NamedTuple):
    """Per-sample influences. Episodes change these arrays in place."""

    drive: np.ndarray  # scales efforts; 0 is apnoea
    pace: np.ndarray  # scales the rate of efforts
    splint: np.ndarray  # mbar of sustained expiratory muscle tone
    push_ripple: np.ndarray  # scales expiratory pushes
    stiffness: np.ndarray  # scales elastance
    body_noise: np.ndarray  # mbar on the lung: heartbeat, tremor, cough
    leak: np.ndarray  # mL/s per mbar, around the tube
    blockage: np.ndarray  # added resistance, in multiples of the patient's own
    suction: np.ndarray  # mL/s taken from the trachea
    open_circuit: np.ndarray  # share of the pressure that is lost
    spill: np.ndarray  # gas lost through the flow sensor, in typical peak flows
    circuit_noise: np.ndarray  # mbar: valves, water
    deafness: np.ndarray  # scales the trigger threshold
    support: np.ndarray  # scales the inflating pressure
    chatter_s: np.ndarray  # above 0, every inflation overshoots and is cut off after this time
    sensor_gain: np.ndarray
    sensor_offset: np.ndarray  # L/min
    hfov_hz: np.ndarray  # 0 during conventional ventilation
    hfov_amplitude: np.ndarray  # mbar, peak to peak
    hfov_harmonic: np.ndarray


def quiet_course(patient: Patient, n: int, rng: np.random.Generator) -> Course:
    """A course with ordinary variability and no episode."""
    ones = {"drive", "pace", "stiffness", "push_ripple", "deafness", "support", "sensor_gain"}
    course = Course(*(np.full(n, float(name in ones)) for name in Course._fields))
    tempo = patient["tempo"]
    trigger_mbar = USUAL_TRIGGER_L_PER_MIN[patient["population"]] * ML_PER_S * patient["resistance_mbar_s_per_ml"]
    # A small heart and chest move little gas.
    trigger_mbar *= min(patient["weight_kg"] / _FULL_SIZE_KG, 1)
    # Sleep state and handling move drive and rate over minutes.
    course.drive[:] = np.exp(0.5 * patient["effort_variability"] * wander(rng, n, 120))
    course.pace[:] = np.exp(0.4 * patient["rhythm_variability"] * wander(rng, n, 90))
    course.leak[:] = leak_conductance(patient, patient["leak"])
    course.leak[:] *= np.exp(patient["leak_variability"] * wander(rng, n, 8))
    course.circuit_noise[:] = min(patient["valve_noise_mbar"], 0.2 * trigger_mbar) * wander(rng, n, 0.04 * tempo)
    course.sensor_offset[:] = patient["flow_offset_l_per_min"] * (1 + 0.3 * wander(rng, n, 300))
    _add_restlessness(course, patient, rng)
    if patient["tremor"]:
        course.body_noise[:] = patient["tremor"] * trigger_mbar * wander(rng, n, 0.15 * tempo)
    if patient["heartbeat_flow"]:
        size_mbar = patient["heartbeat_flow"] * trigger_mbar
        angle = 2 * np.pi * np.cumsum(patient["heart_rate_per_min"] / 60 * (1 + 0.03 * wander(rng, n, 3))) / RATE_HZ
        course.body_noise[:] += size_mbar * (
            np.sin(angle) + rng.uniform(0, 0.6) * np.sin(2 * angle + rng.uniform(0, 6))
        )
    add_swings(course.drive, course.pace, course.splint, patient, rng, wander)
    return course


def _add_restlessness(course: Course, patient: Patient, rng: np.random.Generator) -> None:
    """Lungs and settings that drift, pushes that waver, and secretions that rattle."""
    n, tempo = len(course.drive), patient["tempo"]
    if patient["drift"]:
        course.stiffness[:] = np.exp(0.4 * patient["drift"] * wander(rng, n, 25 * tempo))
        course.support[:] = np.exp(patient["drift"] * wander(rng, n, 25 * tempo))
    if patient["push_ripple"]:
        course.push_ripple[:] += patient["push_ripple"] * wander(rng, n, rng.uniform(0.15, 0.4) * tempo)
    if patient["rattle"]:
        rattling = np.maximum(wander(rng, n, rng.uniform(0.02, 0.05) * tempo), 0) ** 2
        course.blockage[:] = patient["rattle"] * rattling * np.clip(1 + wander(rng, n, 2 * tempo), 0, 1.5)


def leak_conductance(patient: Patient, leak: float) -> float:
    """The conductance around the tube at which about this share of the inspired volume does not come back."""
    inspiring = (patient["peep_mbar"] + 0.75 * patient["inflating_mbar"]) * patient["inspiratory_s"]
    expiring = (patient["peep_mbar"] + 1) * 0.4 * patient["tempo"]
    return leak * patient["tidal_ml"] / (inspiring * (1 - leak) + expiring)


def wander(rng: np.random.Generator, n: int, time_s: float) -> np.ndarray:
    """Smooth noise of about unit size that changes over `time_s`."""
    spacing = max(time_s * RATE_HZ / 3, 1)
    knots = lfilter([0.33, 0.66, 0.33], [1, -0.4], rng.normal(size=int(n / spacing) + 6))[4:]
    return np.interp(np.arange(n) / spacing, np.arange(len(knots)), knots)
