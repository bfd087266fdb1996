"""The three tables of a bed, which grow by whole rows and never take a row twice."""

import csv
import math
import os
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.tables import Table
from serving.monitor.appending import Appender

# Few enough for `tables.csv_rows` to do without Polars, whose memory a small computer cannot spare.
_ROWS_AT_ONCE = 250
_LONGEST_ROW_BYTES = 1 << 16


class Ledger:
    """Reads the tables, and collects new rows for them in `files`.

    Tables that an earlier version of pvinet began keep their columns, and `lacking` names those added since.

    Args:
        empty: The tables without rows, by name.
        sizes: Bytes to cut the files back to, by name, if their last rows were closed only because of a stop.
        recount: Is given the rows that the files already hold.
    """

    def __init__(
        self, folder: Path, empty: dict[str, Table], sizes: dict[str, int], recount: Callable[[dict[str, Table]], None]
    ) -> None:
        self.files: dict[str, Appender] = {}
        self.lacking: list[str] = []
        self._columns: dict[str, list[str]] = {}
        self._sizes: dict[str, int] = {}
        # Start and end of the last row that each table held of each label when it was opened.
        self._last: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in empty}
        for name, columns in empty.items():
            path = folder / f"{name}.csv"
            whole, kept = _survey(path, columns, sizes.get(name))
            header = tables.csv_header({column: columns[column] for column in kept})
            self.files[name] = Appender(path, header, cut=whole if path.exists() else None)
            self._columns[name], self._sizes[name] = kept, whole or len(header)
            self.lacking += [column for column in columns if column not in kept]
            for rows in _read_table(path, whole, kept, columns):
                recount({**empty, name: rows})
                self._last[name] |= {label: (start, end) for label, start, end in _spans(rows)}
        self.reached_s = max((end for last in self._last.values() for _, end in last.values()), default=0.0)

    @property
    def last_gap_end_s(self) -> float:
        """Where the stretch of signal began that the tables had reached."""
        return self._last["events"].get("gap", (0.0, 0.0))[1]

    def unwritten(self, rows: dict[str, Table]) -> dict[str, Table]:
        """The rows that an earlier run has not written.

        Rows of one label follow each other without overlap, so one that lies mostly before the end of the last is a
        repeat, even if scoring has moved it by a sample.
        """
        fresh = dict(rows)
        for name, table in rows.items():
            last = self._last[name]
            if last and tables.length(table) and table["start_s"].min() <= self.reached_s:
                # Alarms are in order of their end, the others in order of their start.
                earliest = -math.inf if name == "alarms" else max(start for start, _ in last.values())
                keep = [
                    start >= earliest
                    and (label not in last or (start > last[label][0] and start + end >= 2 * last[label][1]))
                    for label, start, end in _spans(table)
                ]
                fresh[name] = {column: values[keep] for column, values in table.items()}
        return fresh

    def add(self, rows: dict[str, Table]) -> None:
        for name, table in rows.items():
            for at in range(0, tables.length(table), _ROWS_AT_ONCE):
                some = {column: table[column][at : at + _ROWS_AT_ONCE] for column in self._columns[name]}
                self.files[name].add(content := tables.csv_rows(some))
                self._sizes[name] += len(content)

    def sizes(self) -> dict[str, int]:
        """The bytes that the tables have once all rows so far are written."""
        return dict(self._sizes)


def _spans(table: Table) -> Iterator[tuple[str, float, float]]:
    labels = table["label"].tolist() if "label" in table else [""] * tables.length(table)
    return zip(labels, table.get("raised_s", table["start_s"]).tolist(), table["end_s"].tolist(), strict=True)


def _survey(path: Path, empty: Table, size: int | None) -> tuple[int, list[str]]:
    """How many of a file's bytes stay, which is none of a half-written row, and its columns."""
    if not path.exists():
        return 0, list(empty)
    with path.open("rb") as file:
        header = file.readline(_LONGEST_ROW_BYTES)
        if not header.endswith(b"\n") and header.startswith(b"start_s"[: len(header)]):
            return 0, list(empty)
        columns = header.decode(errors="replace").removesuffix("\n").split(",")
        needed = {name for name in empty if name in ("start_s", "end_s", "label", "time") or name.startswith("p_")}
        if not needed <= set(columns) <= set(empty):
            raise PvinetError(
                f"{path} has other columns than this source and model give, or was saved again by a spreadsheet. "
                "Choose another folder for --out."
            )
        end = min(file.seek(0, os.SEEK_END), math.inf if size is None else size)
        first = file.seek(int(max(end - _LONGEST_ROW_BYTES, 0)))
        return first + file.read(int(end - first)).rfind(b"\n") + 1, columns


def _read_table(path: Path, size: int, columns: list[str], empty: Table) -> Iterator[Table]:
    reader = islice(csv.reader(_lines(path, size)), 1, None)
    try:
        while size and (rows := list(islice(reader, 2000))):
            found = dict(zip(columns, zip(*rows, strict=True), strict=True))
            yield {name: _column(found.get(name), like, len(rows)) for name, like in empty.items()}
    except (ValueError, csv.Error):
        raise PvinetError(f"{path} was edited or damaged. Choose another folder for --out.") from None


def _column(cells: tuple[str, ...] | None, like: np.ndarray, length: int) -> np.ndarray:
    if cells is None:
        return np.full(length, {"O": "", "f": math.nan}.get(like.dtype.kind, 0), like.dtype)
    return np.array(cells if like.dtype == object else [cell or "nan" for cell in cells], like.dtype)


def _lines(path: Path, size: int) -> Iterator[str]:
    with path.open("rb") as file:
        for line in file:
            if (size := size - len(line)) < 0:
                return
            yield line.decode()
