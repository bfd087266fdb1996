"""Why an alarm sounds, in plain words and with the numbers that it rests on."""

from typing import Any, NamedTuple

import numpy as np

from pvinet.pipeline.alarms import machine as m
from pvinet.pipeline.alarms import trends as r
from rulebased import ticks as t

# A ratio to the baseline that is large enough to be named as a cause.
_CLEARLY = 1.15


class Moment(NamedTuple):
    """What was known at the tick that raised an alarm."""

    held_s: float
    tick: np.ndarray
    signs: Any  # a record of `rulebased.faults.SIGNS`
    reading: np.ndarray  # see `pvinet.alarms.trends`


def reason(alarm: int, moment: Moment) -> str:
    """One or two sentences: what was measured, then the likely cause."""
    return _REASONS[alarm](moment)


def _usually(value: float, unit: str, name: str = "") -> str:
    return f" ({name}usually {value:.1f} {unit})" if value > 0 else ""


def _disconnection(now: Moment) -> str:
    usual = _usually(now.signs["usual_peep"], "mbar", "PEEP is ")
    return (
        f"Pressure lost for {now.held_s:.0f} s: {round(now.tick[t.PRESSURE], 1) + 0.0:.1f} mbar{usual}. "
        "Likely cause: the circuit has come apart or the tube is out."
    )


def _obstruction(now: Moment) -> str:
    return (
        f"Pressure is delivered but next to no gas has moved for {now.held_s:.0f} s: flow swings by "
        f"{now.signs['still_swing']:.1f} L/min{_usually(now.signs['usual_swing'], 'L/min')}. "
        "Likely cause: a blocked or kinked tube. A dead flow sensor looks the same, so check the chest first."
    )


def _flow_sensor_fault(now: Moment) -> str:
    if now.signs["stuck_s"]:
        flow = now.tick[t.INFLOW] - now.tick[t.OUTFLOW]
        return (
            f"Flow has been stuck at {flow:.1f} L/min for {now.held_s:.0f} s while pressure rises and falls. "
            "Likely cause: a faulty flow sensor."
        )
    flow = now.signs["mean_flow"]
    return (
        f"Flow has been off zero for {now.held_s:.0f} s, by {flow:+.1f} L/min on average. "
        f"Likely cause: a drifting flow sensor{', or else a very large leak' if flow > 0 else ''}."
    )


def _large_leak(now: Moment) -> str:
    usual = now.reading[r.USUAL]
    before = f" (usually {max(r.leak(usual), 0):.0%})" if usual[r.TICKS] else ""
    return (
        f"Leak is {r.leak(now.reading[r.LEAK]):.0%} over the last {now.held_s:.0f} s{before}. "
        "Likely cause: gas escapes around the tube, which may have moved or be too small."
    )


def _circuit_water(now: Moment) -> str:
    return (
        f"Flow and pressure have rippled for {now.held_s:.0f} s. "
        "Likely cause: water or secretions in the circuit or the tube."
    )


def _signal_lost(now: Moment) -> str:
    return f"No samples for {now.held_s:.0f} s. Likely cause: the cable, the logger or the ventilator's data port."


def _apnoea(now: Moment) -> str:
    usual = now.reading[r.USUAL]
    before = f" (usually {_per_min(usual, r.EFFORTS):.0f} a minute)" if usual[r.TICKS] else ""
    return f"No breathing effort for {now.held_s:.0f} s{before}. The ventilator is still inflating."


def _no_breath(now: Moment) -> str:
    return f"No breath and no inflation for {now.held_s:.0f} s. Likely cause: apnoea without backup ventilation."


def _per_min(sums: np.ndarray, column: int) -> float:
    return 60 * sums[column] / max(sums[r.TICKS] * t.TICK_S, 1)


def _ratio(sums: np.ndarray, usual: np.ndarray, column: int) -> float:
    return _per_min(sums, column) / _per_min(usual, column) if usual[column] else 1.0


def _ventilation(now: Moment, sums: np.ndarray, cause: str) -> str:
    usual = now.reading[r.USUAL]
    volume, usual_volume = r.ventilation_l_per_min(sums), r.ventilation_l_per_min(usual)
    change = volume / max(usual_volume, 1e-3) - 1
    return (
        f"Minute volume is {abs(change):.0%} {'above' if change > 0 else 'below'} baseline over the last "
        f"{now.held_s:.0f} s: {volume:.2f} L/min (usually {usual_volume:.2f}) at {_per_min(sums, r.BREATHS):.0f} "
        f"breaths a minute (usually {_per_min(usual, r.BREATHS):.0f}). Likely cause: {cause}."
    )


def _low_ventilation(now: Moment) -> str:
    sums, usual = now.reading[r.LOW], now.reading[r.USUAL]
    pressure = _ratio(sums, usual, r.INFLATING)
    swing = f"{sums[r.INFLATING] / sums[r.TICKS]:.0f} mbar (usually {usual[r.INFLATING] / usual[r.TICKS]:.0f})"
    if r.share(sums, r.FAILED) - r.share(usual, r.FAILED) > r.MANY_MORE and r.is_by_rate(sums, usual):
        cause = "efforts fail to trigger the ventilator"
    elif r.is_by_rate(sums, usual):
        cause = "slower breathing or a lower set rate"
    elif r.leak(sums) - r.leak(usual) > r.MANY_MORE and _ratio(sums, usual, r.INFLOW) > 1 / _CLEARLY:
        cause = f"a leak of {r.leak(sums):.0%}"
    elif pressure < 1 / _CLEARLY:
        cause = f"less inflating pressure, {swing}"
    elif r.share(sums, r.WORKED) - r.share(usual, r.WORKED) > r.MANY_MORE:
        cause = f"splinting, with expiratory work in {r.share(sums, r.WORKED):.0%} of breaths"
    elif pressure > _CLEARLY:
        cause = f"stiffer lungs or splinting, with the pressure limit reached at inflations of {swing}"
    else:
        cause = "stiffer lungs, splinting or weaker efforts, as the same pressure moves less gas"
    return _ventilation(now, sums, cause)


def _high_ventilation(now: Moment) -> str:
    sums, usual = now.reading[r.HIGH], now.reading[r.USUAL]
    if r.is_by_rate(sums, usual):
        own = _ratio(sums, usual, r.EFFORTS) > _CLEARLY
        cause = "faster breathing" if own else "more inflations, from false triggers or a higher set rate"
    elif _ratio(sums, usual, r.INFLATING) > _CLEARLY:
        cause = "larger breaths from more inflating pressure"
    else:
        cause = "larger breaths from stronger efforts or softer lungs"
    return _ventilation(now, sums, cause)


def _asynchrony_surge(now: Moment) -> str:
    sums, usual = now.reading[r.SURGE], now.reading[r.USUAL_INTERACTIONS]
    rise = {column: r.share(sums, column) - r.share(usual, column) for column in range(r.INTERACTING, r.WORKED + 1)}
    column = max((r.TRIGGER_FAULTY, r.INTERACTING), key=rise.__getitem__)
    if 2 * rise[r.FAILED] > rise[column]:
        cause = "efforts fail to trigger; check the trigger's sensitivity"
    elif 2 * rise[r.TRIGGER_FAULTY] > rise[column]:
        cause = "inflations start out of step with efforts; check the trigger"
    elif 2 * rise[r.WORKED] > rise[column]:
        cause = "more expiratory work, as in discomfort"
    else:
        cause = "inflations do not match efforts in length or strength"
    return (
        f"{'Trigger faults' if column == r.TRIGGER_FAULTY else 'Interactions'} in {r.share(sums, column):.0%} of "
        f"breaths over the last {now.held_s:.0f} s (usually {r.share(usual, column):.0%}). Likely cause: {cause}."
    )


_REASONS = {
    m.DISCONNECTION: _disconnection,
    m.OBSTRUCTION: _obstruction,
    m.FLOW_SENSOR_FAULT: _flow_sensor_fault,
    m.LARGE_LEAK: _large_leak,
    m.CIRCUIT_WATER: _circuit_water,
    m.SIGNAL_LOST: _signal_lost,
    m.APNOEA: _apnoea,
    m.LOW_VENTILATION: _low_ventilation,
    m.HIGH_VENTILATION: _high_ventilation,
    m.ASYNCHRONY_SURGE: _asynchrony_surge,
    m.NO_BREATH: _no_breath,
}
