"""The patient's breathing: a rhythm of inspiratory efforts, and expiratory muscles that push or brake."""

import math
from typing import Any

import numpy as np
from numba import njit

from training.simulator.patient import CHOICES, float_record

MUSCLES = float_record(
    *("next_s", "next_is_short", "onset_s", "rise_s", "fall_s", "peak_mbar", "power", "notch", "tail_mbar", "mood"),
    "prelude",
    *("work_start_s", "work_end_s", "work_ramp_s", "push_peak_mbar", "brake_peak"),
    *("ripple", "ripple_rate", "ripple_phase", "inspiratory_mbar", "push_mbar", "brake"),
)

_SINE, _RAMP, _EXPONENTIAL = range(len(CHOICES["effort_shape"]))
# Of its peak, for an effort that hesitates before it pulls.
_PRELUDE_HEIGHT = 0.2


@njit(cache=True)
def smoothstep(x: float) -> float:
    """An S-shaped rise from 0 to 1 as `x` goes from 0 to 1."""
    x = min(max(x, 0.0), 1.0)
    return x * x * (3 - 2 * x)


@njit(cache=True)
def breathe(m: Any, p: Any, t: float, dt: float, drive: float, pace: float, rng: np.random.Generator) -> bool:
    """Move the muscles to time `t`. Returns whether an effort is under way: begun, and not yet in its final fall."""
    if t >= m.next_s:
        _start_effort(m, p, t, drive, pace, rng)
    age = t - m.onset_s
    if age < m.rise_s:
        x = age / m.rise_s
        shape = _rise(max(x - m.prelude, 0.0) / (1 - m.prelude), p.effort_shape, m.power, m.notch)
        if m.prelude > 0:
            shape += (1 - shape) * _PRELUDE_HEIGHT * min(x / m.prelude, 1.0) ** 0.6
    else:
        left = max(1 - (age - m.rise_s) / m.fall_s, 0.0)
        shape = smoothstep(left) if p.effort_shape == _SINE else left**2.2
    shape *= 1 + m.ripple * math.sin(m.ripple_rate * age + m.ripple_phase)
    m.tail_mbar *= 1 - dt / (0.06 * p.tempo)
    m.inspiratory_mbar = m.peak_mbar * shape + m.tail_mbar

    working = smoothstep((t - m.work_start_s) / m.work_ramp_s) * (1 - smoothstep((t - m.work_end_s) / m.work_ramp_s))
    if working > 0 and m.push_peak_mbar > 0:
        m.push_mbar = m.push_peak_mbar * working
    else:
        m.push_mbar *= 1 - dt / (0.08 * p.tempo)
    m.brake = m.brake_peak * working
    return m.peak_mbar > 0 and age < m.rise_s


@njit(cache=True)
def _rise(x: float, shape: float, power: float, notch: float) -> float:
    if shape == _SINE:
        height = math.sin(x * math.pi / 2) ** power
    elif shape == _RAMP:
        height = x ** (0.8 * power)
    else:
        height = (1 - math.exp(-3 * x / power)) / (1 - math.exp(-3 / power))
    return height * (1 - notch * math.exp(-(((x - 0.6) / 0.14) ** 2)))


@njit(cache=True)
def _start_effort(m: Any, p: Any, t: float, drive: float, pace: float, rng: np.random.Generator) -> None:
    m.mood = 0.8 * m.mood + 0.6 * rng.normal()
    strength = p.effort * drive * math.exp(p.effort_variability * 0.7 * (m.mood + rng.normal()))
    period = 60 / (p.breath_rate_per_min * pace)
    rise = min(p.effort_s, 0.45 * period) * math.exp(0.7 * p.rhythm_variability * rng.normal())
    fall = min(p.relaxation_s, 0.3 * period) * math.exp(0.7 * p.rhythm_variability * rng.normal())
    if strength == 0:
        pass
    elif m.next_is_short:
        rise = p.tempo * 0.06 * 4.2 ** rng.random()
        # The shorter a gasp, the harder it pulls.
        strength, fall = max(strength, 0.3) * rng.uniform(0.6, 1.5) * math.sqrt(0.17 * p.tempo / rise), min(fall, rise)
    elif rng.random() < p.weak_share:
        strength, rise = strength * rng.uniform(0.2, 0.5), rise * rng.uniform(0.5, 1)
    elif rng.random() < p.sigh_share:
        strength, rise = strength * rng.uniform(1.5, 2.5), rise * rng.uniform(1.3, 2)
    elif rng.random() < p.hiccup_share:
        strength, rise, fall = max(strength, 0.5) * rng.uniform(1, 3), p.tempo * 0.07, p.tempo * 0.05

    m.prelude = rng.uniform(0.25, 0.55) if rng.random() < p.prelude_share else 0.0
    rise /= 1 - 0.6 * m.prelude
    m.tail_mbar = m.inspiratory_mbar
    m.onset_s, m.rise_s, m.fall_s, m.next_is_short = t, rise, fall, 0.0
    m.peak_mbar = p.strongest_mbar * math.tanh(strength * p.recoil_mbar / p.strongest_mbar)
    m.power = p.effort_power * math.exp(0.5 * p.rhythm_variability * rng.normal())
    m.notch = rng.uniform(0.15, 0.45) if rng.random() < p.notch_share else 0.0
    m.ripple, m.ripple_phase = p.roughness * rng.random(), 2 * math.pi * rng.random()
    m.ripple_rate = 2 * math.pi * rng.uniform(2.5, 7) / p.tempo
    m.push_peak_mbar = m.brake_peak = 0.0
    m.next_s = t + max(period * math.exp(p.rhythm_variability * rng.normal()), rise + fall + 0.1 * p.tempo)
    if rng.random() < p.pause_share:
        m.next_s += p.pause_s * rng.uniform(0.5, 1.5)
    elif strength > 0 and rng.random() < p.push_share * p.fight_share:
        _plan_push(m, p, t + rise + fall * rng.uniform(0, 0.6), rng)


@njit(cache=True)
def feel_backup_inflation(m: Any, p: Any, t: float, rng: np.random.Generator) -> None:
    """Between efforts, an inflation may provoke one (entrainment) or put the next off (the Hering-Breuer reflex)."""
    m.brake_peak = 0.0
    m.push_peak_mbar *= p.stubborn_push
    if t < m.onset_s + m.rise_s + m.fall_s:
        return
    if rng.random() < p.entrainment:
        m.next_s = t + p.entrainment_delay_s * math.exp(0.15 * rng.normal())
    elif rng.random() < p.inflation_reflex:
        m.next_s = max(m.next_s, t + rng.uniform(0.75, 1.2) * 60 / p.breath_rate_per_min)


@njit(cache=True)
def feel_inflation(m: Any, p: Any, t: float, drive: float, rng: np.random.Generator) -> None:
    """The stretch of an inflation may provoke a gasp just before its set end."""
    gasp_s = t + p.inspiratory_s - p.tempo * rng.uniform(0, 0.09)
    if (
        p.effort * drive > 0
        and rng.random() < 0.5 * p.aftershock_share
        and gasp_s > m.onset_s + m.rise_s + 0.3 * m.fall_s
    ):
        m.next_s, m.next_is_short = gasp_s, 1.0


@njit(cache=True)
def feel_cycling(m: Any, p: Any, t: float, drive: float, rng: np.random.Generator) -> None:
    """As an inflation ends, the patient may gasp, brake the expiration or push it."""
    if p.effort * drive == 0 or m.push_peak_mbar > 0:
        return
    relaxed = m.onset_s + m.rise_s + 0.5 * m.fall_s
    chance = rng.random()
    if t > relaxed and chance < p.aftershock_share:
        m.next_s, m.next_is_short = t + p.tempo * rng.uniform(0, 0.17), 1.0
    elif chance > 1 - p.brake_share:
        # Braking holds the chest up, which is a large resistance to outward flow for as long as it lasts.
        m.work_start_s = max(t, relaxed) + p.tempo * rng.uniform(-0.03, 0.12)
        m.work_ramp_s = p.tempo * rng.uniform(0.04, 0.14)
        full_stop = rng.random() < 0.45
        m.work_end_s = m.work_start_s + p.tempo * (rng.uniform(0.15, 0.4) if full_stop else rng.uniform(0.25, 0.9))
        m.brake_peak = rng.uniform(0.85, 1) if full_stop else rng.uniform(0.5, 0.85)
    elif rng.random() < p.push_share * (1 - p.fight_share) and m.next_s < t + 1.5 * p.tempo:
        _plan_push(m, p, max(t, relaxed) + p.tempo * rng.uniform(0.05, 0.25), rng)


@njit(cache=True)
def _plan_push(m: Any, p: Any, start_s: float, rng: np.random.Generator) -> None:
    """A push lasts until the next effort takes over from it, or lets go early, so that the chest recoils outwards."""
    m.work_ramp_s = p.tempo * rng.uniform(0.08, 0.3)
    if p.push_delay > 0:
        start_s += p.push_delay * max(m.next_s - start_s, 0.0) * rng.uniform(0.3, 1)
        m.work_ramp_s *= rng.uniform(1, 2.5)
    m.work_start_s, m.work_end_s = start_s, np.inf
    m.push_peak_mbar = min(p.push_strength * p.recoil_mbar * rng.uniform(0.3, 0.9), p.strongest_mbar)
    if rng.random() < p.release_share:
        m.work_ramp_s *= 0.6
        m.work_end_s = max(start_s + 0.15 * p.tempo, start_s + (m.next_s - start_s) * rng.uniform(0.2, 0.9))
