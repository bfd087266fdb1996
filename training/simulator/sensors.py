"""From what really happened to what a ventilator logs."""

import numpy as np
from scipy.signal import lfilter

from rulebased.labels import RATE_HZ
from training.simulator.course import Course
from training.simulator.loop import Physics
from training.simulator.patient import ML_PER_S, Patient


def measure(
    physics: Physics, course: Course, patient: Patient, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pressure and flow as logged, brought back to 100 Hz as a reader would."""
    # A sensor inside the ventilator also sees the gas that fills the hoses.
    hoses = patient["circuit_compliance"] * patient["compliance_ml_per_mbar"]
    flow = physics.flow + hoses * np.gradient(physics.pressure) * RATE_HZ / ML_PER_S
    flow = np.where(flow < 0, patient["expiratory_gain"] * flow, flow) * course.sensor_gain + course.sensor_offset

    samples = np.arange(len(flow), dtype=float)
    logged = np.arange(0, len(flow), RATE_HZ / patient["sample_rate_hz"])
    kept = np.arange(len(logged))
    kept[1:][rng.random(len(logged) - 1) < patient["repeat_share"]] -= 1

    def log(values: np.ndarray, filter_s: float, lag_s: float, noise: float, step: float) -> np.ndarray:
        memory = filter_s / (filter_s + 1 / RATE_HZ)
        values = np.interp(logged - lag_s * RATE_HZ, samples, lfilter([1 - memory], [1, -memory], values))
        values += rng.normal(0, noise, len(values))
        if step:
            values = (np.floor(values / step) + 0.5) * step  # Dräger's flow has no zero: rest is half a step off
        if patient["smoothing"]:
            values[1:-1] += patient["smoothing"] * np.diff(values, 2)
        return np.interp(samples, logged, values[kept])

    return (
        log(
            physics.pressure,
            patient["pressure_filter_s"],
            0,
            patient["pressure_noise_mbar"],
            patient["pressure_step_mbar"],
        ),
        log(
            flow,
            patient["flow_filter_s"],
            patient["skew_s"],
            patient["flow_noise_l_per_min"],
            patient["flow_step_l_per_min"],
        ),
    )
