"""Why an alarm sounds, in plain words and with the numbers that it rests on."""

import math
from typing import Any, NamedTuple

import numpy as np

from pvinet.pipeline.alarms import causes
from pvinet.pipeline.alarms import machine as m
from pvinet.pipeline.alarms import measures as q
from pvinet.pipeline.alarms import trends as r
from pvinet.pipeline.alarms.baseline import USUAL
from pvinet.shares import percent
from rulebased import ticks as t


class Moment(NamedTuple):
    """What was known at the tick that raised an alarm."""

    held_s: float
    recurring_s: float  # 0 unless the condition has come back soon after its last episode
    tick: np.ndarray
    signs: Any  # a record of `rulebased.faults.SIGNS`
    reading: np.ndarray  # see `pvinet.alarms.trends`


def reason(alarm: int, moment: Moment) -> str:
    """What was measured, then the likely cause."""
    again = f" It keeps coming back, so the alarm stays on until it has been gone for {moment.recurring_s:.0f} s."
    return _REASONS[alarm](moment) + (again if moment.recurring_s else "")


def _usually(value: float, unit: str, name: str = "", digits: int = 1) -> str:
    return f" ({name}usually {value:.{digits}f} {unit})" if round(value, digits) > 0 else ""


def _disconnection(now: Moment) -> str:
    signs, cause = now.signs, "Likely cause: the circuit has come apart or the tube is out."
    if signs["pouring_s"] and not signs["lost_s"]:
        return (
            f"Pressure lost for {now.held_s:.0f} s: it reaches {now.tick[t.PRESSURE_HIGH]:.1f} mbar"
            f"{_usually(signs['usual_peak'], 'mbar')} while {now.tick[t.INFLOW]:.1f} L/min pour out. {cause}"
        )
    lowest = round(now.tick[t.PRESSURE if signs["oscillating_s"] else t.PRESSURE_LOW], 1) + 0.0
    if signs["usual_peep"] > lowest + 1:
        level = f"{lowest:.1f} mbar{_usually(signs['usual_peep'], 'mbar', 'PEEP is ')}"
    else:
        level = f"it reaches {max(now.tick[t.PRESSURE_HIGH], 0):.1f} mbar{_usually(signs['usual_peak'], 'mbar')}"
    return f"Pressure lost for {now.held_s:.0f} s: {level}. {cause}"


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
    usual = r.known_of(r.LEAK, now.reading)[USUAL, q.LEAK]
    before = "" if math.isnan(usual) else f" (usually {_share(max(usual, 0))})"
    return (
        f"Leak is {_share(now.reading[r.LEAK, q.LEAK])} over the last {now.held_s:.0f} s{before}. "
        "Likely cause: gas escapes around the tube, which may have moved or be too small."
    )


def _circuit_water(now: Moment) -> str:
    return (
        f"Flow or pressure has rippled for {now.held_s:.0f} s. "
        "Likely cause: water or secretions in the circuit or the tube."
    )


def _signal_lost(now: Moment) -> str:
    return f"No samples for {now.held_s:.0f} s. Likely cause: the cable, the logger or the ventilator's data port."


def _apnoea(now: Moment) -> str:
    before = _usually(r.known_of(r.LOW, now.reading)[USUAL, q.EFFORT_RATE], "a minute", digits=0)
    idle_s = now.signs["uninflated_s"]
    ventilator = "is still inflating" if 2 * idle_s < now.held_s else f"has not inflated for {idle_s:.0f} s"
    return f"No breathing effort for {now.held_s:.0f} s{before}. The ventilator {ventilator}."


def _no_breath(now: Moment) -> str:
    return f"No breath and no inflation for {now.held_s:.0f} s. Likely cause: apnoea without backup ventilation."


def _numbers(measures: np.ndarray, stiffness: int = q.ELASTANCE) -> dict[str, float]:
    """Measures in the units that clinicians know."""
    volume, rate, pressure, elastance, resistance = np.exp(
        measures[[q.VOLUME, q.RATE, q.INFLATING, stiffness, q.RESISTANCE]]
    )
    return {
        **{"volume": volume, "rate": rate, "tidal": 1000 * volume / rate, "pressure": pressure},
        **{"compliance": 1 / elastance, "resistance": resistance, "leak": max(measures[q.LEAK], 0)},
        **{"imposed": measures[q.IMPOSED_RATE], "efforts": measures[q.EFFORT_RATE]},
        **{"failed": measures[q.FAILED], "worked": measures[q.WORKED], "faulty": measures[q.TRIGGER_FAULTY]},
    }


_COMPLIANCE = "compliance is {now[compliance]:.2f} mL/mbar (usually {usual[compliance]:.2f})"
_INFLATIONS = "inflations of {now[pressure]:.1f} mbar (usually {usual[pressure]:.1f})"
_FAILED = "efforts fail to trigger in {share[failed]} of breaths (usually {usual_share[failed]})"
_WORKED = "expiratory work in {share[worked]} of breaths (usually {usual_share[worked]})"
_CAUSES = {
    causes.PRESSURE_LIMIT: f"stiffer lungs or splinting, as {_COMPLIANCE}, with the pressure limit reached at "
    + _INFLATIONS,
    causes.SPLINTING: f"splinting or stiffer lungs, as {_COMPLIANCE}, with {_WORKED}",
    causes.STIFFER: f"stiffer lungs or splinting, as {_COMPLIANCE}",
    causes.NARROWER: "a narrowed tube or airway, as resistance is {now[resistance]:.0f} mbar s/L "
    "(usually {usual[resistance]:.0f})",
    causes.LESS_PRESSURE: f"less pressure, with {_INFLATIONS}",
    causes.UNTRIGGERED: _FAILED,
    causes.LEAKING: "a leak of {share[leak]} (usually {usual_share[leak]})",
    causes.SLOWER: "slower breathing or a lower set rate",
    causes.SMALLER: "smaller breaths, of {now[tidal]:.1f} mL (usually {usual[tidal]:.1f})",
    causes.SOFTER: f"softer lungs, as {_COMPLIANCE}",
    causes.MORE_PRESSURE: f"more pressure, with {_INFLATIONS}",
    causes.IMPOSED: "a higher set rate or false triggers, as {now[imposed]:.0f} inflations a minute "
    "(usually {usual[imposed]:.0f}) follow no effort",
    causes.PASSIVE: "a change of settings, as the patient makes only {now[efforts]:.0f} efforts a minute",
}


def _share(part: float) -> str:
    return percent(100 * part)


def _fill(cause: str, now: dict[str, float], usual: dict[str, float]) -> str:
    """A cause with its numbers, each of which it may take as a share."""
    share, usual_share = ({name: _share(value) for name, value in each.items()} for each in (now, usual))
    return cause.format(now=now, usual=usual, share=share, usual_share=usual_share)


def _ventilation(moment: Moment, trend: int) -> str:
    measures, known = moment.reading[trend], r.known_of(trend, moment.reading)
    now, usual = (_numbers(row, causes.stiffness(measures, known)) for row in (measures, known[USUAL]))
    change = now["volume"] / usual["volume"] - 1
    measured = (
        f"Minute volume is {_share(abs(change))} {'above' if change > 0 else 'below'} baseline over the last "
        f"{moment.held_s:.0f} s: {now['volume']:.2f} L/min (usually {usual['volume']:.2f})"
    )
    if math.isnan(now["rate"] + usual["rate"]):
        return f"{measured}. Too few breaths could be read to tell why."
    cause = _CAUSES[(causes.of_fall if trend == r.LOW else causes.of_rise)(measures, known)]
    return (
        f"{measured} at {now['rate']:.0f} breaths a minute (usually {usual['rate']:.0f}). "
        f"Likely cause: {_fill(cause, now, usual)}."
    )


def _asynchrony_surge(moment: Moment) -> str:
    measures, known = moment.reading[r.SURGE], r.known_of(r.SURGE, moment.reading)
    rise = {which: causes.rise(which, measures, known) for which in range(q.INTERACTING, q.WORKED + 1)}
    which = max((q.TRIGGER_FAULTY, q.INTERACTING), key=rise.__getitem__)
    if 2 * rise[q.FAILED] > rise[which]:
        cause = f"{_FAILED}; check the trigger's sensitivity"
    elif 2 * rise[q.TRIGGER_FAULTY] > rise[which]:
        share = "" if which == q.TRIGGER_FAULTY else " in {share[faulty]} of breaths (usually {usual_share[faulty]})"
        cause = f"inflations start out of step with efforts{share}; check the trigger"
    elif 2 * rise[q.WORKED] > rise[which]:
        cause = f"{_WORKED}, as in discomfort"
    else:
        cause = "inflations do not match efforts in length or strength"
    return (
        f"{'Trigger faults' if which == q.TRIGGER_FAULTY else 'Interactions'} in {_share(measures[which])} "
        f"of breaths over the last {moment.held_s:.0f} s (usually {_share(known[USUAL, which])}). "
        f"Likely cause: {_fill(cause, _numbers(measures), _numbers(known[USUAL]))}."
    )


_REASONS = {
    m.DISCONNECTION: _disconnection,
    m.OBSTRUCTION: _obstruction,
    m.FLOW_SENSOR_FAULT: _flow_sensor_fault,
    m.LARGE_LEAK: _large_leak,
    m.CIRCUIT_WATER: _circuit_water,
    m.SIGNAL_LOST: _signal_lost,
    m.APNOEA: _apnoea,
    m.LOW_VENTILATION: lambda moment: _ventilation(moment, r.LOW),
    m.HIGH_VENTILATION: lambda moment: _ventilation(moment, r.HIGH),
    m.ASYNCHRONY_SURGE: _asynchrony_surge,
    m.NO_BREATH: _no_breath,
}
