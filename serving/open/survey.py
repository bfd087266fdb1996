"""What lies under the opened path: recordings, results from before, and annotated sets."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from pvinet.annotated_set import MANIFEST_FILE, Entry, read_manifest
from pvinet.errors import PvinetError
from pvinet.io import find_recordings, read_table
from pvinet.io.writing.results import FORMAT_VERSION, SUMMARY_FILE
from serving.annotate.collection import is_blind, manifest_at
from serving.batch.jobs import files_of
from serving.batch.listing import TABLE_FILE
from serving.open.cache import CACHE_FOLDER
from serving.open.places import OUT_FOLDER, Places

# `pvinet simulate` puts this table of parameters beside its manifest.
_PATIENTS_FILE = "patients.csv"


@dataclass
class Survey:
    """By the path of each recording: the cells that it starts with, its earlier result, and its labels from before."""

    cells: dict[Path, dict[str, str]] = field(default_factory=dict)
    earlier: dict[Path, Path] = field(default_factory=dict)
    labelled: dict[Path, Entry] = field(default_factory=dict)


def survey(places: Places, listed: list[Path]) -> Survey:
    """A file that was opened brings no recordings but itself, or those `listed` in it."""
    root, found = places.root, Survey()
    everything = places.source == root
    if everything:
        paths = [path for path in find_recordings(root) if not _is_output(path, places)]
        paths = [path for path in paths if path.name != _PATIENTS_FILE or not path.with_name(MANIFEST_FILE).exists()]
    else:
        paths = [] if listed else [places.source]
    found.cells = {path: {} for path in paths}
    for parent, folders, names in os.walk(root):
        folder = Path(parent)
        folders[:] = sorted(
            name for name in folders if not name.startswith(".") and not _is_output(folder / name, places)
        )
        if SUMMARY_FILE in names and folder.parent != places.out and (summary := read_summary(folder, places)):
            path = _recording_of(summary, folder, [*paths, *listed], places)
            if path not in found.earlier and (everything or path in (*paths, *listed)):
                found.earlier[path] = folder
                found.cells[path] = _cells_of(summary, folder, places) | found.cells.get(path, {})
        if MANIFEST_FILE in names and places.holds(folder / MANIFEST_FILE) and manifest_at(folder):
            _add_set(found, folder, places)
    return found


def read_summary(folder: Path, places: Places) -> dict[str, Any] | None:
    """None unless the folder holds a result that can be shown."""
    names = (SUMMARY_FILE, "breaths.csv", "events.csv", "alarms.csv")
    if all(places.holds(folder / name) and (folder / name).is_file() for name in names):
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((folder / SUMMARY_FILE).read_bytes())
            if summary["format_version"] <= FORMAT_VERSION and {"input", "options", "interactions"} <= set(summary):
                return summary
    return None


def _is_output(path: Path, places: Places) -> bool:
    """Whether a path is in this study's output, or in that of another which was opened further down."""
    folders = [folder for folder in (path, *path.parents) if places.root in folder.parents]
    return any(
        each == places.out or each.name.endswith(OUT_FOLDER) or (each / CACHE_FOLDER).is_dir() for each in folders
    )


def _recording_of(summary: dict[str, Any], folder: Path, known: list[Path], places: Places) -> Path:
    """A result has the path as it was typed, perhaps in another folder or on another computer."""
    typed = Path(PureWindowsPath(summary["input"]["path"] or summary["input"]["name"]).as_posix())
    tried = [Path(os.path.normpath(base / typed)) for base in (*folder.parents, Path.cwd())]
    there = next((path for path in tried if os.path.exists(path)), None)  # noqa: PTH110 (it never raises)
    if there and places.holds(there):
        return there
    namesakes = {path for path in [*known, *(each / typed.name for each in places.further)] if path.name == typed.name}
    # A study that was copied holds copies of recordings that may still be where they were.
    copies = [path for path in namesakes if path.exists() and (not there or _size(path) == _size(there))]
    return copies[0] if len(copies) == 1 else there or folder / typed.name


def _size(recording: Path) -> int:
    return sum(path.stat().st_size for path in files_of(recording))


def _cells_of(summary: dict[str, Any], folder: Path, places: Places) -> dict[str, str]:
    cells = {name: f"{value:g}" for name in ("weight_kg", "tube_mm") if (value := summary["options"].get(name))}
    cohort = folder.parent / TABLE_FILE
    if places.holds(cohort) and cohort.is_file():
        with suppress(PvinetError, KeyError, IndexError):
            table = read_table(cohort, expected=["folder"])
            row = table[table["folder"] == folder.name].iloc[0]
            cells |= {name: row[name] for name in ("patient", "group") if name in row}
    return cells


def _add_set(found: Survey, folder: Path, places: Places) -> None:
    """A test set that was labelled blind is not shown beside the detector."""
    with suppress(PvinetError):
        for entry in read_manifest(folder, need_recordings=False):
            path = Path(os.path.normpath(entry.recording))
            if places.holds(entry.annotations) and not is_blind(entry):
                found.labelled.setdefault(path, entry)
            if path in found.cells:
                found.cells[path] |= {"patient": entry.patient}
                found.cells[path] |= {"weight_kg": f"{entry.weight_kg:g}"} if entry.weight_kg else {}
