"""The patient's muscle pressure, as what the equation of motion leaves unexplained.

    muscle pressure = elastance * volume + resistance * flow - (pressure - PEEP)

A least-squares fit would absorb a regular effort into the mechanics. So resistance comes from the ventilator's rising
edge, which is sharper than any muscle, and elastance from the moment near full inflation when the muscles help least.
"""

import math

import numpy as np

from rulebased.cuts import Cuts
from rulebased.kernels import subroutine
from rulebased.labels import RATE_HZ
from rulebased.leak import ML_PER_SAMPLE
from rulebased.records import Record, record
from rulebased.traces import Traces, highest, lowest, samples

# Times are for newborns, and are multiplied by the tempo.
BEND_S = 0.08
# The share of the evidence on resistance that is kept from one inflation to the next.
KEPT = 0.9
# An inflation whose pressure falls this far under PEEP is the patient's doing, and says nothing of the lung.
_STARVED_MBAR = 5.0
# Outflow at the start of an inflation shows recoil that was there before, or else a push. This share is recoil.
_TRAPPED_SHARE = 0.5
# One odd inflation moves elastance little. So many in a row, all on one side, show that the estimate was the odd one.
_ODD_IN_A_ROW = 3
# Time constants outside this range are a failed fit.
_TIME_CONSTANT_S = (0.04, 0.7)
# Stand-ins until the first inflation: resistance, elastance and peak flow.
_UNFITTED = {"neonatal": (2.0, 1.0, 3.0), "adult": (0.2, 0.025, 40.0)}


def new_mechanics(population: str) -> np.ndarray:
    """Resistance is in mbar per L/min at the usual `peak_flow`, and elastance in mbar per mL."""
    state = record("resistance elastance peak_flow tidal_ml bend_pressure bend_flow fits tried odd", "averaging")
    state["resistance"], state["elastance"], state["peak_flow"] = _UNFITTED[population]
    return state


@subroutine
def resisted(flow: float, peak_flow: float) -> float:
    """Flow, weighted for the share of the pressure drop in a tube that grows with its power of 1.5."""
    return flow * (0.5 + 0.5 * math.sqrt(abs(flow) * (1 / peak_flow)))


@subroutine
def bend_of_flow(lung: Record, s: Record, x: Traces, i: int, lag: int) -> float:
    """The second difference of what pressure must overcome, in units of resistance."""
    flow, volume, usual = x.flow, x.volume, lung["peak_flow"]
    emptying = lung["elastance"] / lung["resistance"] if lung["tried"] else 0.6 / s["tempo"]
    bend = resisted(flow[i - lag], usual) - 2 * resisted(flow[i], usual) + resisted(flow[i + lag], usual)
    return bend + emptying * (volume[i - lag] - 2 * volume[i] + volume[i + lag])


@subroutine
def fit_mechanics(lung: Record, s: Record, x: Traces, moving: float, cuts: Cuts) -> None:
    """Learn from the span's inflation."""
    rise, drop, end, lag = s["rise"], s["drop"], s["end"], samples(s, BEND_S)
    fullest = x.volume[highest(x.volume, rise, end)]
    peak = x.flow[highest(x.flow, rise, drop)]
    if fullest <= 0 or peak <= 0:
        return
    rate = max(0.2, 1 / (lung["fits"] + 1))
    lung["peak_flow"] += rate * (max(peak, moving) - lung["peak_flow"])
    lung["tidal_ml"] += rate * (fullest - lung["tidal_ml"])

    pressure_sum = flow_sum = 0.0
    for i in range(max(rise - lag, s["first"] + lag), min(rise + 3 * lag, end - lag), max(lag // 4, 1)):
        bend = x.felt[i - lag] - 2 * x.felt[i] + x.felt[i + lag]
        pressure_sum += bend * bend
        flow_sum += bend * bend_of_flow(lung, s, x, i, lag)
    if flow_sum <= 0 or x.felt[lowest(x.felt, min(rise + lag, drop - 1), drop)] < -_STARVED_MBAR:
        return
    lung["bend_pressure"] = KEPT * lung["bend_pressure"] + pressure_sum
    lung["bend_flow"] = KEPT * lung["bend_flow"] + flow_sum
    lung["resistance"] = cuts.edge_bias * lung["bend_pressure"] / lung["bend_flow"]

    change = _stiffest(lung, s, x, fullest, moving) - lung["elastance"]
    bounded = min(max(change, -0.2 * lung["elastance"]), 0.3 * lung["elastance"])
    side = 0.0 if bounded == change else math.copysign(1.0, change)
    lung["odd"] = side + (lung["odd"] if side * lung["odd"] > 0 else 0.0)
    rate *= cuts.softening if change < 0 and lung["fits"] > 1 and abs(lung["odd"]) < _ODD_IN_A_ROW else 1.0
    lung["elastance"] += rate * (bounded if lung["fits"] > 1 and abs(lung["odd"]) < _ODD_IN_A_ROW else change)
    lung["fits"], lung["tried"] = lung["fits"] + 1, 1.0


@subroutine
def _stiffest(lung: Record, s: Record, x: Traces, fullest: float, moving: float) -> float:
    """The elastance at the moment near full inflation when the muscles help least."""
    lift, flow, volume, resistance, usual = x.felt, x.flow, x.volume, lung["resistance"], lung["peak_flow"]
    stiffest, trapped, reach = 0.0, 0.0, samples(s, 0.02)
    before = max(s["rise"] - reach, s["first"])
    if flow[before] < -moving:
        trapped = _TRAPPED_SHARE * max(lift[before] - resistance * resisted(flow[before], usual), 0.0)
    for i in range(s["rise"] + reach, s["end"] - reach, reach):
        if volume[i] > 0.75 * fullest:
            mean_flow = (flow[i - reach] + flow[i] + flow[i + reach]) / 3
            recoil = (lift[i - reach] + lift[i] + lift[i + reach]) / 3 - resistance * resisted(mean_flow, usual)
            stiffest = max(stiffest, (recoil - trapped) / volume[i])
    per_second = resistance / (ML_PER_SAMPLE * RATE_HZ * s["tempo"])
    return min(max(stiffest, per_second / _TIME_CONSTANT_S[1]), per_second / _TIME_CONSTANT_S[0])
