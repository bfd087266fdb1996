"""The ventilator's software: when to inflate, how hard, and when to stop."""

import math
from typing import Any

import numpy as np
from numba import njit

from training.simulator.muscles import smoothstep
from training.simulator.patient import CHOICES, ML_PER_S, float_record

VENTILATOR = float_record(
    *("phase", "since_s", "triggered", "mandatory", "due_s", "fire_s", "hold_s", "occlude_s", "open_s"),
    *("level_mbar", "scale", "triggered_level_mbar", "backup_level_mbar", "edge_from_mbar", "target_mbar"),
    *("peak_flow", "inspired_ml", "expired_ml", "leak_estimate", "straining", "stray_s", "waveform"),
)

EXPIRATION, INSPIRATION, HOLD = 0, 1, 2
_CMV, _SIPPV, _SIMV, _SIMV_PS, _PSV, _VC, _PAV, _CPAP = range(len(CHOICES["mode"]))
_LINEAR, _SMOOTH, _EXPONENTIAL = range(len(CHOICES["edge"]))

_LEAK_ADAPTATION_S = 4.0
# A trigger that waits for exhalation is armed by now in any case.
_ARMED_BY_S = 0.55
_VOLUME_GUARANTEE_STEP_MBAR = 3.0
# Proportional assist measures the lung with a short hold every few breaths.
_PAV_HOLD_SHARE = 0.2
# A sigh has this many times the usual inflating pressure.
_SIGH = 2.0


@njit(cache=True)
def control(v: Any, p: Any, t: float, dt: float, flow: float, now: Any, luck: float) -> None:
    """Take one step, given the flow that the ventilator measures and this moment of the course.

    `luck`, uniform from 0 to 1, decides on holds, occlusions, sighs and stray triggers.
    """
    v.leak_estimate += dt / _LEAK_ADAPTATION_S * (now.leak * p.leak_adaptation - v.leak_estimate)
    flow -= v.leak_estimate * (p.peep_mbar + v.target_mbar)
    age = t - v.since_s
    if v.phase == EXPIRATION:
        v.expired_ml -= dt * min(flow, 0.0)
        v.target_mbar = v.edge_from_mbar * (1 - _edge(age / p.fall_s, p.edge))
        wanted = v.straining or flow > now.deafness * p.trigger_l_per_min * ML_PER_S
        wanted = wanted or (0 < v.stray_s <= age < v.stray_s + 0.05 and flow < -0.2 * p.typical_flow_ml_per_s)
        exhaled = v.expired_ml >= p.arming_share * v.inspired_ml or age > _ARMED_BY_S * p.tempo or now.chatter_s > 0
        if v.fire_s == np.inf and age > _refractory_s(p, now) and exhaled and wanted:
            _trigger(v, p, t)
        if t >= v.fire_s or (t >= v.due_s and v.fire_s == np.inf and age > 2 * p.refractory_s and t > v.open_s):
            _inflate(v, p, t, now.support * (_SIGH if luck < p.sigh_inflation_share else 1.0))
    elif v.phase == INSPIRATION:
        v.inspired_ml += dt * flow
        v.peak_flow = max(v.peak_flow, flow)
        if now.chatter_s > 0:
            v.target_mbar = _SIGH * max(v.level_mbar, 5.0)
        elif p.mode == _PAV and v.triggered:
            needed = p.resistance_mbar_s_per_ml * flow + v.inspired_ml / p.compliance_ml_per_mbar
            v.target_mbar = min(0.4 * p.min_inflating_mbar + 0.8 * p.assist * max(needed, 0.0), 28.0)
            v.target_mbar *= _edge(age / p.rise_s, p.edge)
        else:
            level = v.level_mbar * v.scale * v.waveform
            v.target_mbar = v.edge_from_mbar + (level - v.edge_from_mbar) * _edge(age / p.rise_s, p.edge)
        if 0 < now.chatter_s < age:
            v.phase, v.hold_s = HOLD, t
        elif _inspiration_is_over(v, p, age, flow):
            v.phase, v.hold_s = HOLD, t + (p.pause_time_s if p.mode == _VC else 0.0)
            if p.mode == _PAV and luck < _PAV_HOLD_SHARE:
                v.hold_s += 0.3
            elif luck < p.hold_share:
                v.hold_s += p.tempo * (0.12 + 0.68 * luck / p.hold_share)
    if v.phase == HOLD and t >= v.hold_s:
        v.phase, v.since_s, v.edge_from_mbar = EXPIRATION, t, v.target_mbar
        if 1 - luck < p.occlusion_share:
            v.occlude_s = t + 0.6 * p.tempo
            v.open_s = v.occlude_s + p.tempo * (0.2 + 4 * ((1 - luck) / p.occlusion_share) ** 2)
        stray = (7 * luck) % 1
        v.stray_s = p.refractory_s + 0.25 * p.tempo * stray / p.stray_share if stray < p.stray_share else 0.0


@njit(cache=True)
def forced_flow(v: Any, p: Any, t: float) -> float:
    """The flow while the valves set it rather than pressure (volume control, holds, occlusions), or else NaN."""
    if v.phase == HOLD or (v.phase == EXPIRATION and v.occlude_s < t < v.open_s):
        return 0.0
    if v.phase == INSPIRATION and p.mode == _VC:
        age = t - v.since_s
        peak = p.tidal_ml / (p.inspiratory_s * (1 - p.decelerating / 2))
        return peak * smoothstep(age / min(p.rise_s, 0.2)) * (1 - p.decelerating * age / p.inspiratory_s)
    return np.nan


@njit(cache=True)
def inlet_is_shut(v: Any, p: Any, now: Any, t: float) -> bool:
    """Some ventilators give only their bias flow from the fall of pressure to the end of the refractory time."""
    closed = (0.0 if p.mode == _VC else 0.03) <= t - v.since_s <= _refractory_s(p, now)
    return (p.shut_inlet > 0 or now.chatter_s > 0) and v.phase == EXPIRATION and closed


@njit(cache=True)
def _refractory_s(p: Any, now: Any) -> float:
    return min(p.refractory_s, 0.21) if now.chatter_s > 0 else p.refractory_s


@njit(cache=True)
def _edge(x: float, shape: float) -> float:
    if shape == _LINEAR:
        return min(x, 1.0)
    if shape == _SMOOTH:
        return smoothstep(x)
    return 1 - math.exp(-2.5 * x) if x < 6 else 1.0


@njit(cache=True)
def _in_window(v: Any, p: Any, t: float) -> bool:
    """Whether a breath now would be the mandatory one. Intermittent modes only wait for it late in each period."""
    return (p.mode != _SIMV and p.mode != _SIMV_PS) or t > v.due_s - 0.55 * p.set_period_s


@njit(cache=True)
def _trigger(v: Any, p: Any, t: float) -> None:
    if p.mode != _CMV and p.mode != _CPAP and (p.mode != _SIMV or _in_window(v, p, t)):
        v.fire_s = t + (0.0 if v.straining else p.trigger_delay_s)


@njit(cache=True)
def _inflate(v: Any, p: Any, t: float, scale: float) -> None:
    if p.mode == _CPAP and p.effort > 0:
        return
    if p.volume_guarantee and v.mandatory and v.inspired_ml != 0:
        _guarantee_volume(v, p)
    v.triggered = t >= v.fire_s
    v.mandatory = _in_window(v, p, t)
    level = v.triggered_level_mbar if v.triggered else v.backup_level_mbar
    v.level_mbar = level if v.mandatory else max(p.support_share * p.inflating_mbar, p.min_inflating_mbar)
    if v.mandatory:
        intermittent = p.mode == _SIMV or p.mode == _SIMV_PS
        v.due_s = (max(v.due_s, t) if intermittent else t) + p.set_period_s
    v.phase, v.since_s, v.fire_s, v.edge_from_mbar = INSPIRATION, t, np.inf, v.target_mbar
    v.peak_flow = v.inspired_ml = v.expired_ml = 0.0
    v.scale = scale


@njit(cache=True)
def _guarantee_volume(v: Any, p: Any) -> None:
    """Move pressure towards the target volume, separately for triggered and backup inflations as the Babylog does."""
    missing_mbar = 0.6 * (p.tidal_ml - max(v.inspired_ml, v.expired_ml)) / p.compliance_ml_per_mbar
    step = min(max(missing_mbar, -_VOLUME_GUARANTEE_STEP_MBAR), _VOLUME_GUARANTEE_STEP_MBAR)
    level = min(max(v.level_mbar + step, p.min_inflating_mbar), p.max_inflating_mbar)
    if v.triggered:
        v.triggered_level_mbar = level
    else:
        v.backup_level_mbar = level


@njit(cache=True)
def _inspiration_is_over(v: Any, p: Any, age: float, flow: float) -> bool:
    shortest = p.shortest_inflation_s
    if p.volume_guarantee and p.volume_limit and age > shortest and v.inspired_ml > p.volume_limit * p.tidal_ml:
        return True
    if v.mandatory and p.mode != _PSV and (p.mode != _PAV or not v.triggered):
        return age >= p.inspiratory_s
    share = 0.1 if p.mode == _PAV else p.cycling_share
    return age >= (0.9 + 0.6 * p.tempo) * p.inspiratory_s or (age > shortest and flow < share * v.peak_flow)
