"""Which recordings a batch holds, what a manifest says of each, and the name of each one's folder."""

import dataclasses
import itertools
import math
import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError
from pvinet.io import find_recordings, parse_numbers, read_table
from pvinet.io.finding import stem
from pvinet.io.writing.files import from_cell
from pvinet.options import ScoreOptions

TABLE_FILE = "cohort.csv"
PAGE_FILE = "cohort.html"

_MANIFEST_FILE = "manifest.csv"
# `pvinet simulate` puts this table of parameters beside its manifest.
_PATIENTS_FILE = "patients.csv"
_NUMBERS = ("weight_kg", "tube_mm")
# These describe the labels of an annotated set, not its patients.
_NOT_CARRIED = ("annotations", "labels", "labelled_by")
# File systems allow 255 bytes, and a character takes up to four.
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Entry:
    """A recording: `listed` as the user knows it, its absolute `path`, and the manifest's other cells."""

    listed: str
    path: Path
    scoring: ScoreOptions
    carried: dict[str, str] = field(default_factory=dict)
    folder_name: str = ""


def list_recordings(source: Path, out: Path, scoring: ScoreOptions) -> list[Entry]:
    """The recordings of a folder or a manifest, each with a folder name of its own."""
    if not source.exists():
        raise PvinetError(f"{source}: There is no such folder or manifest. Check the path.")
    entries = _from_folder(source, out, scoring) if source.is_dir() else _from_manifest(source, scoring)
    if not entries:
        raise PvinetError(f"{source} holds no recordings. Give a folder of exports, or a manifest that lists them.")
    names = folder_names([entry.path for entry in entries])
    return [dataclasses.replace(entry, folder_name=name) for entry, name in zip(entries, names, strict=True)]


def folder_names(paths: list[Path]) -> list[str]:
    """Each recording's stem. Stems that are equal, even but for their case, are told apart by their paths."""
    stems = [stem(path).strip(". ") or "recording" for path in paths]
    twins = defaultdict(list)
    for path, name in zip(paths, stems, strict=True):
        twins[name.casefold()].append(path)
    reserved = {TABLE_FILE, PAGE_FILE}
    taken, names = reserved | set(twins), []
    for path, name in zip(paths, stems, strict=True):
        if len(twins[name.casefold()]) > 1 or name.casefold() in reserved:
            base = _long_name(path, name, twins[name.casefold()])
            candidates = (f"{base}_{number}" if number > 1 else base for number in itertools.count(1))
            name = next(candidate for candidate in candidates if candidate.casefold() not in taken)
            taken.add(name.casefold())
        names.append(name)
    return names


def _long_name(path: Path, name: str, twins: list[Path]) -> str:
    """`cot1/night.csv` beside `cot2/night.csv` gives `cot1_night`, and beside `cot1/night.edf`, `night_csv`."""
    levels = zip(*(twin.parent.parts for twin in twins), strict=False)
    shared = len(list(itertools.takewhile(lambda level: len(set(level)) == 1, levels)))
    alone = sum(twin.parent == path.parent for twin in twins) == 1
    return re.sub(r"[./\\:]", "_", "_".join([*path.parent.parts[shared:], name if alone else path.name]))[
        -_LONGEST_NAME:
    ]


def _from_folder(folder: Path, out: Path, scoring: ScoreOptions) -> list[Entry]:
    """All that the folder holds. A manifest in it adds weights, but hides no recording."""
    folder, out, manifest = folder.resolve(), out.resolve(), folder / _MANIFEST_FILE
    entries = _from_manifest(manifest, scoring) if manifest.is_file() else []
    known = {entry.path.resolve() for entry in entries} | ({folder / _PATIENTS_FILE} if entries else set())
    for path in find_recordings(folder):
        is_result = path.is_relative_to(out) and not folder.is_relative_to(out)
        if path.resolve() not in known and not is_result:
            entries.append(Entry(path.relative_to(folder).as_posix() if path != folder else path.name, path, scoring))
    return entries


def _from_manifest(manifest: Path, scoring: ScoreOptions) -> list[Entry]:
    table = read_table(manifest, expected=["recording", "patient", "population", *_NUMBERS])
    if "recording" not in table:
        raise PvinetError(
            f"{manifest} has no column 'recording'. A manifest lists one path a row under that name. "
            "For a single recording, use `pvinet score`."
        )
    for name in table:
        if name.casefold().startswith("weight") and "weight_kg" not in table:
            raise PvinetError(f"{manifest} has a column '{name}'. Call it weight_kg, and give it in kg.")
    numbers = {name: parse_numbers(table[name]) for name in _NUMBERS if name in table}
    entries = []
    lines: dict[Path, object] = {}
    for line, cells in table.to_dict("index").items():
        listed = from_cell(cells.pop("recording"))
        path = Path(os.path.normpath(manifest.parent.resolve() / listed.replace("\\", "/")))
        given: dict[str, Any] = {
            name: float(each[line]) for name, each in numbers.items() if not math.isnan(each[line])
        }
        try:
            if not listed:
                raise PvinetError("No recording is named. Give its path, or delete the row.")
            if lines.setdefault(path, line) != line:
                raise PvinetError(f"{listed} is also listed on line {lines[path]}. Delete one of the rows.")
            own = dataclasses.replace(
                scoring, population=cells.get("population", "").lower() or scoring.population, **given
            )
        except PvinetError as error:
            raise PvinetError(f"{manifest}, line {line}: {error}") from None
        carried = {name: from_cell(cell) for name, cell in cells.items() if name not in _NOT_CARRIED}
        entries.append(Entry(listed, path, own, carried))
    return entries
