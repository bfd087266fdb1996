"""Why ventilation or asynchrony has changed. Each cause is a test of the very numbers that its reason then gives.

Every function takes the measures of the last minutes, and what the baseline knows of them. An unknown measure is NaN,
and so supports no cause.
"""

import math

import numpy as np

from pvinet.pipeline.alarms import measures as q
from pvinet.pipeline.alarms.baseline import STEP, USUAL
from rulebased.kernels import subroutine

PRESSURE_LIMIT, SPLINTING, STIFFER, NARROWER, LESS_PRESSURE, UNTRIGGERED, LEAKING, SLOWER, SMALLER = range(9)
SOFTER, MORE_PRESSURE, IMPOSED, PASSIVE, OWN_BREATHING = range(9, 14)

# A rise in a share of breaths or of volume that is large enough to be taken for a cause.
MANY_MORE = 0.2
# So are these ratios to the usual, if they are also this many of the patient's ordinary steps.
_CLEARLY, _OTHER_LUNGS, _OTHER_AIRWAY, _STEPS = math.log(1.2), math.log(1.4), math.log(1.7), 2.0
_CLEARLY_MBAR = 2.0
# Efforts that the detector misses bend the estimates of mechanics, but not by this much.
_BEYOND_DOUBT, SURELY_SOFTER = math.log(2), math.log(1.7)
# An opening wanders by less than this factor.
_GROWN = 1.5
# With efforts in a smaller share of breaths, they are not what moves the gas.
_PASSIVE_SHARE = 0.2


@subroutine
def rise(which: int, now: np.ndarray, known: np.ndarray) -> float:
    """How far a measure is above the usual."""
    return float(now[which] - known[USUAL, which])


@subroutine
def _shift(which: int, least: float, now: np.ndarray, known: np.ndarray) -> int:
    """1 or -1 if a measure has risen or fallen by at least this, and by more than it does of itself; otherwise 0."""
    change = rise(which, now, known)
    return int(math.copysign(1, change)) if abs(change) >= max(least, _STEPS * known[STEP, which]) else 0


@subroutine
def _pressure_shift(now: np.ndarray, known: np.ndarray) -> int:
    large = abs(math.exp(now[q.INFLATING]) - math.exp(known[USUAL, q.INFLATING])) >= _CLEARLY_MBAR
    return _shift(q.INFLATING, _CLEARLY, now, known) if large else 0


@subroutine
def stiffness(now: np.ndarray, known: np.ndarray) -> int:
    """The better measure of stiffness that there is. Breaths that are all effort, or very small, cannot be fitted."""
    return q.DYNAMIC_ELASTANCE if math.isnan(rise(q.ELASTANCE, now, known)) else q.ELASTANCE


@subroutine
def is_by_rate(now: np.ndarray, known: np.ndarray) -> bool:
    """Whether rate has changed by more than tidal volume, in the direction of minute volume."""
    volume = rise(q.VOLUME, now, known)
    return bool(2 * rise(q.RATE, now, known) * volume > volume * volume)


@subroutine
def is_own_slowing(now: np.ndarray, known: np.ndarray) -> bool:
    """Whether less ventilation is mostly a slower rate of the patient's own."""
    fewer = math.exp(known[USUAL, q.RATE]) - math.exp(now[q.RATE])
    return is_by_rate(now, known) and -2 * rise(q.IMPOSED_RATE, now, known) < fewer


@subroutine
def has_leak_grown(now: np.ndarray, known: np.ndarray) -> bool:
    """Whether clearly more gas is lost per mbar."""
    return bool(now[q.OPENING] > _GROWN * known[USUAL, q.OPENING])


@subroutine
def of_fall(now: np.ndarray, known: np.ndarray) -> int:
    """The likely cause of less ventilation."""
    pressure, by_rate = _pressure_shift(now, known), is_by_rate(now, known)
    smaller = rise(q.VOLUME, now, known) - rise(q.RATE, now, known) < -_CLEARLY
    if _shift(stiffness(now, known), _OTHER_LUNGS if smaller else _BEYOND_DOUBT, now, known) > 0:
        if pressure > 0 and smaller:
            return PRESSURE_LIMIT
        return SPLINTING if rise(q.WORKED, now, known) > MANY_MORE else STIFFER
    if _shift(q.RESISTANCE, _OTHER_AIRWAY, now, known) > 0 and smaller:
        return NARROWER
    if pressure < 0 and smaller:
        return LESS_PRESSURE
    if rise(q.FAILED, now, known) > MANY_MORE and by_rate:
        return UNTRIGGERED
    if rise(q.LEAK, now, known) > MANY_MORE and has_leak_grown(now, known):
        return LEAKING
    return SLOWER if by_rate else SMALLER


@subroutine
def is_fall_mechanical(now: np.ndarray, known: np.ndarray) -> bool:
    """Whether lungs, airway or pressure have changed by more than any swing of drive would make it seem."""
    cause = of_fall(now, known)
    if cause == NARROWER:
        return rise(q.RESISTANCE, now, known) > _BEYOND_DOUBT
    return cause == LESS_PRESSURE or (cause <= STIFFER and rise(stiffness(now, known), now, known) > _BEYOND_DOUBT)


@subroutine
def of_rise(now: np.ndarray, known: np.ndarray) -> int:
    """The likely cause of more ventilation."""
    volume, rate = rise(q.VOLUME, now, known), rise(q.RATE, now, known)
    # Breaths also seem larger when the detector loses many of them.
    larger = volume - rate > _CLEARLY and rate > -2 * _CLEARLY
    # Drive that rises also quickens the rate, and makes the lungs look softer.
    if _shift(stiffness(now, known), _OTHER_LUNGS if rate < _CLEARLY / 2 else _BEYOND_DOUBT, now, known) < 0 and larger:
        return SOFTER
    quicker = rate > _CLEARLY and rise(q.IMPOSED_RATE, now, known) < rise(q.EFFORT_RATE, now, known)
    if _pressure_shift(now, known) > 0 and larger and not quicker and 2 * rise(q.INFLATING, now, known) > volume - rate:
        return MORE_PRESSURE
    more_breaths = math.exp(now[q.RATE]) - math.exp(known[USUAL, q.RATE])
    mostly = 2 * now[q.IMPOSED_RATE] > math.exp(now[q.RATE])
    if is_by_rate(now, known) and mostly and _shift(q.IMPOSED_RATE, 0.7 * more_breaths, now, known) > 0:
        return IMPOSED
    return PASSIVE if now[q.EFFORT_RATE] < _PASSIVE_SHARE * math.exp(now[q.RATE]) else OWN_BREATHING
