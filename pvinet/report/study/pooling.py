"""From recordings to patients and groups."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pvinet.pipeline.trust.verdict import LEVELS
from pvinet.report import words
from pvinet.report.study.measures import NOT_JUDGED, Measure, Sample, measures, pool, trust_level
from pvinet.report.study.methods import describe_methods

ALL, NO_GROUP = "All", "No group"
# Where every patient has a weight, these say nothing that the value per kg does not say better.
_UNWEIGHED = {"vte_ml": "vte_ml_per_kg", "minute_l": "minute_ml_per_kg"}
_LONG_MIN = 180


@dataclass(frozen=True, eq=False)
class Member:
    """A row of the manifest. Without a `summary` it was not scored, and `problem` says why."""

    recording: str
    folder: Path
    patient: str = ""
    group: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    # The manifest's other cells, and the flags that said how to read the file.
    cells: Mapping[str, str] = field(default_factory=dict)
    reading: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Patient:
    """One patient's recordings in one group, pooled."""

    name: str
    group: str
    members: list[Member]
    values: dict[str, float]

    @property
    def trust(self) -> str:
        """That of the least trusted recording."""
        order = (LEVELS[0], NOT_JUDGED, *LEVELS[1:])
        return max((trust_level(member.summary) for member in self.members), key=order.index)


class Study:
    """The figures of a cohort. Only one patient's breaths are in memory at a time.

    Attributes:
        members: All rows of the manifest, and `scored`, those that have a result.
        values: The measures of each scored member.
        groups: The patients of each group, in the manifest's order. One patient may be in several.
        everyone: Each patient once, pooled over all groups.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, self.scored = members, [member for member in members if member.summary]
        self.measures = measures(list(self.scored[0].summary["interactions"]) if self.scored else [])
        self.values: dict[Member, dict[str, float]] = {}
        unnamed = NO_GROUP if any(member.group for member in self.scored) else ALL
        self.groups: dict[str, list[Patient]] = {member.group or unnamed: [] for member in self.scored}
        self.everyone: list[Patient] = []
        patients = defaultdict(list)
        for member in self.scored:
            patients[member.patient or member.recording, bool(member.patient)].append(member)
        for (name, _), own in patients.items():
            samples = {member: Sample.read(member.folder, member.summary) for member in own}
            self.values |= {member: pool([sample]) for member, sample in samples.items()}
            self.everyone.append(self._pooled(name, ALL, samples))
            for group in dict.fromkeys(member.group or unnamed for member in own):
                inside = {member: sample for member, sample in samples.items() if (member.group or unnamed) == group}
                self.groups[group].append(self._pooled(name, group, inside))

    @property
    def patients(self) -> list[Patient]:
        """Group by group."""
        return [patient for group in self.groups.values() for patient in group]

    @cached_property
    def shown(self) -> list[Measure]:
        """The measures that the paper's table has."""
        known = Counter(key for patient in self.patients for key, value in patient.values.items() if value == value)
        needless = [key for key, per_kg in _UNWEIGHED.items() if known[key] == known[per_kg]]
        return [measure for measure in self.measures if known[measure.key] and measure.key not in needless]

    @cached_property
    def paper(self) -> list[list[str]]:
        """The table as rows of text. The first has the headings; one with no other cell filled heads a section."""
        columns = [*self.groups.items(), *[(ALL, self.everyone)] * (len(self.groups) > 1)]
        groups = [patients for _, patients in columns]
        rows = [
            ["", *(name for name, _ in columns)],
            ["Patients (n)", *(f"{len(patients):,}" for patients in groups)],
            ["Recordings (n)", *(f"{sum(len(each.members) for each in patients):,}" for patients in groups)],
        ]
        section, blank = self.measures[0].section, [""] * len(columns)
        for measure in self.shown:
            if measure.section != section:
                rows.append([section := measure.section, *blank])
            values = [np.array([patient.values[measure.key] for patient in patients]) for patients in groups]
            if measure.key == "scored_min" and np.median(values[-1]) >= _LONG_MIN:
                measure, values = measure._replace(unit="h"), [each / 60 for each in values]
            rows.append([measure.heading, *(_median_and_quartiles(measure, each) for each in values)])
        rows.append(["Trust in the signal, recordings (%)", *blank])
        levels = [[trust_level(member.summary) for each in patients for member in each.members] for patients in groups]
        for level in (*LEVELS, *[NOT_JUDGED] * any(NOT_JUDGED in each for each in levels)):
            shares = (f"{each.count(level)} ({words.percent(100 * each.count(level) / len(each))})" for each in levels)
            rows.append([level.capitalize(), *shares])
        return rows

    @cached_property
    def warnings(self) -> list[str]:
        """What must be settled before the table is used."""
        found = []
        if len({member.summary["population"] for member in self.scored if member.summary["scored_breaths"]}) > 1:
            found.append(
                "This cohort mixes newborns and adults. Their thresholds differ, so its medians describe neither."
            )
        if unsupported := sum(trust_level(member.summary) == "unsupported" for member in self.scored):
            found.append(
                f"The medians include {words.count(unsupported, 'recording')} that pvinet rates as unsupported. "
                "Mend the cause, or write no in the manifest's column include."
            )
        for kind, names in (("Groups", self.groups), ("Patients", {each.patient for each in self.scored} - {""})):
            alike = Counter(_plain(name) for name in names)
            if twins := sorted(name for name in names if alike[_plain(name)] > 1):
                found.append(f"{kind} {words.listing(twins)} were kept apart. If they are one, spell them alike.")
        return found

    @cached_property
    def footnotes(self) -> list[str]:
        notes = ["Values are median (25th–75th centile) over patients. Each patient's recordings were pooled first."]
        if any("[n = " in cell for row in self.paper[1:] for cell in row[1:]):
            notes.append("[n] is the number of patients with a value, where some lack it.")
        if unnamed := sum(not member.patient for member in self.scored):
            notes.append(f"No patient was named for {words.count(unnamed, 'recording')}, so each counts as a patient.")
        if len(self.patients) > len(self.everyone):
            notes.append(f"Some patients are in more than one group. {ALL} pools each of them across groups.")
        return notes

    @cached_property
    def methods(self) -> str:
        """A paragraph for a paper."""
        reading = {flag: None for member in self.scored for flag in member.reading.items()}
        counts = len(self.everyone), len(self.members) - len(self.scored)
        return describe_methods([member.summary for member in self.scored], *counts, list(reading))

    def _pooled(self, name: str, group: str, samples: dict[Member, Sample]) -> Patient:
        members = list(samples)
        return Patient(name, group, members, pool([*samples.values()]) if members[1:] else self.values[members[0]])


def _median_and_quartiles(measure: Measure, values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "–"
    median, low, high = map(measure.text, np.percentile(known, [50, 25, 75]))
    spread = f" ({low}{' to ' if low.startswith('-') else '–'}{high})" * (len(known) > 1)
    return median + spread + f" [n = {len(known)}]" * (len(known) < len(values))


def _plain(name: str) -> str:
    return "".join(name.casefold().split())
