"""The rows of a study: what the manifest says, what else was found, and the batch entry that each one makes."""

import hashlib
import os
import shutil
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pvinet import annotated_set
from pvinet.errors import PvinetError
from pvinet.io.quantities import parse_tube, parse_weight
from pvinet.io.writing.files import replacing
from pvinet.io.writing.folder import wait_until_whole
from pvinet.options import ReadOptions, ScoreOptions, Selection, check_choice
from pvinet.resources import EXAMPLE_WEIGHT_KG, example_path
from serving.batch.listing import Entry, entry_of_row, with_folder_names
from serving.open.cache import CACHE_FOLDER
from serving.open.manifest import EDITABLE, Listed, Manifest
from serving.open.places import Places
from serving.open.survey import read_summary, survey

LABELS_FOLDER = "annotated"


@dataclass(frozen=True)
class Row:
    """A recording, or one of its periods.

    Attributes:
        key: Made of the paths, so that a tab left over from another study cannot write into this.
        entry: For the batch, or None if there is a `problem`.
        own: Where the study's result for it goes.
        earlier: A result from elsewhere, which is shown until there is one of its own, and never written to.
        labelled: Its entry in an annotated set that was found, which is only shown.
    """

    key: str
    name: str
    listed: Listed
    entry: Entry | None
    problem: str
    own: Path | None
    earlier: Path | None
    labelled: annotated_set.Entry | None

    @property
    def path(self) -> Path:
        return self.listed.path

    @property
    def title(self) -> str:
        """Its name where there is little room. It tells the periods of one recording apart."""
        return self.entry.folder_name if self.entry else self.name

    @property
    def included(self) -> bool:
        return self.entry.included if self.entry else self.listed.cells.get("include") != "no"


class Study:
    """`labels` is the manifest of the set that labelling writes to, and that corrects the results."""

    def __init__(self, places: Places, scoring: ScoreOptions, reading: ReadOptions, labels: Path | None = None) -> None:
        self.places, self.scoring, self.reading = places, scoring, reading
        self.labels = places.check(labels or places.out / LABELS_FOLDER / annotated_set.MANIFEST_FILE)
        self.manifest = Manifest(places)
        self.rows: dict[str, Row] = {}
        self._lock = threading.RLock()
        self.look()

    def cache(self, *names: str) -> Path:
        """A folder for what can be made again."""
        return self.places.check(self.places.out.joinpath(CACHE_FOLDER, *names))

    def look(self) -> None:
        """Find what has been added to the folder or changed in the manifest."""
        with self._lock:
            self._found = survey(self.places, [each.path for each in self.manifest.read()])
            self._take(self._listed())

    def result(self, row: Row) -> tuple[Path, dict[str, Any]] | None:
        """The folder and summary of the result to show."""
        if row.own and self.places.holds(row.own):
            wait_until_whole(row.own)
        for folder in filter(None, (row.own, row.earlier)):
            if summary := read_summary(folder, self.places):
                return folder, summary
        return None

    def entries(self) -> list[Entry]:
        """What a batch is to score, with the labels as they are now."""
        labels = self.labels if self.labels.exists() else None
        for each in annotated_set.read_manifest(labels, need_recordings=False) if labels else []:
            self.places.check(each.annotations)
        entries = [row.entry for row in self.rows.values() if row.entry]
        return with_folder_names([replace(each, selection=replace(each.selection, labels=labels)) for each in entries])

    def save(self) -> None:
        """Put into the manifest the recordings that were only found, so that it repeats the run."""
        with self._editing():
            pass

    def change(self, key: str, cells: dict[str, str]) -> None:
        """Set cells of a row. What a batch would refuse is refused here."""
        with self._editing() as rows:
            row = self._among(rows, key)
            changed = {name: _tidied(name, cell) for name, cell in cells.items()}
            entry_of_row({"recording": "any", **changed}, self.places.root, self.scoring, self.reading, Selection())
            rows[key] = replace(row, cells=row.cells | changed)
            if not self._can_keep(row) and row.path not in {each.path for each in self.manifest.read()}:
                raise PvinetError(self.rows[key].problem)

    def exclude_by(self, recording: Path, exclusions: Path) -> None:
        """Name this file in all the rows of a recording."""
        with self._editing() as rows:
            rows |= {key: replace(row, exclude=exclusions) for key, row in rows.items() if row.path == recording}

    def copy(self, key: str) -> None:
        """Add a row for another period of the same recording. It begins where the one before ends."""
        with self._editing() as rows:
            row = self._among(rows, key)
            if not row.cells.get("end"):
                raise PvinetError("Fill in To first. The new row then begins at that time.")
            ordered, at = list(rows.items()), list(rows).index(key) + 1
            ordered.insert(at, ("", replace(row, cells=row.cells | {"start": row.cells["end"], "end": ""})))
            rows.clear()
            rows.update(ordered)

    def remove(self, key: str) -> None:
        """Take a row out of the manifest. No file is deleted."""
        with self._editing() as rows:
            self._among(rows, key)
            del rows[key]

    def add_example(self) -> None:
        """Put the bundled simulated infant into a study that has nothing else."""
        with self._editing() as rows:
            if rows:
                raise PvinetError("The example is for an empty folder, and this one has recordings. Reload the page.")
            copy = self.places.root / example_path().name
            with replacing(copy) as scratch:
                shutil.copyfile(example_path(), scratch)
            rows[""] = Listed(copy, {"weight_kg": f"{EXAMPLE_WEIGHT_KG:g}"})

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Listed]]:
        with self._lock:
            self._take(self._listed())
            rows = {key: row.listed for key, row in self.rows.items()}
            yield rows
            before = self.manifest.read()
            kept = [row for row in rows.values() if self._can_keep(row) or row.path in {each.path for each in before}]
            if kept != before or not self.manifest.path.exists():
                self.manifest.write(kept)
            self._take(self._listed())

    def _can_keep(self, row: Listed) -> bool:
        """An earlier result whose recording is out of reach is shown, but is no part of a batch."""
        return _is_text(row.path) and self.places.holds(row.path) and row.path.exists()

    @staticmethod
    def _among(rows: dict[str, Listed], key: str) -> Listed:
        if key not in rows:
            raise PvinetError("That row is no longer in the study. Reload the page.")
        return rows[key]

    def _listed(self) -> list[Listed]:
        listed = self.manifest.read()
        known = {os.path.realpath(each.path) for each in listed}
        found = self._found.cells.items()
        return listed + [Listed(path, cells) for path, cells in found if os.path.realpath(path) not in known]

    def _take(self, listed: list[Listed]) -> None:
        rows: list[Row] = []
        seen = Counter[Path]()
        for each in listed:
            seen[each.path] += 1
            key = key_of(self.places.out, each.path, seen[each.path])
            name = self.places.name(each.path).encode(errors="replace").decode()
            try:
                entry, problem = self._entry(each, name, [row.listed for row in rows]), ""
            except (PvinetError, OSError) as error:
                entry, problem = None, str(error).encode(errors="replace").decode()
            found = self._found.earlier.get(each.path), self._found.labelled.get(each.path)
            rows.append(Row(key, name, each, entry, problem, None, *found))
        named = iter(with_folder_names([row.entry for row in rows if row.entry]))
        entries = [next(named) if row.entry else None for row in rows]
        self.rows = {
            row.key: replace(row, entry=entry, own=self.places.out / entry.folder_name if entry else None)
            for row, entry in zip(rows, entries, strict=True)
        }

    def _entry(self, row: Listed, name: str, before: list[Listed]) -> Entry:
        for path in filter(None, (row.path, row.exclude)):
            self.places.check(path)
        if not _is_text(row.path):
            raise PvinetError("Its name has a character that cannot be saved in the manifest. Rename it.")
        if not row.path.exists():
            raise PvinetError(
                f"{name} is not in the folder. Put it back, or start pvinet open again with --allow and its folder."
            )
        if any(other.path == row.path and _period(other) == _period(row) for other in before):
            raise PvinetError(
                "An earlier row has the same recording and period. Change From or To, or remove this row."
            )
        # The cell is copied into the workbook, which should not tell of this computer's folders.
        exclude = row.exclude and (
            self.places.name(row.exclude) if self.places.root in row.exclude.parents else str(row.exclude)
        )
        cells = {**row.cells, "recording": str(row.path)} | ({"exclude": exclude} if exclude else {})
        return replace(entry_of_row(cells, self.places.root, self.scoring, self.reading, Selection()), listed=name)


def key_of(*parts: object) -> str:
    return hashlib.sha256(ascii([str(part) for part in parts]).encode()).hexdigest()[:12]


def _is_text(path: Path) -> bool:
    return str(path).encode(errors="replace").decode() == str(path)


def _period(row: Listed) -> tuple[str, str]:
    return row.cells.get("start", ""), row.cells.get("end", "")


def _tidied(column: str, cell: str) -> str:
    """A weight is shown as it was understood."""
    check_choice("column", column, EDITABLE)
    if parse := {"weight_kg": parse_weight, "tube_mm": parse_tube}.get(column):
        return "" if (number := parse(cell)) is None else f"{number:g}"
    return " ".join(cell.split())
