"""Flow sensors that give a moving average, of up to a quarter of a second, beside a pressure that is prompt.

Flow then seems to go on after each edge of pressure, which the equation of motion takes for an effort. So the time of
averaging is learnt from the edges, and pressure is averaged alike.
"""

import numpy as np

from rulebased.kernels import subroutine
from rulebased.mechanics import BEND_S, KEPT, bend_of_flow
from rulebased.records import Record, record
from rulebased.traces import Traces, samples

# The times that are tried: for newborns, and multiplied by the tempo.
_AVERAGING_S = (0.0, 0.03, 0.055, 0.085, 0.115)
# Averaging is believed if it leaves under this share of the flow that is unexplained without it.
_GAIN = 0.7


def new_edges() -> np.ndarray:
    """For each time of averaging, the sums of products of the bends in pressure and flow at the ventilator's edges."""
    return record("pressure both flow").repeat(len(_AVERAGING_S))


@subroutine
def fit_averaging(lung: Record, edges: np.ndarray, s: Record, x: Traces) -> None:
    """Learn how slowly flow answers both edges of pressure."""
    first, lag, total = s["first"], samples(s, BEND_S), 0.0
    # `felt` is not in use yet, and holds the running sum of pressure.
    sums, earliest, latest = x.felt, first + lag + samples(s, _AVERAGING_S[-1]) + 1, s["last"] - lag
    for i in range(first, min(s["drop"] + 4 * lag, s["last"])):
        total += x.lift[i]
        sums[i] = total
    for edge in edges:
        edge["pressure"] *= KEPT
        edge["both"] *= KEPT
        edge["flow"] *= KEPT
    for at in (s["rise"], s["drop"]):
        for i in range(max(at - lag, earliest), min(at + 3 * lag, latest), max(lag // 4, 1)):
            bend_flow, bend_sums = bend_of_flow(lung, s, x, i, lag), sums[i - lag] - 2 * sums[i] + sums[i + lag]
            for k in range(len(_AVERAGING_S)):
                j = i - max(samples(s, _AVERAGING_S[k]), 1)
                bend = bend_sums - (sums[j - lag] - 2 * sums[j] + sums[j + lag])
                edges[k]["pressure"] += bend * bend
                edges[k]["both"] += bend * bend_flow
                edges[k]["flow"] += bend_flow * bend_flow
    best, least = 0, _GAIN * _unexplained(edges[0])
    for k in range(1, len(edges)):
        if _unexplained(edges[k]) < least:
            best, least = k, _unexplained(edges[k])
    lung["averaging"] = samples(s, _AVERAGING_S[best])


@subroutine
def _unexplained(edge: Record) -> float:
    return edge["flow"] - (edge["both"] * edge["both"] / edge["pressure"] if edge["both"] > 0 else 0.0)


@subroutine
def average_pressure(lung: Record, s: Record, x: Traces) -> None:
    """Fill `felt`, so that pressure is as slow as flow and the two can stand in one equation."""
    lift, felt, width = x.lift[s["first"] : s["last"]], x.felt[s["first"] : s["last"]], lung["averaging"]
    if width == 0:
        for i in range(len(lift)):
            felt[i] = lift[i]
        return
    total = width * lift[0]
    for i in range(len(lift)):
        total += lift[i] - lift[max(i - width, 0)]
        felt[i] = total / width
