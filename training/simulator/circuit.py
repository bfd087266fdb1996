"""The ventilator's hardware: how the pressure that it aims for becomes pressure at the patient.

Three structures, which overshoot, ring and sag in different ways. Pressures count from PEEP.

- impedance: a second-order pressure source behind the resistance of the circuit, slowly compensated.
- servo: a compliant circuit, fed through a lagging valve by a proportional-integral controller.
- blower: a slew-limited first-order source behind an orifice, trimmed by an integrator. Held out of training.
"""

import math
from typing import Any

from numba import njit

from training.simulator.muscles import smoothstep
from training.simulator.patient import CHOICES, ML_PER_S, float_record

CIRCUIT = float_record(
    *("source_mbar", "slope", "trim", "valve", "ring", "ring_sum", "pressure_mbar"),
    *("inflating_s", "drawn_ml", "starved_s", "deepest_mbar", "sag_mbar", "softness", "peep_trim"),
)

_IMPEDANCE, _SERVO, _BLOWER = range(len(CHOICES["ventilator"]))
_SAG_LAG_S = 0.015
_VALVE_LAG_S = 0.03


@njit(cache=True)
def deliver(c: Any, p: Any, dt: float, target: float, flow: float, inflating: bool) -> tuple[float, float]:
    """Take one step. Returns `(pressure, resistance)`: airway pressure is `pressure - resistance * flow`."""
    omega = p.bandwidth_rad_per_s
    base = p.circuit_mbar_s_per_ml
    if flow < 0:
        open_valve = p.expiratory_valve_factor * (1 - p.valve_turbulence * flow / p.typical_flow_ml_per_s)
        resistance = base * (p.closed_valve_factor if inflating else open_valve)
    else:
        resistance = base * (1.0 if inflating else p.demand_valve_factor)

    softness = _hold_peep(c, p, dt, flow, inflating)
    c.sag_mbar += dt / _SAG_LAG_S * (_sag(c, p, dt, target, flow, inflating) - c.sag_mbar)

    # Hoses and valves have a resonance of their own, which edges and sudden flows both excite.
    ringing = 2 * math.pi * p.ring_hz * dt
    excitation = p.ring_flow * min(base, 0.4 * p.resistance_mbar_s_per_ml) * flow + p.ring_edge * c.source_mbar
    c.ring += ringing * (2 * p.ring_damping * (excitation - c.ring) - c.ring_sum)
    c.ring_sum += ringing * c.ring
    stray = c.ring + c.peep_trim - c.sag_mbar

    if p.ventilator == _BLOWER:
        fastest = 3 * p.max_inflating_mbar / p.fall_s**0.5
        c.slope += 2.5 * omega * dt * (min(max(0.6 * omega * (target - c.source_mbar), -fastest), fastest) - c.slope)
        c.source_mbar += dt * c.slope
        c.trim += dt / p.compensation_s * (p.compensation * (c.source_mbar - c.pressure_mbar) - 0.3 * c.trim)
        orifice = resistance * (0.3 + 0.7 * abs(flow) / p.typical_flow_ml_per_s)
        return c.source_mbar + c.trim + stray, orifice + softness

    c.trim += dt / p.compensation_s * (p.compensation * base * flow - c.trim)
    if p.ventilator == _SERVO:
        # Gain, valve lag and circuit compliance are such that the unloaded circuit has the same bandwidth and damping.
        c.valve += dt * 2 * p.damping * omega * (target + c.trim - c.source_mbar - c.valve)
        c.source_mbar += dt * omega / (2 * p.damping) * (c.valve - min(base, 0.5 * p.resistance_mbar_s_per_ml) * flow)
        return c.source_mbar + stray, max(resistance - base, 0.0) + softness
    c.slope += dt * omega * (omega * (target - c.source_mbar) - 2 * p.damping * c.slope)
    c.source_mbar += dt * c.slope
    return c.source_mbar + c.trim + stray, resistance + softness


@njit(cache=True)
def _hold_peep(c: Any, p: Any, dt: float, flow: float, inflating: bool) -> float:
    """The added resistance of the valve that holds PEEP, which is as soft for a large infant as for a small one.

    A slow controller makes up for it, so pressure recovers in a long breath and overshoots as the flow dies.
    """
    soft = 0.0 if inflating else p.soft_peep_mbar_min_per_l / ML_PER_S
    c.softness += dt / _VALVE_LAG_S * (soft - c.softness)
    softness = c.softness * (p.soft_outflow_share if flow < 0 else 1.0)
    if inflating:
        c.peep_trim -= dt / _VALVE_LAG_S * c.peep_trim
    else:
        lost_mbar = softness * flow + (p.demand_valve_factor - 1) * p.circuit_mbar_s_per_ml * max(flow, 0.0)
        c.peep_trim += dt / (2 * p.compensation_s) * (p.peep_compensation * lost_mbar - c.peep_trim)
    return softness


@njit(cache=True)
def _sag(c: Any, p: Any, dt: float, target: float, flow: float, inflating: bool) -> float:
    """A patient who still draws hard when the gas on hand is spent pulls the pressure down until supply catches up."""
    if not inflating:
        c.inflating_s = c.drawn_ml = c.starved_s = 0.0
        return 0.0
    c.inflating_s += dt
    c.drawn_ml += dt * flow
    if c.drawn_ml < p.supply_share * p.tidal_ml or c.inflating_s < p.rise_s + 0.07 * p.tempo:
        return 0.0
    if c.starved_s == 0:
        # More flow than the ventilator's pressure alone would drive.
        resistive_mbar = p.resistance_mbar_s_per_ml * flow
        demand = smoothstep(2 * resistive_mbar / max(target, 1.0) - 1.4)
        # A sag with no time left to recover would be the ventilator cycling off.
        demand *= c.inflating_s + 1.5 * p.supply_s < p.inspiratory_s
        c.deepest_mbar = p.starvation * demand * (target + 0.15 * resistive_mbar)
    c.starved_s += dt
    onset_s = 0.7 * p.supply_s
    recovery = math.exp(min(onset_s - c.starved_s, 0.0) / p.supply_s)
    return c.deepest_mbar * smoothstep(c.starved_s / onset_s) * recovery


@njit(cache=True)
def follow(c: Any) -> None:
    """While the valves set the flow, the source follows the pressure, so that it lets go from there."""
    c.source_mbar = c.pressure_mbar
    c.slope = c.trim = c.valve = c.ring = 0.0
