"""Putting new labels into an annotated set, without losing any that it has."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet.annotated_set import (
    MANIFEST_FILE,
    SCOPE_LABELS,
    Entry,
    read_manifest,
    write_annotations,
    write_manifest,
)
from pvinet.errors import PvinetError
from pvinet.evaluation.matching import TINY_S, covered_s
from pvinet.evaluation.truth import Truth
from pvinet.pipeline.population import guess_population
from pvinet.recording import Recording


@dataclass(frozen=True, eq=False)
class Labelling:
    """Labels of one recording.

    Attributes:
        table: `start_s`, `end_s` and `label`.
        labels: The classes that are exhaustive in it.
        labelled_by: Who or what made it.
        population: The population that was assumed in making it, if any was.
        notes: What the user should know of how it was read.
    """

    table: pd.DataFrame
    labels: tuple[str, ...]
    labelled_by: str
    population: str | None = None
    notes: tuple[str, ...] = ()


def add_to_set(
    folder: Path,
    recording: Recording,
    labelling: Labelling,
    *,
    patient: str | None = None,
    weight_kg: float | None = None,
    data: str | None = None,
    replace: bool = False,
) -> Entry:
    """Store labels in a set, which is made if need be, and return the recording's entry. The recording is not copied.

    If the set has the recording already, the classes are added to its file. Those that it has are refused, unless
    `replace` is set.
    """
    if recording.path is None:
        raise PvinetError("Only a recording that was read from a file can be in a set. Save it first.")
    entries = existing_entries(folder)
    old = entry_of(entries, recording.path)
    if old is None:
        population = labelling.population or str(guess_population(recording))
        file = _free_name(folder, recording.name)
        entry = Entry(recording.path, file, recording.name, population, labelling.labels, labelling.labelled_by)
        table = labelling.table
    else:
        entry, table = _joined(old, labelling, replace)
        if entry.annotations.suffix.lower() != ".csv":
            entry = dataclasses.replace(entry, annotations=_free_name(folder, recording.name))
    entry = dataclasses.replace(
        entry, patient=patient or entry.patient, weight_kg=weight_kg or entry.weight_kg, data=data or entry.data
    )
    write_annotations(entry.annotations, table, (*entry.labels, *entry.new_labels))
    write_manifest(folder / MANIFEST_FILE, [entry if e is old else e for e in entries] if old else [*entries, entry])
    return entry


def existing_entries(folder: Path) -> list[Entry]:
    """The entries of the set in a folder, or none if there is no set yet."""
    if folder.is_file():
        raise PvinetError(f"{folder} is a file. Give the folder of the set.")
    return read_manifest(folder) if (folder / MANIFEST_FILE).exists() else []


def entry_of(entries: Sequence[Entry], recording: Path) -> Entry | None:
    return next((entry for entry in entries if entry.recording.resolve() == recording.resolve()), None)


def _joined(entry: Entry, labelling: Labelling, replace: bool) -> tuple[Entry, pd.DataFrame]:
    table = entry.read_annotations()
    old, new = Truth(table, entry.labels), Truth(labelling.table, labelling.labels)
    shared = [label for label in old.labels if label in new.labels]
    if shared and not replace:
        raise PvinetError(
            f"{entry.annotations} has labels for {', '.join(shared[:4])}{' and more' * (len(shared) > 4)} already. "
            "Add --replace to overwrite those classes, or choose another --out."
        )
    if len(shared) == len(old.labels):
        return dataclasses.replace(entry, labels=labelling.labels, labelled_by=labelling.labelled_by), labelling.table
    # A file has one reviewed time for all its classes, so the new ones must be known throughout the old one's.
    labelled = old.scope.reviewed.clip(0, None)
    if (covered_s(labelled, new.scope.reviewed) < np.diff(labelled).ravel() - TINY_S).any():
        raise PvinetError(
            f"The new labels cover less of the recording than those in {entry.annotations}. Choose another --out, or "
            "make a new set and add the labels that cover least first."
        )
    added = labelling.table[~labelling.table["label"].isin(SCOPE_LABELS)]
    labels = (*(label for label in entry.labels if label not in shared), *labelling.labels)
    names = ", ".join(new.labels)
    credit = f"{labelling.labelled_by} ({names})"
    credits = entry.labelled_by if credit in entry.labelled_by else f"{entry.labelled_by}; {credit}"
    joined = pd.concat([table[~table["label"].isin(shared)], added])
    return dataclasses.replace(entry, labels=labels, labelled_by=credits), joined


def _free_name(folder: Path, stem: str) -> Path:
    names = (folder / f"{stem}{f'_{n}' if n > 1 else ''}.annotations.csv" for n in count(1))
    return next(name for name in names if not name.exists())
