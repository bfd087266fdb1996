"""Annotated sets on disk: a manifest, and an annotation file per recording. See `docs/reference/annotated-sets.md`."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher, get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io import parse_numbers, read_table
from pvinet.io.quantities import parse_weight
from pvinet.io.table.cells import shown
from pvinet.io.writing.files import as_cell, from_cell, write_text
from pvinet.options import check_choice
from rulebased.labels import ALARMS, EXCLUDED, EXCLUSIONS, INTERACTIONS, KEY_POINTS, POPULATIONS

__all__ = [
    "KNOWN_LABELS",
    "Entry",
    "check_within",
    "class_names",
    "read_annotations",
    "read_manifest",
    "write_annotations",
    "write_manifest",
]

MANIFEST_FILE = "manifest.csv"
REVIEWED, SAMPLED = "reviewed", "sampled"
# These rows are no classes. They say where the labels hold, or, for the last, where they do not.
SCOPE_LABELS = (REVIEWED, SAMPLED, EXCLUDED)
DATA_KINDS = ("simulated", "bench", "clinical")
ONSET_LABELS = ("breath", "inflation", "effort")
KIND_LABELS = ("triggered", "unassisted_breath")
KNOWN_LABELS = (*ONSET_LABELS, *KIND_LABELS, *INTERACTIONS, *KEY_POINTS, *EXCLUSIONS, *ALARMS)

ANNOTATION_COLUMNS = ("start_s", "end_s", "label")
_MANIFEST_COLUMNS = ("recording", "annotations", "patient", "population", "labels", "labelled_by")
_OPTIONAL_COLUMNS = ("weight_kg", "data", "used_in_development")
_MAKING = "`pvinet annotate` and `pvinet labels` make an annotated set from a recording."

# What the literature also calls our classes.
SYNONYMS = {
    "auto_trigger": "false_trigger",
    "delayed_cycling": "late_cycling",
    "delayed_trigger": "late_trigger",
    "double_trigger": "multiple_trigger",
    "flow_starvation": "work_shifting",
    "ineffective_effort": "failed_trigger",
    "ineffective_trigger": "failed_trigger",
    "premature_cycling": "early_cycling",
    "reverse_trigger": "early_trigger",
    "unassisted": "unassisted_breath",
}
# A class becomes a column and a network head, so its name is kept plain.
_CLASS_NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")
# Rounding and a hand on a mouse may put an edge this far out. Beyond it, the row is a mistake.
_SLACK_S = 0.1


@dataclass(frozen=True)
class Entry:
    """One row of a manifest.

    Attributes:
        recording, annotations: Paths that can be opened as they are. On disk they are relative to the manifest.
        labels: The classes that were labelled exhaustively, so that absence means "no".
        data: `simulated`, `bench` or `clinical`, or "" if the manifest does not say.
        used_in_development: What the manifest says of that, as typed.
        new_labels: The user's own classes, from all rows of the manifest. It is not written.
        extra: Other columns, which are kept.
    """

    recording: Path
    annotations: Path
    patient: str
    population: str
    labels: tuple[str, ...]
    labelled_by: str
    weight_kg: float | None = None
    data: str = ""
    used_in_development: str = ""
    new_labels: tuple[str, ...] = ()
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)

    def read_annotations(self) -> pd.DataFrame:
        """This recording's annotation table."""
        return read_annotations(self.annotations, (*self.labels, *self.new_labels))


def manifest_path(path: str | Path) -> Path:
    """The manifest itself, given it or its folder."""
    return Path(path, MANIFEST_FILE) if Path(path).is_dir() else Path(path)


def read_manifest(path: str | Path, *, need_recordings: bool = True) -> list[Entry]:
    """Read and check a manifest, given it or its folder. Annotation files must exist, but are not opened yet."""
    path = manifest_path(path)
    if path.name == MANIFEST_FILE and path.parent.is_dir() and not path.exists():
        raise PvinetError(f"{path.parent} has no {MANIFEST_FILE}, so it is no annotated set. {_MAKING}")
    table = _read(path, _MANIFEST_COLUMNS, _OPTIONAL_COLUMNS, "a manifest")
    if table.empty:
        raise PvinetError(f"{path} lists no recordings. Add a row for each.")
    entries = []
    lines: dict[Path, object] = {}
    for line, row in table.iterrows():
        try:
            entry = _entry(path.parent, {str(name): from_cell(cell) for name, cell in row.items()})
            for file in [entry.recording] * need_recordings + [entry.annotations]:
                if not os.path.exists(file):  # noqa: PTH110 (Path.exists raises on names that are too long)
                    raise PvinetError(f"There is no {file}. Give paths relative to the manifest's folder.")
            if (earlier := lines.setdefault(entry.recording.resolve(), line)) != line:
                raise PvinetError(f"Line {earlier} has the same recording. Keep one row for each.")
        except PvinetError as error:
            raise PvinetError(f"{path}, line {line}: {error}") from None
        entries.append(entry)
    new = tuple(dict.fromkeys(label for entry in entries for label in entry.labels if label not in KNOWN_LABELS))
    return [replace(entry, new_labels=new) for entry in entries]


def read_annotations(path: str | Path, new_labels: Collection[str] = ()) -> pd.DataFrame:
    """Read and check an annotation file. `new_labels` are the classes that it may hold besides pvinet's own.

    The table has `start_s`, `end_s`, `label` and any other columns as text. It is in order of time and indexed by
    line number. Of identical rows, one is kept.
    """
    table = _read(Path(path), ANNOTATION_COLUMNS, (), "an annotation file")
    start, end = parse_numbers(table["start_s"]), parse_numbers(table["end_s"])
    label = table["label"].map({cell: plain_name(cell) for cell in table["label"].unique()}).astype(str)
    end = end.mask(end.isna() & label.isin(KEY_POINTS), start)
    others = {name: table[name].map(from_cell) for name in table if name not in ANNOTATION_COLUMNS}
    checked = pd.DataFrame({"start_s": start, "end_s": end, "label": label, **others})
    checked = checked.drop_duplicates(list(ANNOTATION_COLUMNS))
    _check(checked, new_labels, f"{path}, line")
    return checked.sort_values("start_s", kind="stable")


def check_within(table: pd.DataFrame, duration_s: float, path: Path) -> None:
    """Refuse rows of `read_annotations` that begin after the recording has ended."""
    late = table[table["start_s"] > duration_s + _SLACK_S]
    if len(late):
        raise PvinetError(
            f"{path}, line {late.index[0]}: The row starts at {late['start_s'].iloc[0]:g} s, but the recording ends at "
            f"{duration_s:g} s. Give seconds from the recording's start, and check that the files belong together."
        )


def write_annotations(path: Path, table: pd.DataFrame, new_labels: Collection[str] = ()) -> None:
    """Check a table as `read_annotations` would, and write it atomically, in order of time and to the millisecond."""
    table = table.reset_index(drop=True).astype({"start_s": float, "end_s": float}).round({"start_s": 3, "end_s": 3})
    table = table.drop_duplicates(list(ANNOTATION_COLUMNS))
    _check(table, new_labels, f"Cannot write {path}, row")
    others = [name for name in table if name not in ANNOTATION_COLUMNS]
    _write(path, table[[*ANNOTATION_COLUMNS, *others]].sort_values("start_s", kind="stable"))


def write_manifest(path: Path, entries: Sequence[Entry]) -> None:
    """Write a manifest atomically. Optional columns appear if any entry fills them."""
    rows = [
        {
            "recording": _relative(entry.recording, path.parent),
            "annotations": _relative(entry.annotations, path.parent),
            "patient": entry.patient,
            "population": entry.population,
            "labels": ";".join(entry.labels),
            "labelled_by": entry.labelled_by,
            **{name: getattr(entry, name) for name in _OPTIONAL_COLUMNS if getattr(entry, name)},
            **entry.extra,
        }
        for entry in entries
    ]
    _write(path, pd.DataFrame(rows, columns=None if rows else _MANIFEST_COLUMNS))


def class_names(names: Iterable[str]) -> tuple[str, ...]:
    """Check the classes of a `labels` cell. An unknown one is the user's own, unless it is nearly one of pvinet's.

    >>> class_names(["Late trigger", "hiccup"])
    ('late_trigger', 'hiccup')
    """
    classes = tuple(dict.fromkeys(name for name in map(plain_name, names) if name not in ("", *SCOPE_LABELS)))
    for name in classes:
        if name in KNOWN_LABELS:
            continue
        if meant := near_miss(name):
            raise PvinetError(
                f"Unknown label {shown(name)}. Did you mean '{meant}'? A class of your own needs a more distinct name."
            )
        if not _CLASS_NAME.fullmatch(name):
            raise PvinetError(f"{shown(name)} cannot name a class. Use up to 40 of a-z, 0-9 and _, a letter first.")
    return classes


def plain_name(text: str) -> str:
    """A label in lower case, with underscores between its words."""
    return "_".join(text.casefold().replace("-", " ").split())


def _read(path: Path, required: Sequence[str], optional: Sequence[str], what: str) -> pd.DataFrame:
    table = read_table(path, expected=(*required, *optional))
    missing, header = [name for name in required if name not in table], ",".join(required)
    if len(missing) == len(required):
        raise PvinetError(f"{path} is not {what}, whose header is {header}. {_MAKING}")
    if missing:
        raise PvinetError(f"{path} has no column {', '.join(missing)}. The header of {what} is {header}.")
    return table


def _entry(folder: Path, row: dict[str, str]) -> Entry:
    for name in ("recording", "annotations", "patient"):
        if not row[name]:
            raise PvinetError(f"The cell in column {name} is empty. Fill it in.")
    population, data = row["population"].casefold(), row.get("data", "").casefold()
    check_choice("population", population, POPULATIONS)
    if data:
        check_choice("kind of data", data, DATA_KINDS)
    return Entry(
        # A manifest made on Windows must open elsewhere.
        recording=folder / row["recording"].replace("\\", "/"),
        annotations=folder / row["annotations"].replace("\\", "/"),
        patient=row["patient"],
        population=population,
        labels=class_names(re.split("[;,]", row["labels"])),
        labelled_by=row["labelled_by"],
        weight_kg=parse_weight(row.get("weight_kg", "")),
        data=data,
        used_in_development=row.get("used_in_development", ""),
        extra={name: cell for name, cell in row.items() if name not in (*_MANIFEST_COLUMNS, *_OPTIONAL_COLUMNS)},
    )


def near_miss(name: str) -> str | None:
    """The known label that differs by a slip of the hand. Short ones are left out: `gasp` is no slip for `gap`."""
    for known in get_close_matches(name, [*KNOWN_LABELS, *SYNONYMS], n=1, cutoff=0.75):
        differing = round((1 - SequenceMatcher(None, name, known).ratio()) * (len(name) + len(known)))
        if differing <= 3 and len(known) > 4:
            return SYNONYMS.get(known, known)
    return None


def _check(table: pd.DataFrame, new_labels: Collection[str], where: str) -> None:
    start, end, label = (table[name] for name in ANNOTATION_COLUMNS)
    valid = [*KNOWN_LABELS, *SCOPE_LABELS, *new_labels]
    if len(unknown := label[~label.isin(valid)]):
        close = get_close_matches(unknown.iloc[0], [*valid, *SYNONYMS], n=1)
        suggestion = f"Did you mean '{SYNONYMS.get(close[0], close[0])}'? " if close else ""
        raise PvinetError(
            f"{where} {unknown.index[0]}: Unknown label {shown(unknown.iloc[0])}. {suggestion}"
            "A class of your own must be listed in the manifest's labels column."
        )
    cycles = table[label == "breath"].sort_values("start_s", kind="stable")
    problems = {
        "lacks a time. Give start_s and end_s in seconds": ~(np.isfinite(start) & np.isfinite(end)),
        "starts before the recording. Give seconds from its start": start < 0,
        "ends before it starts. Correct start_s or end_s": end < start,
        "has a length, but a key point is a moment. Make end_s equal to start_s": label.isin(KEY_POINTS)
        & (end > start),
        "has no length. Give its end": label.isin(["breath", REVIEWED, SAMPLED]) & (end == start),
        "overlaps the breath before it. End each cycle where the next starts": (
            cycles["start_s"] < cycles["end_s"].shift() - _SLACK_S
        ),
    }
    for problem, rows in problems.items():
        if rows.any():
            line = rows.idxmax()
            raise PvinetError(f"{where} {line}: '{label[line]}' from {start[line]:g} to {end[line]:g} s {problem}.")


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _write(path: Path, table: pd.DataFrame) -> None:
    guarded = table.map(lambda cell: as_cell(cell) if isinstance(cell, str) else cell).rename(columns=as_cell)
    write_text(path, guarded.to_csv(index=False, lineterminator="\n"))
