"""How the report names things and writes numbers and times."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from pvinet.shares import percent
from pvinet.tables import Scored

MEANINGS = {
    "late_trigger": "The inflation lags the effort that triggered it, so the breath begins without support.",
    "early_trigger": "A backup inflation comes first and an effort follows inside it (reverse triggering).",
    "failed_trigger": "An effort gets no inflation (an ineffective effort).",
    "false_trigger": "The ventilator triggers without an effort, as water, leak or the heartbeat can make it.",
    "multiple_trigger": "One effort gets two or more inflations, with little exhalation between them.",
    "early_cycling": "The inflation ends while the effort is still going on.",
    "late_cycling": "The inflation outlasts the effort, and gas flows out while pressure is still up.",
    "expiratory_work": "Expiratory muscles push or brake, so that expiration is not one passive decay.",
    "work_shifting": "The patient does most of the work, and pressure sags during the inflation.",
}
_NAMES = {
    "hfov": "high-frequency oscillation",
    "gap": "missing signal",
    "circuit_water": "water in the circuit",
    "excluded": "excluded time",
}


def name(label: str) -> str:
    """A label in running text."""
    return _NAMES.get(label, label.replace("_", " "))


def title(label: str) -> str:
    """A label at the start of a line."""
    return name(label)[:1].upper() + name(label)[1:]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def interval(share: Mapping[str, Any]) -> str:
    """A checked share with its interval."""
    return f"{percent(share['percent'])} ({percent(share['low'])} to {percent(share['high'])})"


def corrections(labels: Mapping[str, Any]) -> str:
    """A sentence on a summary's `labels`."""
    return (
        f"Labels corrected {labels['corrected_breaths']:,} of {count(labels['reviewed_breaths'], 'labelled breath')}."
    )


def checked(index: Mapping[str, Any]) -> list[str]:
    """Sentences on a summary's `checked_index`: what it is, what the detector adds, how to narrow it, and cautions."""
    low, high, alone = percent(index["low"]), percent(index["high"]), index["labels_alone"]
    sentences = [
        f"Checked on {count(index['breaths'], 'random breath')}, the asynchrony index is {percent(index['percent'])} "
        f"(95% interval {low} to {high}).",
        f"The detector alone gives {percent(index['model_percent'])}, and the labels alone {interval(alone)}.",
    ]
    if goals := [f"±{each['within_points']} with about {each['breaths']:,}" for each in index["more_labels"]]:
        goals[0] = goals[0].replace(" with", " points with") + " more labels"
        sentences.append(f"The interval would narrow to {listing(goals)}.")
    return [*sentences, *index["notes"]]


def number(value: float, digits: int = 2) -> str:
    """At least so many digits, and a decimal below 100, without an exponent.

    >>> number(1234.5), number(24.93), number(1.234), number(1.234, 3), number(0.01234), number(0)
    ('1,234', '24.9', '1.2', '1.23', '0.012', '0')
    """
    if value != value:
        return "–"
    size = abs(value)
    decimals = 0 if size >= 100 or not size else max(digits - 1 - math.floor(math.log10(max(size, 0.01))), 1)
    return f"{value:,.{decimals}f}"


def ms(seconds: float) -> str:
    return f"{seconds * 1000:,.0f} ms" if seconds < 1 else duration(seconds)


def duration(seconds: float) -> str:
    """In at most two units."""
    if seconds < 59.5:
        return f"{round(seconds, 1 if seconds < 10 else 0):g} s"
    units = ("min", "s") if seconds < 3599.5 else ("h", "min")
    large, small = divmod(round(seconds / (1 if units[1] == "s" else 60)), 60)
    return f"{large:,} {units[0]}" + (f" {small} {units[1]}" if small else "")


def chosen_span(summary: Mapping[str, Any]) -> tuple[float, float]:
    """The period that was scored: the whole recording, unless one was chosen."""
    period = summary.get("period")
    return (period["start_s"], period["end_s"]) if period else (0.0, summary["duration_s"])


def chosen_noun(summary: Mapping[str, Any]) -> str:
    return "recording" if chosen_span(summary) == (0, summary["duration_s"]) else "period"


def start_time(result: Scored) -> datetime | None:
    """The recording's clock at its first sample."""
    stamp = result.summary["input"]["start_time"]
    return datetime.fromisoformat(stamp) if stamp else None


def moment(result: Scored, seconds: float) -> str:
    """Clock time if there is a clock, or else hours, minutes and seconds from the start."""
    if start := start_time(result):
        at = start + timedelta(seconds=seconds)
        return f"{at.day} {at:%b %H:%M:%S}"
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
