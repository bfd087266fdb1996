"""The ventilator's hardware: how the pressure that it aims for becomes pressure at the patient.

Three structures, which overshoot, ring and sag in different ways. Pressures count from PEEP.

- impedance: a second-order pressure source behind the resistance of the circuit, slowly compensated.
- servo: a compliant circuit, fed through a lagging valve by a proportional-integral controller.
- blower: a slew-limited first-order source behind an orifice, trimmed by an integrator. Held out of training.
"""

import math
from typing import Any

from numba import njit

from training.simulator.patient import CHOICES, float_record

CIRCUIT = float_record("source_mbar", "slope", "trim", "valve", "supply", "ring", "ring_sum", "pressure_mbar")

_IMPEDANCE, _SERVO, _BLOWER = range(len(CHOICES["ventilator"]))


@njit(cache=True)
def deliver(c: Any, p: Any, dt: float, target: float, flow: float, inflating: bool) -> tuple[float, float]:
    """Take one step. Returns `(pressure, resistance)`: airway pressure is `pressure - resistance * flow`."""
    omega = p.bandwidth_rad_per_s
    base = p.circuit_mbar_s_per_ml
    if flow < 0:
        resistance = base * (p.closed_valve_factor if inflating else p.expiratory_valve_factor)
    else:
        resistance = base * (1.0 if inflating else p.demand_valve_factor)

    # A patient who draws more than is on hand pulls the pressure down until the supply catches up.
    on_hand = p.supply_share * p.typical_flow_ml_per_s * (1 + (max(target, 0.0) / 6) ** 2)
    c.supply = max(c.supply + dt / p.supply_s * (flow - c.supply), on_hand)
    target -= p.starvation * p.resistance_mbar_s_per_ml * max(flow - c.supply, 0.0)

    # Hoses and valves have a resonance of their own, which edges and sudden flows both excite.
    ringing = 2 * math.pi * p.ring_hz * dt
    excitation = p.ring_flow * min(base, 0.4 * p.resistance_mbar_s_per_ml) * flow + p.ring_edge * c.source_mbar
    c.ring += ringing * (2 * p.ring_damping * (excitation - c.ring) - c.ring_sum)
    c.ring_sum += ringing * c.ring

    if p.ventilator == _BLOWER:
        fastest = 3 * p.max_inflating_mbar / p.fall_s**0.5
        c.slope += 2.5 * omega * dt * (min(max(0.6 * omega * (target - c.source_mbar), -fastest), fastest) - c.slope)
        c.source_mbar += dt * c.slope
        c.trim += dt / p.compensation_s * (p.compensation * (c.source_mbar - c.pressure_mbar) - 0.3 * c.trim)
        return c.source_mbar + c.trim + c.ring, resistance * (0.3 + 0.7 * abs(flow) / p.typical_flow_ml_per_s)

    c.trim += dt / p.compensation_s * (p.compensation * base * flow - c.trim)
    if p.ventilator == _SERVO:
        # Gain, valve lag and circuit compliance are such that the unloaded circuit has the same bandwidth and damping.
        c.valve += dt * 2 * p.damping * omega * (target + c.trim - c.source_mbar - c.valve)
        c.source_mbar += dt * omega / (2 * p.damping) * (c.valve - min(base, 0.5 * p.resistance_mbar_s_per_ml) * flow)
        return c.source_mbar + c.ring, max(resistance - base, 0.0)
    c.slope += dt * omega * (omega * (target - c.source_mbar) - 2 * p.damping * c.slope)
    c.source_mbar += dt * c.slope
    return c.source_mbar + c.trim + c.ring, resistance


@njit(cache=True)
def follow(c: Any) -> None:
    """While the valves set the flow, the source follows the pressure, so that it lets go from there."""
    c.source_mbar = c.pressure_mbar
    c.slope = c.trim = c.valve = c.ring = 0.0
