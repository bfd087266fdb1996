"""Passive dynamics that have no name: random, but the same in every breath of one patient.

No list of equations covers a living lung on a real machine. These repeat with volume, flow and the ventilator's cycle,
which teaches the network that what repeats with the machine is not the patient.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from training.simulator.patient import float_record

QUIRKS = float_record("direction", "swing", "swing_rate", "recoil", "resistance", "pressure_mbar", "waveform")

# Rows of the table of curves. The first four are functions of volume, the others of time since the ventilator switched.
_RECOIL_IN, _RECOIL_OUT, _RESISTANCE_IN, _RESISTANCE_OUT, _AFTER_RISE, _AFTER_DROP, _WAVEFORM = range(7)
_POINTS = 64
_EMPTIEST, _FULLEST = -1.0, 3.0  # in tidal volumes
_LONGEST_ECHO_S = 0.6
_TURNING_S = 0.04


def draw_curves(rng: np.random.Generator) -> np.ndarray:
    """Smooth random curves of about unit size. Those of recoil have unit slope instead, so elastance stays positive."""
    at = np.linspace(0, 1, _POINTS)
    cycles = np.exp(rng.uniform(np.log(0.7), np.log(4), (7, 3, 1)))
    cycles[_RESISTANCE_OUT] *= 1.7  # airways collapse over a narrow range of volume
    waves = rng.normal(0, 0.7, (7, 3, 1)) * np.sin(2 * np.pi * (cycles * at + rng.random((7, 3, 1))))
    curves = waves.sum(axis=1).clip(-1.7, 1.7)
    curves[_RECOIL_OUT] = 0.7 * curves[_RECOIL_IN] + 0.3 * curves[_RECOIL_OUT]
    recoil = curves[: _RECOIL_OUT + 1].cumsum(axis=1) * (_FULLEST - _EMPTIEST) / (_POINTS - 1)
    curves[: _RECOIL_OUT + 1] = recoil - recoil[:, [round(_POINTS * _EMPTIEST / (_EMPTIEST - _FULLEST))]]
    curves[_AFTER_RISE:_WAVEFORM] *= np.minimum(12 * at, 1) * (1 - at) ** 1.5
    return curves


@njit(cache=True)
def stir(q: Any, p: Any, curves: np.ndarray, lung: Any, v: Any, inflating: bool, t: float, dt: float) -> None:
    """Work out the quirks of this moment, from the lung's volume and flow and the ventilator's cycle."""
    flow = lung.lung_flow / p.typical_flow_ml_per_s
    q.direction += min(dt * abs(flow) / (0.5 * _TURNING_S * p.tempo), 1.0) * ((flow > 0) - q.direction)
    filled = (lung.volume_ml / p.tidal_ml - _EMPTIEST) / (_FULLEST - _EMPTIEST)
    q.recoil = p.elastance_quirk * _blend(curves, _RECOIL_IN, filled, q.direction)
    q.resistance = math.exp(p.resistance_quirk * _blend(curves, _RESISTANCE_IN, filled, q.direction))

    # Chest and abdomen are masses on springs, which the flow sets swinging.
    angle = 2 * math.pi * p.swing_hz * dt
    q.swing_rate += angle * (flow - q.swing - 0.8 * q.swing_rate)
    q.swing += angle * q.swing_rate
    resistive_mbar = p.resistance_mbar_s_per_ml * p.typical_flow_ml_per_s
    age = (t - v.since_s) / (_LONGEST_ECHO_S * p.tempo)
    echo = p.cycle_quirk * v.level_mbar * _read(curves, _AFTER_RISE if inflating else _AFTER_DROP, age)
    wanted = p.swing_quirk * resistive_mbar * 0.8 * q.swing_rate + echo
    q.pressure_mbar += 0.6 * (wanted - q.pressure_mbar)
    q.waveform = 1 + p.waveform_quirk * _read(curves, _WAVEFORM, age)


@njit(cache=True)
def _blend(curves: np.ndarray, inward_row: int, at: float, inward: float) -> float:
    return inward * _read(curves, inward_row, at) + (1 - inward) * _read(curves, inward_row + 1, at)


@njit(cache=True)
def _read(curves: np.ndarray, row: int, at: float) -> float:
    position = min(max(at, 0.0), 0.9999) * (_POINTS - 1)
    index = int(position)
    return curves[row, index] + (position - index) * (curves[row, index + 1] - curves[row, index])
