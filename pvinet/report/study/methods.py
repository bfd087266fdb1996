"""The methods paragraph of a study, from what its summaries say was done."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PureWindowsPath
from typing import Any

from pvinet.report import words
from pvinet.report.study.measures import trust_level
from rulebased.labels import EXCLUDED

Summaries = Sequence[dict[str, Any]]

_SETTINGS = {"thresholds": "The rules' thresholds", "alarms": "Alarm settings"}


def describe_methods(summaries: Summaries, patients: int, unscored: int, reading: Sequence[tuple[str, Any]]) -> str:
    """`unscored` counts the recordings that failed or were left out. `reading` are the flags and values in use."""
    if not summaries:
        return "No recording has been scored."
    versions = words.listing(sorted({summary["pvinet_version"] for summary in summaries}))
    recordings = words.count(len(summaries), "recording")
    sentences = [
        f"Airway pressure and flow of {recordings} from {words.count(patients, 'patient')} "
        f"were analysed at 100 Hz with pvinet {versions}, using {words.listing(sorted({*map(_detector, summaries)}))}.",
        *[f"{words.count(unscored, 'further recording')} could not be scored or had been left out."] * bool(unscored),
        *_options(summaries, reading),
        *_time(summaries),
        "The asynchrony index is the share of scored inflations with any interaction; each interaction is given as a "
        "share of scored breaths. Volumes are expired volumes. Effort was estimated from pressure and flow.",
        *_labels(summaries),
        "The breaths of each patient were pooled over their recordings, and groups are described by the median and "
        "interquartile range over patients, with linear interpolation.",
        _trust(summaries),
        "pvinet is research software, not a medical device, and has not been validated on clinician-labelled neonatal "
        "recordings.",
    ]
    return " ".join(filter(None, sentences))


def _detector(summary: dict[str, Any]) -> str:
    model = summary["model"]
    return f"its neural network (model {model['name']}, version {model['version']})" if model else "its rules"


def _options(summaries: Summaries, reading: Sequence[tuple[str, Any]]) -> Iterator[str]:
    populations = Counter(summary["population"] for summary in summaries)
    named = [f"{name} ({number})" if len(populations) > 1 else name for name, number in populations.items()]
    yield f"The definitions were those for {words.listing(named)} patients."
    for option, what in _SETTINGS.items():
        if files := {PureWindowsPath(path).name for each in summaries if (path := each["options"][option])}:
            yield f"{what} were changed as in {words.listing(sorted(files))}."
    if tubes := sorted({size for summary in summaries if (size := summary["options"]["tube_mm"])}):
        yield f"Tube sizes of {words.listing([f'{size:g}' for size in tubes])} mm were given."
    if reading:
        yield f"Files were read with {words.listing([f'{flag} {value}' for flag, value in reading])} where given."


def _time(summaries: Summaries) -> Iterator[str]:
    periods = [(summary["period"], summary["duration_s"]) for summary in summaries if "period" in summary]
    if shortened := sum(period["end_s"] - period["start_s"] < duration_s for period, duration_s in periods):
        yield f"In {words.count(shortened, 'recording')}, only a chosen period was analysed."
    left_out: Counter[str] = Counter()
    for summary in summaries:
        left_out.update(summary["excluded_s"])
    if reasons := [each["reason"] or "no reason given" for period, _ in periods for each in period["excluded"]]:
        yield (
            f"We excluded {words.count(len(reasons), 'period')}, {words.duration(left_out[EXCLUDED])} in all "
            f"({'; '.join(dict.fromkeys(reasons))})."
        )
    found = [f"{words.duration(s)} of {words.name(label)}" for label, s in left_out.items() if s and label != EXCLUDED]
    scored = f"{words.duration(sum(each['scored_s'] for each in summaries))} with "
    scored += words.count(sum(each["scored_breaths"] for each in summaries), "breath")
    yield f"The software left out {words.listing(found)}, and scored {scored}." if found else f"It scored {scored}."


def _labels(summaries: Summaries) -> Iterator[str]:
    labelled = [summary["labels"] for summary in summaries if summary.get("labels", {}).get("reviewed_breaths")]
    if labelled:
        reviewed, corrected = (sum(each[f"{name}_breaths"] for each in labelled) for name in ("reviewed", "corrected"))
        names = words.listing(sorted({each["labelled_by"] for each in labelled} - {""}))
        yield (
            f"Labels{f' (by {names})' * bool(names)} took the place of the detector's in "
            f"{words.count(reviewed, 'breath')}, and changed {corrected:,} of them."
        )
    if checked := [summary["checked_index"] for summary in summaries if summary.get("checked_index")]:
        yield (
            f"In {words.count(len(checked), 'recording')}, {words.count(sum(c['breaths'] for c in checked), 'breath')} "
            "in all were drawn at random and labelled blind. The checked index is the detector's index over all "
            "breaths plus its mean error on that sample (a difference estimator), with a 95% score interval."
        )


def _trust(summaries: Summaries) -> str:
    levels = Counter(trust_level(summary) for summary in summaries if "trust" in summary)
    rated = words.listing([f"{level} in {words.count(number, 'recording')}" for level, number in levels.most_common()])
    kept = "; all were kept" * bool(levels.keys() - {"good"})
    return f"The software rated its trust in the signal as {rated}{kept}." if levels else ""
