"""Recordings made by arithmetic from a linear lung, which share nothing with the simulator."""

import numpy as np
from scipy.signal import lfilter

import pvinet

# Compliance in mL/mbar, and time constant in samples.
NEWBORN, ADULT = (0.6, 8), (35.0, 45)


def pulses(length, starts, width, edge, heights=1.0):
    """Trapezoids. All times are in samples."""
    since = np.arange(length) - np.asarray(starts)[:, None]
    return (np.reshape(heights, (-1, 1)) * ((since / edge).clip(0, 1) - ((since - width) / edge).clip(0, 1))).sum(0)


def efforts(length, starts, rising, mbar):
    """Half sines that peak after `rising` samples."""
    since = np.arange(length) - np.asarray(starts)[:, None]
    return mbar * np.sin(np.pi / 2 * (since / rising).clip(0, 2)).sum(0)


def flow_of(driving_mbar, lung):
    compliance, kept = lung[0], np.exp(-1 / lung[1])
    return 6 * np.diff(lfilter([1 - kept], [1, -kept], compliance * driving_mbar), prepend=0)


def pressure_of(flow, lung):
    """What a ventilator that sets the flow needs, above PEEP."""
    return (np.cumsum(flow) + lung[1] * flow) / 6 / lung[0]


def score(pressure, flow, population, detector):
    """With a little noise, in proportion to the signals."""
    noise = np.random.default_rng(0).normal(0, 1, (2, len(flow))) * [[0.03], [0.002 * np.abs(flow).max()]]
    recording = pvinet.Recording.from_arrays(pressure + noise[0], flow + noise[1])
    return pvinet.score(recording, detector=detector, population=population)
