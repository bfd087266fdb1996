"""Putting a labeller's verdicts in place of the model's, in the rows that they reviewed or sampled."""

import filecmp
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pvinet import tables
from pvinet.annotated_set import SAMPLED, Entry, check_within, manifest_path, read_manifest
from pvinet.errors import PvinetError
from pvinet.evaluation.checked import Checker
from pvinet.evaluation.matching import holders, merge
from pvinet.evaluation.verdicts import Labeller, Verdicts
from pvinet.io.periods import Period
from pvinet.selection.events import cut_out, new_events, spans_of
from pvinet.tables import Table

_NO_SAMPLE = "No breath was labelled in a random sample. Draw one with `pvinet open` or `pvinet labels sample`."
_NO_INFLATION = "The sample holds no inflation in the scored time that was labelled for an interaction."


def find_entry(path: Path, entries: Sequence[Entry]) -> Entry | None:
    """The entry of this recording, or of a copy. A name alone proves nothing: every cot has its `night.csv`."""
    same = [entry for entry in entries if entry.recording.resolve() == path.resolve()]
    namesakes = (entry for entry in entries if entry.recording.name == path.name and entry.recording.is_file())
    return same[0] if same else next((each for each in namesakes if filecmp.cmp(each.recording, path, False)), None)


def entry_for(recording: Path | None, manifest: Path) -> Entry:
    if recording is None:
        raise PvinetError("Labels belong to a file, but this recording was not read from one. Score its file.")
    if entry := find_entry(recording, read_manifest(manifest, need_recordings=False)):
        return entry
    raise PvinetError(
        f"{manifest_path(manifest)} does not list {recording}. Give the set in which this recording was "
        "labelled, or correct the path in its column 'recording'."
    )


class Corrector:
    """Corrects rows, and hands the model's own verdicts to the checked index."""

    def __init__(self, entry: Entry, duration_s: float, period: Period | None) -> None:
        self._entry, self._period, self._table = entry, period, entry.read_annotations()
        check_within(self._table, duration_s, entry.annotations)
        self._checker: Checker | None = None
        self._reviewed = self._corrected = 0
        # Per label, the cycles in which the model's events no longer hold.
        self._overruled: dict[str, np.ndarray] = {}

    def apply(self, rows: dict[str, Table]) -> dict[str, Table]:
        breaths = rows["breaths"]
        if self._checker is None:
            classes = [name for name in breaths if f"p_{name}" in breaths]
            self._checker = Checker(Labeller(self._table, self._entry.labels, classes), self._period)
        labeller = self._checker.labeller
        model = Verdicts.of(breaths, labeller.classes)
        self._checker.add(model)
        # An empty file is one that nobody has begun. It does not say that nothing happened.
        reviewed = labeller.truth.scope.with_excluded_time().holds_cycles(model.spans) & (not self._table.empty)
        before, after = model.columns(labeller.classes), labeller.judge(model).columns(labeller.classes)
        changed = {name: reviewed & (after[name] != before[name]) for name in before}
        self._reviewed += int(reviewed.sum())
        self._corrected += int(np.any([*changed.values()], axis=0).sum())

        breaths = breaths | {name: np.where(changed[name], after[name], breaths[name]) for name in before}
        breaths |= {"reviewed": reviewed.astype(np.int64), "detected": model.as_text(labeller.classes)}
        events = rows["events"]
        for label in ("artefact", *labeller.classes):
            overruled = [self._overruled.get(label, np.empty((0, 2))), model.spans[changed[label]]]
            self._overruled[label] = merge(np.concatenate(overruled))
            added = new_events(model.spans[changed[label] & after[label]], label)
            events = tables.concatenate([self._without_overruled(events, label), added])
        return rows | {"breaths": breaths, "events": events}

    def describe(self) -> dict[str, Any]:
        checked = self._checker.result() if self._checker else None
        is_sampled = (self._table["label"] == SAMPLED).any()
        labels = {
            "annotations": str(self._entry.annotations),
            "labelled_by": self._entry.labelled_by,
            "reviewed_breaths": self._reviewed,
            "corrected_breaths": self._corrected,
            "why_unchecked": None if checked else _NO_INFLATION if is_sampled else _NO_SAMPLE,
        }
        return {"labels": labels, "checked_index": checked}

    def _without_overruled(self, events: Table, label: str) -> Table:
        if label == "artefact":
            return cut_out(events, ("artefact", "hfov"), self._overruled[label])
        is_overruled = holders(spans_of(events).mean(axis=1), self._overruled[label]) >= 0
        return tables.where(events, ~(is_overruled & (events["label"] == label)))
