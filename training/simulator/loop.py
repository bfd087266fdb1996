"""The closed loop: muscles, ventilator and lung, stepped together so that interactions emerge."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from rulebased.labels import RATE_HZ
from training.simulator.circuit import CIRCUIT, deliver, follow
from training.simulator.course import Course
from training.simulator.lung import LUNG, fill, load, seen_from_circuit
from training.simulator.muscles import MUSCLES, breathe, feel_backup_inflation, feel_cycling, feel_inflation
from training.simulator.patient import ML_PER_S, Patient, as_record, float_record
from training.simulator.quirks import QUIRKS, draw_curves, stir
from training.simulator.ventilator import EXPIRATION, INSPIRATION, VENTILATOR, control, forced_flow, inlet_is_shut

BACKUP, TRIGGERED = 1, 2

# An effort counts from where its pressure passes this, as on the lung simulators of the bench recordings.
_EFFORT_ONSET_MBAR = 0.2
# A pull of this much against a shut inlet triggers as soon as the ventilator allows it.
_PRESSURE_TRIGGER_MBAR = 1.5
# Below this, room air comes in.
_SAFETY_VALVE_MBAR = -60.0


class Physics(NamedTuple):
    """What really happened, per sample, before any sensor."""

    pressure: np.ndarray  # mbar
    flow: np.ndarray  # L/min, at the flow sensor
    lung_flow: np.ndarray  # L/min, without the leak
    muscle_pressure: np.ndarray  # mbar of inspiratory effort
    recoil: np.ndarray  # mbar above PEEP
    worked_flow: np.ndarray  # L/min that the expiratory muscles add or hold back
    inflation: np.ndarray  # 0, BACKUP or TRIGGERED
    effort: np.ndarray  # 0 or 1


def run(patient: Patient, course: Course, rng: np.random.Generator) -> Physics:
    """Simulate one patient over the whole course."""
    n = len(course.drive)
    out = Physics(*(np.zeros(n, np.int8 if name in ("inflation", "effort") else float) for name in Physics._fields))
    # The states are made out here because compiled code would free the array behind a record.
    states = (np.zeros(1, kind)[0] for kind in (MUSCLES, VENTILATOR, LUNG, CIRCUIT, QUIRKS))
    moments = np.column_stack(course).view(float_record(*Course._fields))[:, 0]
    _run(as_record(patient), moments, draw_curves(rng), rng, out, tuple(states))
    return out


@njit(cache=True, nogil=True)
def _run(p: Any, course: Any, curves: np.ndarray, rng: np.random.Generator, out: Physics, states: Any) -> None:
    """Fill `out`. The single letters are the patient's parameters and the states of muscles, ventilator and circuit."""
    m, v, lung, c, quirks = states
    m.rise_s = m.fall_s = m.work_ramp_s = m.power = 1.0
    m.next_s = rng.random() * p.tempo
    v.fire_s, v.due_s, v.leak_estimate = np.inf, rng.random() * p.set_period_s, course[0].leak * p.leak_adaptation
    v.triggered_level_mbar = v.backup_level_mbar = p.inflating_mbar
    if p.volume_guarantee:
        v.backup_level_mbar += 0.5 * p.effort * p.recoil_mbar

    steps = 4 if p.tempo == 1 else 2
    dt = 1 / (RATE_HZ * steps)
    flow = 0.0
    for i in range(len(course)):
        t, now = i / RATE_HZ, course[i]
        trying = breathe(m, p, t, 1 / RATE_HZ, now.drive, now.pace, rng)
        was_inflating = v.phase != EXPIRATION
        push = m.push_mbar * now.push_ripple + now.splint
        stir(quirks, p, curves, lung, v, was_inflating, t, 1 / RATE_HZ)
        v.waveform = quirks.waveform
        luck = rng.random()
        for step in range(steps):
            measured = flow * now.sensor_gain + now.sensor_offset * ML_PER_S
            control(v, p, t + step * dt, dt, measured, now, luck)
            load(lung, p, quirks, m.inspiratory_mbar - push + now.body_noise, m.brake, now.stiffness)
            flow = _connect(v, c, lung, p, now, t + step * dt, dt)
        inflating = v.phase != EXPIRATION
        if inflating and not was_inflating and not v.triggered:
            feel_backup_inflation(m, p, t, rng)
        elif inflating and not was_inflating:
            feel_inflation(m, p, t, now.drive, rng)
        elif was_inflating and not inflating:
            feel_cycling(m, p, t, now.drive, rng)

        out.pressure[i] = p.peep_mbar + c.pressure_mbar
        out.flow[i] = flow / ML_PER_S
        out.lung_flow[i] = lung.lung_flow / ML_PER_S
        out.muscle_pressure[i] = m.inspiratory_mbar
        out.recoil[i] = lung.recoil_mbar
        if lung.lung_flow < 0:
            pushed = min(push / p.resistance_mbar_s_per_ml, -lung.lung_flow)
            out.worked_flow[i] = (pushed - lung.lung_flow * m.brake / (1.01 - m.brake)) / ML_PER_S
        if inflating and now.hfov_hz == 0:
            out.inflation[i] = TRIGGERED if v.triggered else BACKUP
        out.effort[i] = trying and (out.effort[i - 1] or m.inspiratory_mbar - m.tail_mbar > _EFFORT_ONSET_MBAR)


@njit(cache=True)
def _connect(v: Any, c: Any, lung: Any, p: Any, now: Any, t: float, dt: float) -> float:
    """Solve for the flow between circuit and patient over one step. Returns the flow at the sensor, in mL/s."""
    patient_mbar, patient_resistance = seen_from_circuit(lung, p, dt, now.leak, now.blockage)
    connected = 1 - now.open_circuit
    flow = forced_flow(v, p, t) if connected == 1 and now.chatter_s == 0 else np.nan
    spilled = 0.0
    if math.isnan(flow):
        source, resistance = deliver(c, p, dt, v.target_mbar, lung.tube_flow, v.phase != EXPIRATION)
        if now.hfov_hz > 0:
            source, resistance = _oscillate(now, t), p.circuit_mbar_s_per_ml
        source += p.peep_mbar + now.circuit_noise
        spilled = now.spill * p.typical_flow_ml_per_s * math.sqrt(max(source, 0.0) / p.peep_mbar + 1e-9)
        flow = (connected * source - patient_mbar) / (connected * resistance + patient_resistance)
        bias = p.bias_flow_share * p.typical_flow_ml_per_s
        v.straining = flow > bias and connected == 1 and now.hfov_hz == 0 and inlet_is_shut(v, p, now, t)
        if v.straining:
            flow = bias
        c.pressure_mbar = patient_mbar + patient_resistance * flow - p.peep_mbar
        v.straining = v.straining and c.pressure_mbar < -_PRESSURE_TRIGGER_MBAR
        if v.straining:
            follow(c)
    else:
        flow = lung.tube_flow + min(dt * p.bandwidth_rad_per_s, 1.0) * (flow - lung.tube_flow)
        # Volume control may add gas on demand, and vents what its pressure limit does not allow.
        if v.phase == INSPIRATION and p.demand_flow:
            flow = max(flow, (p.peep_mbar - p.circuit_drop_mbar - patient_mbar) / patient_resistance)
        flow = max(flow, (_SAFETY_VALVE_MBAR - patient_mbar) / patient_resistance)
        limit = p.peep_mbar + p.max_inflating_mbar + 15
        flow = min(flow, (limit - patient_mbar) / patient_resistance)
        c.pressure_mbar = patient_mbar + patient_resistance * flow - p.peep_mbar
        v.target_mbar = c.pressure_mbar if v.phase != EXPIRATION else 0.0
        follow(c)
    # Suction stalls against a lung that it has emptied.
    fill(lung, p, dt, flow - now.suction * min(max(2 + lung.recoil_mbar / 20, 0.0), 1.0), now.leak)
    lung.tube_flow = flow
    return flow + spilled


@njit(cache=True)
def _oscillate(now: Any, t: float) -> float:
    """High-frequency oscillation: a wave between sine and square around a raised mean pressure."""
    amplitude = now.hfov_amplitude
    angle = 2 * math.pi * now.hfov_hz * t
    wave = math.sin(angle) + now.hfov_harmonic * (math.sin(3 * angle) - math.cos(2 * angle))
    return 0.2 * amplitude + 3 + amplitude / 2 * wave
