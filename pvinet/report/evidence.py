"""One sentence for an interaction, from the numbers of its own breath. Where they do not bear it out, there is none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvinet.report.excerpts import Excerpt, Span
from pvinet.report.words import ms, number
from rulebased.labels import RATE_HZ

# The flow sensor of a Babylog reads this much (L/min) either way at rest.
_NO_FLOW = 0.1


@dataclass(frozen=True, eq=False)
class Case:
    """A flagged breath, the span that the detector `marked`, and what surrounds it. Spans are rows in seconds."""

    breath: pd.Series
    marked: Span
    inflations: np.ndarray
    efforts: np.ndarray
    excerpt: Excerpt

    @property
    def inflation(self) -> Span:
        return self.breath["pressure_rise_start_s"], self.breath["pressure_drop_start_s"]

    def efforts_in(self, start_s: float, end_s: float) -> np.ndarray:
        return self.efforts[(self.efforts[:, 1] > start_s) & (self.efforts[:, 0] < end_s)]

    def flow(self, start_s: float, end_s: float) -> np.ndarray:
        values = self.excerpt.flow[self.excerpt.within(start_s, end_s)]
        return values[np.isfinite(values)]


def evidence(label: str, case: Case) -> str | None:
    """The cause and the sign of an interaction, in numbers."""
    is_assisted = case.breath["kind"] != "unassisted"
    return _SENTENCES[label](case) if label in _SENTENCES and (is_assisted or label == "failed_trigger") else None


def _late_trigger(case: Case) -> str | None:
    rise, delay_s = case.inflation[0], case.breath["trigger_delay_s"]
    inward_s = rise - case.breath["inspiration_initiation_start_s"]
    if not (delay_s > 0 and inward_s > 0):
        return None
    return f"The effort began {ms(delay_s)} before the inflation, and gas flowed in for {ms(inward_s)} before pressure rose."


def _early_trigger(case: Case) -> str | None:
    rise, drop = case.inflation
    efforts = case.efforts_in(rise, drop)
    if not len(efforts) or efforts[0, 0] <= rise or case.breath["kind"] != "backup":
        return None
    return f"The ventilator began this inflation of {ms(drop - rise)} by itself, and the effort followed {ms(efforts[0, 0] - rise)} into it."


def _failed_trigger(case: Case) -> str | None:
    for start_s, end_s in case.efforts_in(*case.marked):
        later = case.inflations[case.inflations[:, 1] > start_s, 0]
        flow = case.flow(start_s, end_s)
        if len(flow) and not (later < end_s).any():
            bump = (flow - np.minimum.accumulate(flow)).max()
            wait = f"; the next came {ms(later[0] - start_s)} after it began" if len(later) else ""
            return f"An effort of {ms(end_s - start_s)} turned flow inward by {number(bump)} L/min but got no inflation{wait}."
    return None


def _false_trigger(case: Case) -> str | None:
    rise, drop = case.inflation
    before = case.inflations[case.inflations[:, 1] <= rise, 1]
    if case.breath["kind"] != "triggered" or not len(before) or len(case.efforts_in(before[-1], drop)):
        return None
    return (
        f"This inflation was triggered {ms(rise - before[-1])} after the last one ended, with no effort detected since."
    )


def _multiple_trigger(case: Case) -> str | None:
    for start_s, end_s in case.efforts_in(*case.inflation):
        own = case.inflations[(case.inflations[:, 1] > start_s) & (case.inflations[:, 0] < end_s)]
        if len(own) > 1:
            flow = case.flow(own[0, 0], own[1, 0]) * 1000 / 60 / RATE_HZ
            return (
                f"One effort of {ms(end_s - start_s)} got {len(own)} inflations, {ms(own[1, 0] - own[0, 1])} apart; "
                f"of the first one's {number(flow.clip(0).sum())} mL, {number((-flow).clip(0).sum())} mL came out between."
            )
    return None


def _early_cycling(case: Case) -> str | None:
    rise, drop = case.inflation
    efforts = case.efforts_in(rise, drop)
    if not len(efforts) or efforts[-1, 1] <= drop:
        return None
    return f"The inflation ended after {ms(drop - rise)}, and the effort went on for {ms(efforts[-1, 1] - drop)} more."


def _late_cycling(case: Case) -> str | None:
    rise, drop = case.inflation
    flow, delay_s = case.flow(rise, drop), case.breath["cycling_delay_s"]
    outward = flow < -_NO_FLOW
    if not (delay_s > 0 and outward.any()):
        return None
    return (
        f"The inflation outlasted the effort by {ms(delay_s)}, and gas flowed out against it "
        f"for {ms(outward.sum() / RATE_HZ)}, at up to {number(-flow.min())} L/min."
    )


def _expiratory_work(case: Case) -> str | None:
    drop = case.inflation[1]
    outflow = -case.flow(drop, case.breath["end_s"])
    if len(outflow) < 3 or outflow.max() <= _NO_FLOW:
        return None
    # Passive flow only falls once it has peaked.
    past_peak = np.flatnonzero(outflow < 0.9 * np.maximum.accumulate(outflow.clip(0)) - _NO_FLOW)
    past_peak = past_peak[np.maximum.accumulate(outflow)[past_peak] > 0.3 * outflow.max()]
    tail = outflow[past_peak[0] :] if len(past_peak) else outflow[-1:]
    regained = tail - np.minimum.accumulate(tail.clip(0))
    if regained.max() > max(0.1 * outflow.max(), 2 * _NO_FLOW):
        at = regained.argmax()
        return (
            f"Outward flow did not just decay: it grew again from {number(tail[at] - regained[at])} to "
            f"{number(tail[at])} L/min, {ms((past_peak[0] + at) / RATE_HZ)} after the inflation ended."
        )
    start_s, end_s = max(case.marked[0], drop), case.marked[1]
    held = -case.flow(start_s, end_s)
    if len(held) > 1 and held.min() > max(0.6 * held.max(), _NO_FLOW):
        return f"Outward flow did not decay: it stayed between {number(held.min())} and {number(held.max())} L/min for {ms(end_s - start_s)}."
    return None


def _work_shifting(case: Case) -> str | None:
    rise, drop = case.inflation
    pressure = case.excerpt.pressure[case.excerpt.within(max(rise, case.marked[0]), min(drop, case.marked[1]))]
    if not np.isfinite(pressure).any() or not len(case.efforts_in(rise, drop)) or np.isnan(case.breath["peep_mbar"]):
        return None
    return (
        f"During this inflation pressure was as low as {np.nanmin(pressure):.1f} mbar, with a PEEP of "
        f"{case.breath['peep_mbar']:.1f}, while the effort drew in {number(case.breath['vti_ml'])} mL."
    )


_SENTENCES: dict[str, Callable[[Case], str | None]] = {
    "late_trigger": _late_trigger,
    "early_trigger": _early_trigger,
    "failed_trigger": _failed_trigger,
    "false_trigger": _false_trigger,
    "multiple_trigger": _multiple_trigger,
    "early_cycling": _early_cycling,
    "late_cycling": _late_cycling,
    "expiratory_work": _expiratory_work,
    "work_shifting": _work_shifting,
}
