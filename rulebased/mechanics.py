"""The patient's muscle pressure, as what the equation of motion leaves unexplained.

    muscle pressure = elastance * volume + resistance * flow - (pressure - PEEP)

A least-squares fit would absorb a regular effort into the mechanics. So resistance comes from the ventilator's rising
edge, which is sharper than any muscle, and elastance from the moment near full inflation when the muscles help least.
"""

import math

import numpy as np

from rulebased.kernels import subroutine
from rulebased.labels import RATE_HZ
from rulebased.leak import ML_PER_SAMPLE
from rulebased.records import Record, record
from rulebased.traces import Traces, highest, samples

# Times are for newborns, and are multiplied by the tempo.
_BEND_S = 0.08
# The share of the evidence on resistance that is kept from one inflation to the next.
_KEPT = 0.9
# Flow lags a little behind an edge, which makes resistance look higher than it is.
_EDGE_BIAS = 0.92
# Time constants outside this range are a failed fit.
_TIME_CONSTANT_S = (0.04, 0.7)
# Stand-ins until the first inflation: resistance, elastance and peak flow.
_UNFITTED = {"neonatal": (2.0, 1.0, 3.0), "adult": (0.2, 0.025, 40.0)}


def new_mechanics(population: str) -> np.ndarray:
    """Resistance is in mbar per L/min at the usual `peak_flow`, and elastance in mbar per mL."""
    state = record("resistance elastance peak_flow tidal_ml bend_pressure bend_flow fits")
    state["resistance"], state["elastance"], state["peak_flow"] = _UNFITTED[population]
    return state


@subroutine
def resisted(flow: float, peak_flow: float) -> float:
    """Flow, weighted for the share of the pressure drop in a tube that grows with its power of 1.5."""
    return flow * (0.5 + 0.5 * math.sqrt(abs(flow) * (1 / peak_flow)))


@subroutine
def fit_mechanics(lung: Record, s: Record, x: Traces, moving: float) -> None:
    """Learn from the span's inflation."""
    rise, drop, end, lag = s["rise"], s["drop"], s["end"], samples(s, _BEND_S)
    lift, flow, volume = x.lift, x.flow, x.volume
    fullest = volume[highest(volume, rise, end)]
    peak = flow[highest(flow, rise, drop)]
    if fullest <= 0 or peak <= 0:
        return
    rate = max(0.2, 1 / (lung["fits"] + 1))
    lung["peak_flow"] += rate * (max(peak, moving) - lung["peak_flow"])
    lung["tidal_ml"] += rate * (fullest - lung["tidal_ml"])

    pressure_sum, flow_sum, usual = 0.0, 0.0, lung["peak_flow"]
    emptying = lung["elastance"] / lung["resistance"] if lung["fits"] > 0 else 0.6 / s["tempo"]
    for i in range(max(rise - lag, s["first"] + lag), min(rise + 3 * lag, end - lag), max(lag // 4, 1)):
        bend = lift[i - lag] - 2 * lift[i] + lift[i + lag]
        bend_flow = resisted(flow[i - lag], usual) - 2 * resisted(flow[i], usual) + resisted(flow[i + lag], usual)
        pressure_sum += bend * bend
        flow_sum += bend * (bend_flow + emptying * (volume[i - lag] - 2 * volume[i] + volume[i + lag]))
    if flow_sum <= 0:
        return
    lung["bend_pressure"] = _KEPT * lung["bend_pressure"] + pressure_sum
    lung["bend_flow"] = _KEPT * lung["bend_flow"] + flow_sum
    resistance = lung["resistance"] = _EDGE_BIAS * lung["bend_pressure"] / lung["bend_flow"]

    stiffest, reach = 0.0, samples(s, 0.02)
    for i in range(rise + reach, end - reach, reach):
        if volume[i] > 0.75 * fullest:
            mean_flow = (flow[i - reach] + flow[i] + flow[i + reach]) / 3
            recoil = (lift[i - reach] + lift[i] + lift[i + reach]) / 3 - resistance * resisted(mean_flow, usual)
            stiffest = max(stiffest, recoil / volume[i])
    per_second = resistance / (ML_PER_SAMPLE * RATE_HZ * s["tempo"])
    stiffest = min(max(stiffest, per_second / _TIME_CONSTANT_S[1]), per_second / _TIME_CONSTANT_S[0])
    change = stiffest - lung["elastance"]
    if lung["fits"] > 1:
        change = min(max(change, -0.2 * lung["elastance"]), 0.3 * lung["elastance"])
    lung["elastance"] += rate * change
    lung["fits"] += 1
