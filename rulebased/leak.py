"""The flow that does not reach the lung: `offset + conductance * pressure`, tracked from cycle to cycle.

Two things tell of it. The lung keeps no gas, so over whole cycles the mean flow is all leak and offset. And where flow
and pressure stand still, the lung is at rest. Leak grows with pressure and an offset does not, which tells them apart.
"""

import numpy as np

from rulebased.kernels import subroutine
from rulebased.labels import RATE_HZ
from rulebased.records import Record, record

ML_PER_SAMPLE = 1000 / 60 / RATE_HZ  # at 1 L/min

# The weight of the past halves in about this long (newborns; times the tempo).
_MEMORY_S = 4.0
# Flow is at rest when it has changed by less than this share of `moving_l_per_min` over `_REST_S`.
_REST_SHARE = 0.45
_REST_S = 0.2
# A sensor is believed to be zeroed as firmly as if this share of the time had shown it.
_ZEROED_WEIGHT = 0.004
# One breath can end with the lung fuller than it began, so at first this much time without leak is assumed.
_SEALED_S = 0.5
# A cycle that kept this share of a usual breath may have been stacked on, so it waits for up to two more.
_KEPT_SHARE, _MOST_WAITING = 0.5, 2


def new_leak(tempo: float, moving_l_per_min: float) -> np.ndarray:
    """The state of an estimate that has seen nothing yet."""
    state = record(
        "offset conductance tempo moving cycle_time cycle_pressure cycle_flow rest_time rest_pressure rest_flow "
        "waiting waiting_time waiting_pressure waiting_flow"
    )
    state["tempo"], state["moving"] = tempo, moving_l_per_min
    return state


@subroutine
def observe_span(
    leak: Record, pressure: np.ndarray, flow: np.ndarray, start: int, rest: int, end: int, usual_ml: float
) -> None:
    """Learn from the span `start` to `end`, in which the lung may be at rest from `rest` on."""
    pressure_sum = flow_sum = 0.0
    for i in range(start, end):
        pressure_sum += pressure[i]
        flow_sum += flow[i]
    step = rest_step(leak)
    for i in range(end - 3, rest + 2 * step + 1, -step):
        observe_rest(
            leak,
            pressure[i - step],
            (flow[i - 2 * step - 1] + flow[i - 2 * step] + flow[i - 2 * step + 1]) / 3,
            (flow[i - step - 1] + flow[i - step] + flow[i - step + 1]) / 3,
            (flow[i - 1] + flow[i] + flow[i + 1]) / 3,
        )
    observe_cycle(leak, end - start, pressure_sum, flow_sum, usual_ml)


@subroutine
def rest_step(leak: Record) -> int:
    """Samples between the three flows that `observe_rest` compares, and between calls to it."""
    return int(_REST_S / 2 * RATE_HZ * leak["tempo"])


@subroutine
def observe_rest(leak: Record, pressure: float, before: float, flow: float, after: float) -> None:
    """Learn from a moment of expiration, if flow stands still in it."""
    moving = min(leak["moving"], 0.6 * leak["tempo"])
    if max(before, flow, after) - min(before, flow, after) > _REST_SHARE * moving:
        return
    # A braked or obstructed expiration is steady too, so flow far from the expected rest counts for little.
    surprise = (flow - leak["offset"] - leak["conductance"] * pressure) / moving
    weight = rest_step(leak) / (1 + (4 * surprise * surprise * surprise * surprise if surprise < 0 else 0.0))
    leak["rest_time"] += weight
    leak["rest_pressure"] += weight * pressure
    leak["rest_flow"] += weight * flow


@subroutine
def observe_cycle(leak: Record, samples: int, pressure_sum: float, flow_sum: float, usual_ml: float) -> None:
    """Learn from the sums over one whole cycle."""
    leak["waiting"] += 1
    leak["waiting_time"] += samples
    leak["waiting_pressure"] += pressure_sum
    leak["waiting_flow"] += flow_sum
    leaked = leak["offset"] * leak["waiting_time"] + leak["conductance"] * leak["waiting_pressure"]
    kept_ml = (leak["waiting_flow"] - leaked) * ML_PER_SAMPLE
    if kept_ml < _KEPT_SHARE * usual_ml or leak["waiting"] > _MOST_WAITING or leak["cycle_time"] == 0:
        _update(leak, leak["waiting_time"], leak["waiting_pressure"], leak["waiting_flow"])
        leak["waiting"] = leak["waiting_time"] = leak["waiting_pressure"] = leak["waiting_flow"] = 0.0


@subroutine
def _update(leak: Record, samples: float, pressure_sum: float, flow_sum: float) -> None:
    kept = 1 / (1 + samples / (_MEMORY_S * RATE_HZ * leak["tempo"]))
    leak["cycle_time"] = kept * (leak["cycle_time"] + samples)
    leak["cycle_pressure"] = kept * (leak["cycle_pressure"] + pressure_sum)
    leak["cycle_flow"] = kept * (leak["cycle_flow"] + flow_sum)
    leak["rest_time"] *= kept
    leak["rest_pressure"] *= kept
    leak["rest_flow"] *= kept

    time = leak["cycle_time"]
    mean_pressure = max(leak["cycle_pressure"] / time, 1.0)
    sealed = _SEALED_S * RATE_HZ * leak["tempo"] * max(1 - time / (0.6 * _MEMORY_S * RATE_HZ * leak["tempo"]), 0.0)
    mean_flow = leak["cycle_flow"] / (time + sealed)
    # The line passes through the cycles' mean. Its slope is fitted to the rests and, weakly, to the origin.
    weight = _ZEROED_WEIGHT * time
    covariance, variance = weight * mean_pressure * mean_flow, weight * mean_pressure * mean_pressure
    if leak["rest_time"] > 1e-6:
        lower = mean_pressure - leak["rest_pressure"] / leak["rest_time"]
        covariance += lower * (mean_flow * leak["rest_time"] - leak["rest_flow"])
        variance += lower * lower * leak["rest_time"]
    leak["conductance"] = max(covariance / variance, 0.0)
    leak["offset"] = mean_flow - leak["conductance"] * mean_pressure
