"""From what really happened to what a ventilator logs."""

import numpy as np
from scipy.signal import lfilter

from rulebased.labels import RATE_HZ
from training.simulator.course import Course, wander
from training.simulator.episodes import Episode
from training.simulator.loop import Physics
from training.simulator.patient import ML_PER_S, Patient


def measure(
    physics: Physics, course: Course, episodes: list[Episode], patient: Patient, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Pressure and flow as logged, brought back to 100 Hz as a reader would."""
    samples = np.arange(len(physics.flow), dtype=float)
    logged = np.arange(0, len(samples), RATE_HZ / patient["sample_rate_hz"])
    kept = np.arange(len(logged))
    if patient["repeat_share"]:
        kept[1:][rng.random(len(logged) - 1) < patient["repeat_share"]] -= 1

    def log(values: np.ndarray, channel: str, unit: str, lag_s: np.ndarray | float = 0, dead: float = 0) -> np.ndarray:
        values = _smoothed(values, patient[f"{channel}_filter_s"], patient[f"{channel}_average_s"])
        values = np.interp(logged - lag_s * RATE_HZ, samples, values)
        values += rng.normal(0, patient[f"{channel}_noise_{unit}"], len(values))
        if dead:
            values *= np.clip(2 * np.abs(values) / dead - 1, 0, 1)
        if step := patient[f"{channel}_step_{unit}"]:
            values = (np.floor(values / step) + 0.5) * step  # Dräger's flow has no zero: rest is half a step off
        if patient["smoothing"]:
            values[1:-1] += patient["smoothing"] * np.diff(values, 2)
        return np.interp(samples, logged, values[kept])

    lag_s = patient["skew_s"]
    if patient["skew_jitter_s"]:
        lag_s += patient["skew_jitter_s"] * wander(rng, len(logged), 0.3 * patient["tempo"])
    pressure = log(_sensed_pressure(physics, patient, rng), "pressure", "mbar")
    flow = log(_sensed_flow(physics, course, patient), "flow", "l_per_min", lag_s, patient["dead_band_l_per_min"])
    for episode in episodes:
        during = slice(episode.start, episode.end)
        if episode.label in ("gap", "signal_lost"):
            pressure[during] = flow[during] = np.nan
        elif episode.cause == "zeroing":
            pressure[during] = rng.normal(0, patient["pressure_noise_mbar"], episode.end - episode.start)
            flow[during] = flow[episode.start]
            flow[rng.integers(episode.start, episode.end) : episode.end] *= rng.integers(2)
        elif episode.cause == "held":
            noise = rng.normal(0, rng.random(), (2, episode.end - episode.start))
            pressure[during] = rng.uniform(8, 40) + noise[0] * patient["pressure_noise_mbar"]
            flow[during] = noise[1] * patient["flow_noise_l_per_min"]
    return pressure, flow


def _sensed_pressure(physics: Physics, patient: Patient, rng: np.random.Generator) -> np.ndarray:
    """A sensor inside the ventilator also sees the pressure that the hoses take."""
    pressure = physics.pressure + patient["hose_drop_mbar"] * physics.flow * ML_PER_S / patient["typical_flow_ml_per_s"]
    if patient["pressure_wobble_mbar"]:
        pressure += patient["pressure_wobble_mbar"] * wander(rng, len(pressure), 0.05 * patient["tempo"])
    return pressure


def _sensed_flow(physics: Physics, course: Course, patient: Patient) -> np.ndarray:
    """A sensor inside the ventilator also sees the gas that fills the hoses."""
    hoses = patient["circuit_compliance"] * patient["compliance_ml_per_mbar"]
    flow = physics.flow + hoses * np.gradient(physics.pressure) * RATE_HZ / ML_PER_S
    if patient["flow_curvature"]:
        size = np.abs(flow) * ML_PER_S / patient["typical_flow_ml_per_s"]
        flow *= 1 + patient["flow_curvature"] * (size - 0.5) / (size + 0.5)
    return np.where(flow < 0, patient["expiratory_gain"] * flow, flow) * course.sensor_gain + course.sensor_offset


def _smoothed(values: np.ndarray, filter_s: float, average_s: float) -> np.ndarray:
    """Through a first-order filter and a moving average. Both see only the past, and so delay the signal."""
    if filter_s:
        memory = filter_s / (filter_s + 1 / RATE_HZ)
        values = lfilter([1 - memory], [1, -memory], values)
    width = 1 + average_s * RATE_HZ
    weights = np.minimum(width - np.arange(np.ceil(width)), 1) / width
    return np.convolve(values, weights)[: len(values)] if average_s else values
