"""One sentence for an interaction, from the numbers of its own breath. Where they do not bear it out, there is none."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvinet.report.excerpts import Excerpt, Span
from pvinet.report.words import ms, number
from rulebased.labels import RATE_HZ

# The flow sensor of a Babylog reads this much (L/min) either way at rest.
_NO_FLOW = 0.1
# What a reader can see in a plot. These choose the words and the examples; they decide no finding.
_WAVE_SHARE, _HELD_SHARE, _AT_PEEP_MBAR = 0.1, 0.6, 1.0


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


class Evidence(NamedTuple):
    """A sentence, and the time that it speaks of. Of two signs of one interaction, the larger `size` shows better."""

    sentence: str
    span: Span
    size: float = 0.0


def evidence(label: str, case: Case) -> Evidence | None:
    """The cause and the sign of an interaction, in numbers."""
    if case.breath[["vti_ml", "peep_mbar"]].isna().any():
        return None  # the cycle is cut, so it makes no good example
    is_assisted = case.breath["kind"] != "unassisted"
    return _SENTENCES[label](case) if label in _SENTENCES and (is_assisted or label == "failed_trigger") else None


def _late_trigger(case: Case) -> Evidence | None:
    rise, delay_s = case.inflation[0], case.breath["trigger_delay_s"]
    inward_s = rise - case.breath["inspiration_initiation_start_s"]
    if not (delay_s > 0 and inward_s > 0):
        return None
    sentence = f"The effort began {ms(delay_s)} before the inflation, and gas flowed in unsupported for {ms(inward_s)}."
    return Evidence(sentence, (rise - delay_s, rise), delay_s)


def _early_trigger(case: Case) -> Evidence | None:
    rise, drop = case.inflation
    efforts = case.efforts_in(rise, drop)
    if not len(efforts) or efforts[0, 0] <= rise or case.breath["kind"] != "backup":
        return None
    sentence = f"The effort began {ms(efforts[0, 0] - rise)} into a backup inflation of {ms(drop - rise)}."
    return Evidence(sentence, tuple(efforts[0]))


def _failed_trigger(case: Case) -> Evidence | None:
    for start_s, end_s in case.efforts_in(*case.marked):
        later = case.inflations[case.inflations[:, 1] > start_s, 0]
        flow = case.flow(start_s, end_s)
        if len(flow) and flow.max() > flow[0] + _NO_FLOW and not (later < end_s).any():
            turned = f"took flow from {flow[0]:+.1f} to {flow.max():+.1f} L/min".replace("-", "−")
            wait = f"; the next came {ms(later[0] - start_s)} after it began" if len(later) else ""
            return Evidence(
                f"An effort of {ms(end_s - start_s)} {turned} but got no inflation{wait}.", (start_s, end_s)
            )
    return None


def _false_trigger(case: Case) -> Evidence | None:
    rise, drop = case.inflation
    before = case.inflations[case.inflations[:, 1] <= rise, 1]
    if case.breath["kind"] != "triggered" or not len(before) or len(case.efforts_in(before[-1], drop)):
        return None
    sentence = (
        f"This inflation was triggered {ms(rise - before[-1])} after the last one ended, with no effort detected."
    )
    return Evidence(sentence, case.inflation)


def _multiple_trigger(case: Case) -> Evidence | None:
    for start_s, end_s in case.efforts_in(*case.inflation):
        own = case.inflations[(case.inflations[:, 1] > start_s) & (case.inflations[:, 0] < end_s)]
        if len(own) > 1:
            steps_ml = case.flow(own[0, 0], own[1, 0]) * 1000 / 60 / RATE_HZ
            sentence = (
                f"One effort of {ms(end_s - start_s)} got {len(own)} inflations, {ms(own[1, 0] - own[0, 1])} apart, "
                f"and only {number((-steps_ml).clip(0).sum())} of the first one's {number(steps_ml.clip(0).sum())} mL "
                "came out between them."
            )
            return Evidence(sentence, (own[0, 0], own[-1, 1])) if steps_ml.sum() > 0 else None
    return None


def _early_cycling(case: Case) -> Evidence | None:
    rise, drop = case.inflation
    efforts = case.efforts_in(rise, drop)
    if not len(efforts) or (end_s := efforts[-1, 1]) <= drop:
        return None
    sentence = f"The inflation ended after {ms(drop - rise)}, and the effort went on for {ms(end_s - drop)} more."
    return Evidence(sentence, (drop, end_s), end_s - drop)


def _late_cycling(case: Case) -> Evidence | None:
    (rise, drop), delay_s = case.inflation, case.breath["cycling_delay_s"]
    # An effort that was over before the inflation began shows a late trigger, whatever else it shows.
    if not 0 < delay_s < drop - rise or not (outward := (flow := case.flow(drop - delay_s, drop)) < -_NO_FLOW).any():
        return None
    sentence = (
        f"The inflation outlasted the effort by {ms(delay_s)}, and gas flowed out against it "
        f"for {ms(outward.sum() / RATE_HZ)}, at up to {-flow.min():.1f} L/min."
    )
    return Evidence(sentence, (drop - delay_s, drop), delay_s)


def _expiratory_work(case: Case) -> Evidence | None:
    drop = case.inflation[1]
    outflow = -case.flow(drop, case.breath["end_s"])
    if len(outflow) < 3 or outflow.max() <= _NO_FLOW:
        return None
    return _second_wave(outflow, drop) or _held_flow(case, len(outflow))


def _second_wave(outflow: np.ndarray, start_s: float) -> Evidence | None:
    """Passive flow only falls once it has peaked. Here it dips, with more flow both before and after."""
    before, after = np.maximum.accumulate(outflow), np.maximum.accumulate(outflow[::-1])[::-1]
    depth = np.minimum(before, after) - outflow.clip(0)
    dip = int(depth.argmax())
    if depth[dip] <= max(_WAVE_SHARE * outflow.max(), 2 * _NO_FLOW):
        return None
    crest = dip + int(outflow[dip:].argmax())
    sentence = (
        f"Outward flow did not just decay: it grew again from {max(0.0, outflow[dip]):.1f} to "
        f"{outflow[crest]:.1f} L/min, {ms(crest / RATE_HZ)} after the inflation ended."
    )
    span = start_s + dip / RATE_HZ, start_s + min(2 * crest - dip, len(outflow)) / RATE_HZ
    return Evidence(sentence, span, depth[dip] / outflow.max())


def _held_flow(case: Case, expiration_samples: int) -> Evidence | None:
    start_s, end_s = max(case.marked[0], case.inflation[1]), case.marked[1]
    held = -case.flow(start_s, end_s)
    # Any flow looks flat for a moment.
    if len(held) <= expiration_samples / 4 or held.min() <= max(_HELD_SHARE * held.max(), _NO_FLOW):
        return None
    between = f"between {held.min():.1f} and {held.max():.1f} L/min"
    return Evidence(f"Outward flow did not decay: it stayed {between} for {ms(end_s - start_s)}.", (start_s, end_s))


def _work_shifting(case: Case) -> Evidence | None:
    rise, drop = case.inflation
    pressure = case.excerpt.pressure[case.excerpt.within(max(rise, case.marked[0]), min(drop, case.marked[1]))]
    if not np.isfinite(pressure).any() or not len(case.efforts_in(rise, drop)):
        return None
    lowest, peep = np.nanmin(pressure), case.breath["peep_mbar"]
    sentence = (
        f"During this inflation pressure was as low as {lowest:.1f} mbar, with a PEEP of {peep:.1f}, "
        f"while the effort drew in {number(case.breath['vti_ml'])} mL."
    )
    return Evidence(sentence, case.inflation) if lowest <= peep + _AT_PEEP_MBAR else None


_SENTENCES: dict[str, Callable[[Case], Evidence | None]] = {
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
