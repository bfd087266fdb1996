"""A one-compartment lung that shares nothing with the simulator, and faults spliced into any signal."""

import numpy as np
from scipy.signal import lfilter

import pvinet

RATE = 100
DEADLINE_S = {
    "disconnection": 5,
    "obstruction": 8,
    "flow_sensor_fault": 15,
    "signal_lost": 5,
    "large_leak": 45,
    "circuit_water": 30,
    "low_ventilation": 90,
    "high_ventilation": 90,
}


def lag(values, time_s):
    kept = np.exp(-1 / (RATE * time_s))
    return lfilter([1 - kept], [1, -kept], values)


def ventilate(seconds, rate=50, peep=5, pip=18, inspiratory_s=0.35, compliance=0.5, tau_s=0.1, effort=0):
    """Pressure control. With `effort` (mbar) each inflation follows one by 60 ms."""
    time = np.arange(seconds * RATE) / RATE
    phase = time % (60 / rate)
    pressure = (pip - peep) * lag((phase >= 0.06) & (phase < 0.06 + inspiratory_s), 0.03)
    muscle = effort * np.sin(np.pi * np.minimum(phase / (inspiratory_s + 0.1), 1))
    flow = np.diff(compliance * lag(pressure + muscle, tau_s), prepend=0) * RATE * 60 / 1000
    jitter = np.random.default_rng(0).normal(size=(2, len(time)))
    return peep + pressure - 0.1 * muscle + 0.05 * jitter[0], flow + 0.02 * jitter[1]


def oscillate(seconds, hz=10, mean=12, amplitude=25, flow=8):
    angle = 2 * np.pi * hz * np.arange(seconds * RATE) / RATE
    return mean + amplitude / 2 * np.sin(angle), flow * np.sin(angle + 0.5)


def _noise(like, size):
    return np.random.default_rng(1).normal(0, size, len(like))


def _leaking(pressure, flow):
    """With the opening at which 60% of the inspired volume does not come back."""
    for conductance in np.geomspace(0.02, 5, 200) * flow.std() / pressure.mean():
        leaking = flow + conductance * pressure
        if -leaking[leaking < 0].sum() < 0.4 * leaking[leaking > 0].sum():
            break
    return leaking


def _wave(like, hz):
    return np.sin(2 * np.pi * hz * np.arange(len(like)) / RATE)


# By name: the alarm that it calls for, and what it makes of pressure, flow and the peak flow.
EDITS = {
    "open, no flow": ("disconnection", lambda p, f, peak: (0 * p, 0 * f)),
    "open, noise": ("disconnection", lambda p, f, peak: (0.3 + _noise(p, 0.1), _noise(f, 0.01 * peak))),
    "open, escaping gas": ("disconnection", lambda p, f, peak: (_noise(p, 0.1), 2 * peak + _noise(f, 0.05 * peak))),
    "open, still cycling": ("disconnection", lambda p, f, peak: (0.1 * p, 2 * peak * p / p.max())),
    "open, flow as before": ("disconnection", lambda p, f, peak: (0.03 * p, f)),
    "blocked": ("obstruction", lambda p, f, peak: (p, 0 * f)),
    "blocked, noise": ("obstruction", lambda p, f, peak: (p, _noise(f, 0.015 * peak))),
    "nearly blocked": ("obstruction", lambda p, f, peak: (p, 0.05 * f + _noise(f, 0.007 * peak))),
    "stuck": ("flow_sensor_fault", lambda p, f, peak: (p, 0 * f + 0.4 * peak)),
    "stuck outward": ("flow_sensor_fault", lambda p, f, peak: (p, 0 * f - 0.2 * peak)),
    "off zero": ("flow_sensor_fault", lambda p, f, peak: (p, f + 1.2 * peak)),
    "gap": ("signal_lost", lambda p, f, peak: (np.nan * p, np.nan * f)),
    "leak": ("large_leak", lambda p, f, peak: (p, _leaking(p, f))),
    "less comes back": ("large_leak", lambda p, f, peak: (p, np.where(f < 0, 0.4 * f, f))),
    "water": ("circuit_water", lambda p, f, peak: (p + 0.3 * _wave(p, 8), f + 0.2 * peak * _wave(f, 8))),
    "water in flow": ("circuit_water", lambda p, f, peak: (p, f + 0.12 * peak * _wave(f, 12))),
    "halved": ("low_ventilation", lambda p, f, peak: (p, 0.5 * f)),
    "half as much again": ("high_ventilation", lambda p, f, peak: (p, 1.5 * f)),
}


def splice(signals, edit, start_s, end_s):
    pressure, flow = (values.copy() for values in signals)
    during = slice(round(start_s * RATE), round(end_s * RATE))
    peak = np.nanpercentile(flow[: 120 * RATE], 99)
    pressure[during], flow[during] = EDITS[edit][1](pressure[during], flow[during], peak)
    return pressure, flow


def alarms_of(signals, detector="cnn", **options):
    return pvinet.score(pvinet.Recording.from_arrays(*signals), detector=detector, **options).alarms
