"""Inflations that show in flow alone, because the patient pulls pressure under PEEP while the ventilator sets the flow.

A ventilator switches flow in a step, which no muscle can do. So such an inflation lasts from one step to the next, or
until its flow has run out. `rulebased.marker` runs these on its ring buffers.
"""

import numpy as np

from rulebased.kernels import subroutine
from rulebased.records import Record
from rulebased.traces import RING, samples

# For newborns, and multiplied by the tempo.
_STEP_S = 0.02
_SOONEST_S = 0.15  # from the start of one inflation to the next
# Further under PEEP than this factor of `inflating_mbar`, the ventilator is no longer holding PEEP.
_DEEP = 2.5
# An inflation of this factor of `inflating_mbar` is high.
_HIGH = 7.0
# Shares of the peak flow: the step that starts an inflation, the one that ends it, and flow that has run out.
_STEP_UP, _STEP_DOWN, _RUN_OUT = 0.4, 0.15, 0.15


@subroutine
def steps_up(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int, lung: float) -> bool:
    """Flow is about to leap without pulling pressure down, and pressure is far under PEEP or soon will be."""
    f, after = flow[at & RING], at + samples(s, _STEP_S) + 1
    leap = flow[after & RING] - f
    if leap < _STEP_UP * s["usual_peak"] or not -s["moving"] < lung < 0.5 * s["usual_peak"]:
        return False
    # Flow that was already on its way swings with a ringing pressure.
    if flow[(at + 1) & RING] - f < 0.15 * leap or f - flow[(2 * at - after) & RING] > 0.3 * leap:
        return False
    if pressure[after & RING] <= pressure[at & RING] or at - s["rise"] <= samples(s, _SOONEST_S):
        return False
    for i in range(at, at + (1 if s["inflating"] else s["ahead"] - 1)):
        if pressure[i & RING] < s["peep"] - _DEEP * s["inflating_mbar"]:
            return flow[max(i, after) & RING] > f + 0.3 * leap
    return False


@subroutine
def is_starved(s: Record, pressure: np.ndarray, flow: np.ndarray, at: int, lung: float) -> bool:
    """Pressure is down, but flow runs on smoothly until pressure is far under PEEP or up again."""
    least, step = max(_RUN_OUT * s["peak_flow"], s["moving"]), samples(s, _STEP_S)
    if lung < least:
        return False
    for i in range(max(at - 4 * step, s["rise"] + 3 * step), at + 1):
        if flow[(i - step) & RING] - flow[i & RING] > _STEP_DOWN * s["peak_flow"]:
            return False
    if s["starved"]:
        return True
    deep, back = s["peep"] - _DEEP * s["inflating_mbar"], s["peep"] + 0.5 * s["top"]
    for i in range(at, at + s["ahead"] - 1):
        change = flow[i & RING] - flow[at & RING]
        if not least - lung < change < _STEP_DOWN * s["peak_flow"]:
            return False
        if pressure[i & RING] < deep or (pressure[i & RING] > back and is_high(s)):
            return True
    return False


@subroutine
def is_high(s: Record) -> bool:
    """The inflation is high enough for a dip in it to be told from a pause between two."""
    return s["top"] > _HIGH * s["inflating_mbar"]


@subroutine
def follow_starvation(s: Record, lift: float) -> None:
    """An inflation is `starved` from when its pressure is far under PEEP until it is above again."""
    if lift < -_DEEP * s["inflating_mbar"]:
        s["starved"] = 1
    elif not s["inflating"] or lift > max(0.3 * s["top"], s["inflating_mbar"]):
        s["starved"] = 0
