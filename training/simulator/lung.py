"""The lung behind its tube and leak. Volumes count from the volume at PEEP."""

import math
from typing import Any

from numba import njit

from training.simulator.patient import CHOICES, float_record

LUNG = float_record("volume_ml", "slow", "tube_flow", "lung_flow", "recoil_mbar", "airway", "source_mbar")

_SINGLE, _VISCOELASTIC, _TWO_COMPARTMENT, _RECRUITING = range(len(CHOICES["lung"]))


@njit(cache=True)
def tube_resistance(lung: Any, p: Any) -> float:
    """Pressure drop over flow, for tube and connector at the present flow."""
    flow = abs(lung.tube_flow)
    return p.tube_linear + p.tube_curved * math.sqrt(flow) + p.sensor_quadratic * flow


@njit(cache=True)
def load(lung: Any, p: Any, quirks: Any, muscle_mbar: float, brake: float, stiffness: float) -> None:
    """Work out what the airway sees: a pressure source (recoil less muscle pressure) behind a resistance."""
    filled, stiffens_to = lung.volume_ml / p.tidal_ml, 3.0 if p.overdistension > 0 else 1.5
    recoil = stiffness * p.recoil_mbar * filled * (1 + p.overdistension * min(max(filled, 0.0), stiffens_to))
    airway = p.airway_mbar_s_per_ml
    if p.lung == _VISCOELASTIC:
        recoil = recoil * (1 - p.slow_share / 2) + lung.slow
    elif p.lung == _TWO_COMPARTMENT:
        recoil = (recoil - stiffness * lung.slow / p.compliance_ml_per_mbar) / (1 - p.slow_share)
    elif p.lung == _RECRUITING:
        # Units open as the lung fills and close late, and the airways widen with volume.
        recoil *= (1 + 0.5 * p.slow_share) / (1 + p.slow_share * lung.slow)
        airway *= 1.3 / (1 + 0.6 * min(max(filled, -0.3), 2.0))
    recoil += p.recoil_mbar * quirks.recoil
    airway = max(airway + (quirks.resistance - 1) * (airway + p.resistance_mbar_s_per_ml) / 2, airway / 4)
    lung.recoil_mbar = recoil
    lung.source_mbar = p.peep_mbar + recoil + quirks.pressure_mbar - muscle_mbar
    if lung.lung_flow < 0:
        squeeze = max(recoil - muscle_mbar, 0.0) / p.recoil_mbar
        airway *= p.expiratory_resistance_factor * (1 + p.flow_limitation * squeeze)
        airway += p.resistance_mbar_s_per_ml * brake / (1.01 - brake)
    # A contracting muscle loses force as it shortens, which acts as a resistance.
    activity = min(max(muscle_mbar, 0.0) / p.recoil_mbar, 1.5)
    lung.airway = airway + p.muscle_damping * activity * p.resistance_mbar_s_per_ml


@njit(cache=True)
def seen_from_circuit(lung: Any, p: Any, dt: float, leak: float, blockage: float) -> tuple[float, float]:
    """The patient as `(pressure, resistance)`: airway pressure is `pressure + resistance * flow`."""
    through_lung = 1 / (1 + lung.airway * leak)
    inertia = p.resistance_mbar_s_per_ml * p.inertial_time_s / dt
    resistance = lung.airway * through_lung + tube_resistance(lung, p) + blockage * p.resistance_mbar_s_per_ml
    return lung.source_mbar * through_lung - inertia * lung.tube_flow, resistance + inertia


@njit(cache=True)
def fill(lung: Any, p: Any, dt: float, flow: float, leak: float) -> None:
    """Send `flow` down the tube for one step. What does not escape around the tube enters the lung."""
    lung.tube_flow = flow
    lung.lung_flow = (flow - leak * lung.source_mbar) / (1 + lung.airway * leak)
    lung.volume_ml += dt * lung.lung_flow
    rate = dt / p.slow_time_constant_s
    if p.lung == _VISCOELASTIC:
        lung.slow += dt * lung.lung_flow * p.slow_share / p.compliance_ml_per_mbar - rate * lung.slow
    elif p.lung == _TWO_COMPARTMENT:
        lung.slow += rate * (p.slow_share * lung.volume_ml - lung.slow)
    elif p.lung == _RECRUITING:
        wanted = min(max(lung.volume_ml / p.tidal_ml, 0.0), 1.5)
        lung.slow += (4 * rate if wanted > lung.slow else rate) * (wanted - lung.slow)
