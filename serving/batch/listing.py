"""Which recordings a batch holds, what a manifest says of each, and the name of each one's folder."""

import dataclasses
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pvinet.annotated_set import read_manifest
from pvinet.errors import PvinetError
from pvinet.io import find_recordings, read_table
from pvinet.io.finding import stem
from pvinet.io.periods import EXCLUSIONS_ENDING, check_time, exclusion_rows, is_named
from pvinet.io.quantities import parse_tube, parse_weight
from pvinet.io.table.cells import shown, to_number
from pvinet.io.writing.files import from_cell
from pvinet.options import ReadOptions, ScoreOptions, Selection
from pvinet.selection.corrections import find_entry

TABLE_FILE = "cohort.csv"
PAGE_FILE = "cohort.html"
STUDY_FILE = "study.xlsx"

_MANIFEST_FILE = "manifest.csv"
# `pvinet simulate` puts this table of parameters beside its manifest.
_PATIENTS_FILE = "patients.csv"
_QUANTITIES = {"weight_kg": parse_weight, "tube_mm": parse_tube}
_READING_COLUMNS = tuple(each.name for each in dataclasses.fields(ReadOptions))
# The columns that mean something to pvinet. Others are only copied.
COLUMNS = (
    *("recording", "patient", "group", "population", "start", "end", "exclude", "include"),
    *_QUANTITIES,
    *_READING_COLUMNS,
)
_INCLUDED = dict.fromkeys(("", "yes", "y", "1", "true", "x"), True) | dict.fromkeys(("no", "n", "0", "false"), False)
# These describe the labels of an annotated set, not its patients.
_NOT_CARRIED = ("recording", "annotations", "labels", "labelled_by")
_READING, _SELECTION = ReadOptions(), Selection()
# File systems allow 255 bytes, and a character takes up to four.
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Entry:
    """A recording: `listed` as the user knows it, its absolute `path`, its options, and the manifest's other cells."""

    listed: str
    path: Path
    scoring: ScoreOptions
    reading: ReadOptions = _READING
    selection: Selection = _SELECTION
    carried: dict[str, str] = field(default_factory=dict)
    folder_name: str = ""
    included: bool = True


def list_recordings(
    source: Path, out: Path, scoring: ScoreOptions, reading: ReadOptions = _READING, selection: Selection = _SELECTION
) -> list[Entry]:
    """The recordings of a folder or a manifest, each with a folder name of its own."""
    if not source.exists():
        raise PvinetError(f"{source}: There is no such folder or manifest. Check the path.")
    for moment in (selection.start, selection.end):
        check_time(moment)
    options = scoring, reading, selection
    entries = _from_folder(source, out, *options) if source.is_dir() else _from_manifest(source, *options)
    if not entries:
        raise PvinetError(f"{source} holds no recordings. Give a folder of exports, or a manifest that lists them.")
    if selection.exclude:
        _check_names(selection.exclude, {entry.path for entry in entries})
    return with_folder_names(entries)


def entry_of_row(
    cells: Mapping[str, str], folder: Path, scoring: ScoreOptions, reading: ReadOptions, selection: Selection
) -> Entry:
    """A row of a manifest that lies in `folder`. An empty cell takes the option that was given for all."""
    filled = {name: from_cell(cell) for name, cell in cells.items() if cell}
    if "recording" not in filled:
        raise PvinetError("No recording is named. Give its path, or delete the row.")
    given: dict[str, Any] = {name: parse(filled.get(name, "")) for name, parse in _QUANTITIES.items()}
    given["population"] = filled.get("population", "").lower()
    read: dict[str, Any] = {name: filled[name] for name in _READING_COLUMNS if name in filled}
    if "rate_hz" in read:
        if not (rate_hz := to_number(read["rate_hz"], None)):
            raise PvinetError(f"{shown(read['rate_hz'])} is not a rate. Give the samples a second, such as 100.")
        read["rate_hz"] = rate_hz
    start, end = filled.get("start", selection.start), filled.get("end", selection.end)
    for moment in (start, end):
        check_time(moment)
    exclude = _path(folder, filled["exclude"]) if "exclude" in filled else selection.exclude
    if "exclude" in filled and not os.path.isfile(exclude or ""):  # noqa: PTH113 (Path raises on too long a name)
        raise PvinetError(
            f"There is no {exclude}. The column exclude names a table of periods, with the header start,end,reason. "
            "To leave a recording out, write no in a column include."
        )
    if (included := _INCLUDED.get(filled.get("include", "").casefold())) is None:
        raise PvinetError(f"{shown(filled['include'])} in the column include is neither yes nor no.")
    return Entry(
        filled["recording"],
        _path(folder, filled["recording"]),
        dataclasses.replace(scoring, **{name: value for name, value in given.items() if value}),
        dataclasses.replace(reading, **read),
        Selection(start, end, exclude and exclude.absolute(), selection.labels and selection.labels.absolute()),
        {name: filled.get(name, "") for name in cells if name not in _NOT_CARRIED},
        included=included,
    )


def with_folder_names(entries: Sequence[Entry]) -> list[Entry]:
    """The entries ready to be run: each with a folder of its own, and with labels only if the set has some for it."""
    paths = list(dict.fromkeys(entry.path for entry in entries))
    names = dict(zip(paths, folder_names(paths), strict=True))
    sets = {path: read_manifest(path, need_recordings=False) for path in {e.selection.labels for e in entries} if path}
    taken, seen, ready = {name.casefold() for name in names.values()}, Counter[Path](), []
    for entry in entries:
        name, selection = names[entry.path], entry.selection
        seen[entry.path] += 1
        if seen[entry.path] > 1:
            candidates = (f"{names[entry.path]}_period{number}" for number in itertools.count(seen[entry.path]))
            name = next(candidate for candidate in candidates if candidate.casefold() not in taken)
            taken.add(name.casefold())
        if selection.labels and not find_entry(entry.path, sets[selection.labels]):
            selection = dataclasses.replace(selection, labels=None)
        ready.append(dataclasses.replace(entry, folder_name=name, selection=selection))
    return ready


def folder_names(paths: list[Path]) -> list[str]:
    """Each recording's stem. Stems that are equal, even but for their case, are told apart by their paths."""
    stems = [stem(path).strip(". ") or "recording" for path in paths]
    twins = defaultdict(list)
    for path, name in zip(paths, stems, strict=True):
        twins[name.casefold()].append(path)
    reserved = {TABLE_FILE, PAGE_FILE, STUDY_FILE}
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


def _path(folder: Path, cell: str) -> Path:
    return Path(os.path.normpath(folder.resolve() / cell.replace("\\", "/")))


def _from_folder(
    folder: Path, out: Path, scoring: ScoreOptions, reading: ReadOptions, selection: Selection
) -> list[Entry]:
    """All that the folder holds. A manifest in it adds to what is known, but hides no recording."""
    folder, out, manifest = folder.resolve(), out.resolve(), folder / _MANIFEST_FILE
    entries = _from_manifest(manifest, scoring, reading, selection) if manifest.is_file() else []
    known = {entry.path.resolve() for entry in entries} | ({folder / _PATIENTS_FILE} if entries else set())
    known |= {each.exclude.resolve() for each in (selection, *(entry.selection for entry in entries)) if each.exclude}
    blank = entry_of_row({"recording": "."}, folder, scoring, reading, selection)
    for path in find_recordings(folder):
        is_result = path.is_relative_to(out) and not folder.is_relative_to(out)
        is_ours = path.name == STUDY_FILE or path.name.casefold().endswith(EXCLUSIONS_ENDING)
        if path.resolve() not in known and not is_result and not is_ours:
            listed = path.relative_to(folder).as_posix() if path != folder else path.name
            entries.append(dataclasses.replace(blank, listed=listed, path=path))
    return entries


def _from_manifest(manifest: Path, scoring: ScoreOptions, reading: ReadOptions, selection: Selection) -> list[Entry]:
    table = read_table(manifest, expected=COLUMNS)
    if "recording" not in table:
        raise PvinetError(
            f"{manifest} has no column 'recording'. A manifest lists one path a row under that name. "
            "For a single recording, use `pvinet score`."
        )
    for name in table:
        if name.casefold().startswith("weight") and "weight_kg" not in table:
            raise PvinetError(f"{manifest} has a column '{name}'. Call it weight_kg, and give it in kg.")
    entries = []
    lines: dict[object, object] = {}
    for line, cells in table.to_dict("index").items():
        try:
            entry = entry_of_row(cells, manifest.parent, scoring, reading, selection)
            if (earlier := lines.setdefault((entry.path, entry.selection.start, entry.selection.end), line)) != line:
                raise PvinetError(
                    f"{entry.listed} is also listed on line {earlier}. Delete one of the rows, or give each its period."
                )
        except PvinetError as error:
            raise PvinetError(f"{manifest}, line {line}: {error}") from None
        entries.append(entry)
    return entries


def _check_names(exclude: Path, recordings: set[Path]) -> None:
    """A slip in a shared file of exclusions would otherwise exclude nothing, or the wrong patient's time."""
    for line, cells in exclusion_rows(exclude).items():
        if (name := cells.get("recording")) and (fitting := sum(is_named(path, name) for path in recordings)) != 1:
            raise PvinetError(
                f"{exclude}, line {line}: {shown(name)} names {fitting or 'none'} of the recordings. "
                "Give its path as the batch lists it."
            )
