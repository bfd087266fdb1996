"""The patient's muscle pressure, as what the equation of motion leaves unexplained, and the efforts in it.

    muscle pressure = elastance * volume + resistance * flow - (pressure - PEEP)

A least-squares fit would absorb a regular effort into the mechanics. So resistance comes from the ventilator's edges,
which are sharper than any muscle, and elastance from the moment of each cycle when the muscles help least.
"""

import numpy as np

from rulebased.kernels import subroutine
from rulebased.labels import RATE_HZ
from rulebased.leak import ML_PER_SAMPLE
from rulebased.records import Record

# What `fit_mechanics` carries from cycle to cycle.
MECHANICS_FIELDS = "resistance elastance bend_pressure bend_flow fits"

# Times are for newborns, and are multiplied by the tempo.
_BEND_S = 0.05
_KEPT = 0.85
# Time constants outside this range are a failed fit.
_TIME_CONSTANT_S = (0.04, 0.7)


@subroutine
def samples(s: Record, seconds: float) -> int:
    """A newborn's time as samples of this population."""
    return int(seconds * RATE_HZ * s["tempo"] + 0.5)


@subroutine
def fit_mechanics(
    s: Record, lift: np.ndarray, flow: np.ndarray, volume: np.ndarray, rise: int, drop: int, first: int, end: int
) -> None:
    """Learn from one inflation. Resistance is in mbar per L/min, elastance in mbar per mL."""
    lag = samples(s, _BEND_S)
    pressure_sum = flow_sum = 0.0
    rate = s["elastance"] / s["resistance"] if s["fits"] > 0 else 0.3 / s["tempo"] ** 2
    for i in range(max(rise - lag, first + lag), min(drop + 4 * lag, end - lag), max(lag // 3, 1)):
        bend = lift[i - lag] - 2 * lift[i] + lift[i + lag]
        bend_volume = volume[i - lag] - 2 * volume[i] + volume[i + lag]
        pressure_sum += bend * bend
        flow_sum += bend * (flow[i - lag] - 2 * flow[i] + flow[i + lag] + rate * bend_volume)
    if flow_sum <= 0:
        return
    s["bend_pressure"] = _KEPT * s["bend_pressure"] + pressure_sum
    s["bend_flow"] = _KEPT * s["bend_flow"] + flow_sum
    resistance = s["resistance"] = s["bend_pressure"] / s["bend_flow"]

    fullest = 0.0
    for i in range(rise, end):
        fullest = max(fullest, volume[i])
    stiffest = 0.0
    for i in range(rise + lag, end - lag, max(lag // 2, 1)):
        if volume[i] > 0.5 * fullest > 0:
            recoil = lift[i - lag] + lift[i] + lift[i + lag] - resistance * (flow[i - lag] + flow[i] + flow[i + lag])
            stiffest = max(stiffest, recoil / max(volume[i - lag] + volume[i] + volume[i + lag], fullest))
    per_second = resistance / (ML_PER_SAMPLE * RATE_HZ * s["tempo"])
    stiffest = min(max(stiffest, per_second / _TIME_CONSTANT_S[1]), per_second / _TIME_CONSTANT_S[0])
    s["fits"] += 1
    change = stiffest - s["elastance"]
    if s["fits"] > 2:
        change = min(max(change, -0.2 * s["elastance"]), 0.3 * s["elastance"])
    s["elastance"] += max(0.25, 1 / s["fits"]) * change


@subroutine
def highest(values: np.ndarray, start: int, end: int) -> int:
    """Where `values` is highest from `start` to `end`; `start` if that is empty."""
    best = start
    for i in range(start + 1, end):
        if values[i] > values[best]:
            best = i
    return best


@subroutine
def effort_onset(muscle: np.ndarray, earliest: int, at: int, least_slope: float) -> int:
    """The foot of the climb that `muscle` is on at `at`: before it, the slope is under `least_slope` per sample."""
    onset, lowest = at, muscle[at]
    for i in range(at - 1, earliest - 1, -1):
        height = muscle[i] + least_slope * (at - i)
        if height < lowest:
            onset, lowest = i, height
    return onset


@subroutine
def effort_end(muscle: np.ndarray, onset: int, at: int, end: int) -> int:
    """The peak of the effort that is under way at `at`, before it has fallen by half."""
    peak = at
    for i in range(at, end):
        if muscle[i] > muscle[peak]:
            peak = i
        elif muscle[peak] - muscle[i] > 0.5 * (muscle[peak] - muscle[onset]) > 0:
            break
    return peak + 1
