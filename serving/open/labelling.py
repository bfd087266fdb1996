"""Labelling in a study: corrections and the blind sample go into one set, with the result's breaths as proposals."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvinet.annotated_set import KNOWN_LABELS, Entry
from pvinet.errors import PvinetError
from pvinet.evaluation import check_index, draw_sample
from pvinet.io.annotations import result_to_table
from pvinet.io.finding import stem
from pvinet.labelling.adding import entry_of
from pvinet.tables import Scored
from rulebased.labels import INTERACTIONS
from serving.annotate import queues
from serving.annotate.collection import Collection, is_blind
from serving.annotate.desk import Opened
from serving.annotate.names import last_name, remember_name
from serving.annotate.sheet import Sheet
from serving.open.aside import aside, is_heavy
from serving.open.findings import Findings
from serving.open.study import Row, Study
from serving.open.views import Views

# All that the indices depend on, and no more, so that a breath takes seconds.
CLASSES = ("breath", "artefact", "unassisted_breath", *INTERACTIONS)

_SAMPLE_KEY = "-sample"


class StudyDesk:
    """What the viewer's labelling asks of a desk. A row's key opens it for corrections, and with `-sample`, blind."""

    def __init__(self, study: Study, views: Views, labelled_by: str = "") -> None:
        self.collection, self._study, self._views = Collection(study.labels), study, views
        self.labelled_by = labelled_by or last_name(self.collection)
        self._remembered = ""
        self._sheets: dict[object, Sheet] = {}
        self._opened: tuple[object, Opened] | None = None
        self._lock = threading.Lock()

    def describe(self) -> dict[str, Any]:
        study = self._study
        return {
            "study": True,
            "command": study.places.command,
            "detector": study.scoring.detector,
            "recordings": [
                {"key": row.key, "name": row.title, "patient": row.listed.cells.get("patient", "")}
                for row in study.rows.values()
                if study.result(row)
            ],
        }

    def go_on_as(self, name: str) -> None:
        if name != self._remembered:
            self.labelled_by = self._remembered = name
            remember_name(self.collection, name)

    def open(self, key: str) -> Opened | None:
        if (row := self._study.rows.get(key.removesuffix(_SAMPLE_KEY))) is None:
            return None
        tape, trouble = self._views.signal(row)
        if tape is None:
            raise PvinetError(trouble)
        findings, sample = self._views.findings(row), key.endswith(_SAMPLE_KEY)
        with self._lock:
            if self._opened is None or self._opened[0] != (key, findings, tape):
                entry = self._entry(row, findings.summary)
                if (row.path, tape.duration_s) not in self._sheets:
                    self._sheets[row.path, tape.duration_s] = Sheet(self.collection, entry, CLASSES, tape.duration_s)
                sheet = self._sheets[row.path, tape.duration_s]
                _check_fit(entry, sheet.classes, sample)
                offered = {"sample": queues.drawn(_order(findings))} if sample else {}
                proposals = None if sample else _Proposals(findings)
                self._opened = (key, findings, tape), Opened(entry, tape, sheet, offered, proposals, sample)
            return self._opened[1]

    def checked(self, row: Row) -> dict[str, Any] | None:
        """The checked index from the labels as they are now, which the next run will write."""
        if (entry := entry_of(self.collection.entries(), row.path)) is None:
            return None
        self._study.places.check(entry.annotations)
        folder, summary = self._views.result(row)
        return aside(is_heavy([folder / "breaths.csv"]), _check, folder / "breaths.csv", entry, summary)

    def follow(self, row: Row) -> None:
        """Pass a changed patient or weight on to the set, because fine-tuning keeps patients apart by it."""
        if entry_of(self.collection.entries(), row.path):
            with self.collection.locked():
                entry, listed = self.collection.find(row.path)
                self.collection.put(_described(entry, row), listed)

    def _entry(self, row: Row, summary: dict[str, Any]) -> Entry:
        collection = self.collection
        with collection.locked():
            collection.recover()
            if (entry := entry_of(collection.entries(), row.path)) is None:
                name = stem(row.path)
                entry = _described(
                    Entry(row.path, collection.new_file(name), name, summary["population"], CLASSES, ""), row
                )
                collection.add([entry])
        self._study.places.check(entry.annotations)
        return entry


class _Proposals:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    def near(self, from_s: float, to_s: float) -> pd.DataFrame:
        findings = self._findings
        breaths = pd.DataFrame(findings.cycles(from_s, to_s), columns=findings.breaths.names)
        events = pd.DataFrame(findings.events(from_s, to_s), columns=["start_s", "end_s", "label"])
        return result_to_table(Scored(breaths, events, pd.DataFrame(), findings.summary))

    def hints(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        return [
            {
                "start_s": breath["start_s"],
                "end_s": breath["end_s"],
                "probability": {label: breath[f"p_{label}"] for label in self._findings.classes},
                "second": [],
            }
            for breath in self._findings.cycles(from_s, to_s)
        ]


def _check(breaths: Path, entry: Entry, summary: dict[str, Any]) -> dict[str, Any] | None:
    classes = [name for label in summary["interactions"] for name in (label, f"p_{label}")]
    wanted = {"start_s", "end_s", "kind", "artefact", "detected", *classes}
    table = pd.read_csv(breaths, usecols=lambda name: name in wanted)
    return check_index(table, entry.read_annotations(), entry.labels, summary.get("period"))


def _described(entry: Entry, row: Row) -> Entry:
    weight_kg = row.entry.scoring.weight_kg if row.entry else None
    return replace(
        entry, patient=row.listed.cells.get("patient") or entry.patient, weight_kg=weight_kg or entry.weight_kg
    )


def _check_fit(entry: Entry, classes: tuple[str, ...], sample: bool) -> None:
    """Only a set that was given with --labels can fail this."""
    if sample and {name for name in classes if name in KNOWN_LABELS} != set(CLASSES):
        raise PvinetError(
            f"{entry.annotations.name} was begun with other classes than the blind sample asks for. "
            "Start pvinet open without --labels, and the sample gets a set of its own."
        )
    if not sample and is_blind(entry):
        raise PvinetError(f"{entry.annotations.name} is labelled blind. Go on with it in pvinet annotate.")


def _order(findings: Findings) -> np.ndarray:
    unscored = list(findings.summary["excluded_s"])
    events = pd.DataFrame(findings.events(0, np.inf, unscored), columns=["start_s", "end_s", "label"])
    breaths = pd.DataFrame(findings.breaths.read(), columns=["start_s", "end_s"])
    return draw_sample(Scored(breaths, events, pd.DataFrame(), findings.summary), queues.LONGEST_QUEUE).to_numpy()
