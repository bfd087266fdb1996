"""The study's manifest, which `pvinet batch` reads too. Columns that the page does not know are kept."""

import csv
import io
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from pvinet.annotated_set import MANIFEST_FILE
from pvinet.errors import PvinetError
from pvinet.io import read_table
from pvinet.io.writing.files import as_cell, from_cell, replacing, write_text
from pvinet.options import ReadOptions
from serving.open.places import Places

SHOWN = ("patient", "group", "weight_kg", "start", "end")
OPTIONS = ("population", "tube_mm", *(field.name for field in fields(ReadOptions)))
EDITABLE = (*SHOWN, "include", *OPTIONS)

_OF_A_SET = ("annotations", "labels", "labelled_by")
_ORIGINAL = "manifest.original.csv"
# No manifest is this large, and a recording should not be read to find that it is none.
_MOST_BYTES = 2_000_000


@dataclass(frozen=True)
class Listed:
    """A row. Its paths are absolute, and are not among its `cells`."""

    path: Path
    cells: dict[str, str]
    exclude: Path | None = None


class Manifest:
    """The user's own CSV file if there is one, or else one in the output folder.

    An annotated set or a workbook is never written to. Its rows are taken over, if the study does not have them yet.
    """

    def __init__(self, places: Places) -> None:
        self._places = places
        given = places.source / MANIFEST_FILE if places.source.is_dir() else places.source
        columns = _columns(places.check(given)) if given.is_file() else []
        self._given = given if "recording" in columns else None
        in_place = self._given and "annotations" not in columns and given.suffix.lower() == ".csv"
        self.path = given if in_place and os.access(given.parent, os.W_OK) else places.out / MANIFEST_FILE
        if self.path.exists() and "annotations" in _columns(self.path):
            raise PvinetError(
                f"{self.path} belongs to an annotated set. Choose another folder for the results with --out."
            )

    def read(self) -> list[Listed]:
        rows = _rows(self._places.check(self.path)) if self.path.exists() else []
        known = {row.path for row in rows}
        given = _rows(self._given) if self._given and self._given != self.path else []
        return rows + [row for row in given if row.path not in known]

    def write(self, rows: list[Listed]) -> None:
        """The form of the user's own file may change, so the first write keeps a copy of it."""
        original = self._places.out / _ORIGINAL
        if self.path == self._given and not original.exists():
            with replacing(original) as scratch:
                shutil.copyfile(self.path, scratch)
        lines = [
            {"recording": self._relative(row.path), **row.cells, "exclude": self._relative(row.exclude)} for row in rows
        ]
        ours = (*EDITABLE, "exclude")
        names = [name for line in lines for name, cell in line.items() if cell or name not in ours]
        header = list(dict.fromkeys(["recording", *SHOWN, *names]))
        text = io.StringIO()
        csv.writer(text).writerows(
            [map(as_cell, header), *([as_cell(line.get(name, "")) for name in header] for line in lines)]
        )
        # Without the mark, Excel misreads every name that has an accent.
        write_text(self.path, "\ufeff" + text.getvalue().encode(errors="replace").decode())

    def _relative(self, path: Path | None) -> str:
        if path is None:
            return ""
        with suppress(ValueError):  # on another drive
            return Path(os.path.relpath(path, self.path.parent)).as_posix()
        return path.as_posix()


def _columns(path: Path) -> list[str]:
    with suppress(PvinetError):
        if path.stat().st_size <= _MOST_BYTES:
            return list(read_table(path, expected=["recording", "annotations"]))
    return []


def _rows(manifest: Path) -> list[Listed]:
    def absolute(cell: str) -> Path:
        return Path(os.path.normpath(manifest.parent / cell.replace("\\", "/")))

    table = read_table(manifest, expected=["recording", "exclude", *EDITABLE])
    if "recording" not in table:
        raise PvinetError(f"{manifest} has no column 'recording'. Give it that column again, or delete the file.")
    if "annotations" in table:
        table = table.drop(columns=list(_OF_A_SET), errors="ignore")
    rows = []
    for line, row in table.iterrows():
        cells = {from_cell(str(name)): from_cell(cell) for name, cell in row.items()}
        recording, exclude = cells.pop("recording"), cells.pop("exclude", "")
        if not recording:
            raise PvinetError(f"{manifest}, line {line}: No recording is named. Give its path, or delete the row.")
        rows.append(Listed(absolute(recording), cells, absolute(exclude) if exclude else None))
    return rows
