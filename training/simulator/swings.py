"""Slow swings of a well infant's breathing: sleep and waking, wandering drive, periodic breathing and crying.

None of these is a fault, so they make no episode. They are what alarms must stay quiet through.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from rulebased.labels import RATE_HZ
from training.simulator.patient import Patient

Rng = np.random.Generator

# Quiet sleep, active sleep and waking: the arousal of each in units of `sleep_swing`, how much of `drive_swing` it
# shows, and how long it usually lasts.
_AROUSAL, _RESTLESSNESS, _STATE_S = np.array([(-1, 0.7, 420), (0, 1.1, 480), (1, 1.2, 240)]).T
_CHANGE_OF_STATE_S = 30
_WANDER_S = 70
# Arousal moves the rate by less than the depth, and the two do not move quite together.
_PACE_SHARE, _OWN_SHARE = 0.7, 0.3
_RATE_PER_MIN = (18, 115)

_PERIODIC_S, _PERIOD_S, _PAUSE_SHARE = (60, 240), (12, 24), (0.25, 0.42)
_CRY_S = (15, 100)


def add_swings(
    drive: np.ndarray,
    pace: np.ndarray,
    splint: np.ndarray,
    patient: Patient,
    rng: Rng,
    wander: Callable[[Rng, int, float], np.ndarray],
) -> None:
    """Change these parts of a course in place. A patient without swings uses no random numbers."""
    n = len(drive)
    if patient["sleep_swing"] or patient["drive_swing"]:
        level, restlessness = _sleep_states(n, rng)
        size = patient["drive_swing"] * restlessness
        arousal = patient["sleep_swing"] * level + size * wander(rng, n, _WANDER_S)
        drive[:] *= np.exp(arousal + _OWN_SHARE * size * wander(rng, n, _WANDER_S))
        pace[:] *= np.exp(_PACE_SHARE * arousal)
    for bout in _bouts(n, patient["cries_per_hour"], _CRY_S, rng):
        # Hard, quick breaths in, and a chest that is squeezed in between.
        height = np.sin(np.linspace(0, np.pi, bout.stop - bout.start)) ** 0.5
        drive[bout] *= 1 + rng.uniform(0.5, 1.3) * height
        pace[bout] *= 1 + rng.uniform(0.1, 0.5) * height
        squeezing = np.maximum(wander(rng, len(height), 1.5 * patient["tempo"]), 0)
        splint[bout] += 0.25 * min(patient["effort"], 1) * patient["recoil_mbar"] * squeezing * height
    for bout in _bouts(n, patient["periodic_per_hour"], _PERIODIC_S, rng):
        angle = 2 * np.pi * np.arange(bout.stop - bout.start) / (RATE_HZ * rng.uniform(*_PERIOD_S))
        pausing_below = -np.cos(np.pi * rng.uniform(*_PAUSE_SHARE))
        drive[bout] *= 1.4 * np.sqrt(np.maximum(np.cos(angle) - pausing_below, 0) / (1 - pausing_below))
    if patient["sleep_swing"] or patient["drive_swing"] or patient["cries_per_hour"]:
        slowest, fastest = np.array(_RATE_PER_MIN) / patient["tempo"] / patient["breath_rate_per_min"]
        np.clip(pace, min(slowest, 1), max(fastest, 1), out=pace)


def _sleep_states(n: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """Per sample, the state's arousal and restlessness. A recording begins anywhere in a state."""
    states = np.empty(n, int)
    state, start = int(rng.integers(len(_STATE_S))), 0
    while start < n:
        length = 1 + int(RATE_HZ * _STATE_S[state] * rng.gamma(2, 0.5) * (1 if start else rng.random()))
        states[start : start + length] = state
        state, start = (state + int(rng.integers(1, len(_STATE_S)))) % len(_STATE_S), start + length
    width = _CHANGE_OF_STATE_S * RATE_HZ
    return uniform_filter1d(_AROUSAL[states], width), uniform_filter1d(_RESTLESSNESS[states], width)


def _bouts(n: int, per_hour: float, length_s: tuple[float, float], rng: Rng) -> Iterator[slice]:
    end = 0
    while per_hour > 0:
        start = end + int(RATE_HZ * rng.exponential(max(3600 / per_hour - np.mean(length_s), 1)))
        if start >= n:
            return
        end = min(start + int(RATE_HZ * rng.uniform(*length_s)), n)
        yield slice(start, end)
