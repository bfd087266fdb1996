"""The three tables of a bed, which grow by whole rows and never take a row twice."""

import csv
import math
import os
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from pvinet import tables
from pvinet.errors import PvinetError
from pvinet.tables import Table

# Few enough for `tables.csv_rows` to do without Polars, whose memory a small computer cannot spare.
_ROWS_AT_ONCE = 250
_LONGEST_ROW_BYTES = 1 << 16


class Ledger:
    """Opens the tables to add to them.

    Args:
        empty: The tables without rows, by name.
        sizes: Bytes to cut the files back to, by name, if their last rows were closed only because of a stop.
        recount: Is given the rows that the files already hold.
    """

    def __init__(
        self, folder: Path, empty: dict[str, Table], sizes: dict[str, int], recount: Callable[[dict[str, Table]], None]
    ) -> None:
        self.files: dict[str, IO[bytes]] = {}
        # Start and end of the last row that each table held of each label when it was opened.
        self._last: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in empty}
        for name, columns in empty.items():
            path = folder / f"{name}.csv"
            self.files[name] = _open_table(path, tables.csv_header(columns), sizes.get(name))
            for rows in _read_table(path, columns):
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

    def append(self, rows: dict[str, Table]) -> None:
        for name, table in rows.items():
            for at in range(0, tables.length(table), _ROWS_AT_ONCE):
                some = {column: values[at : at + _ROWS_AT_ONCE] for column, values in table.items()}
                self.files[name].write(tables.csv_rows(some))
                self.files[name].flush()

    def sizes(self) -> dict[str, int]:
        return {name: file.tell() for name, file in self.files.items()}


def _spans(table: Table) -> Iterator[tuple[str, float, float]]:
    labels = table["label"].tolist() if "label" in table else [""] * tables.length(table)
    return zip(labels, table.get("raised_s", table["start_s"]).tolist(), table["end_s"].tolist(), strict=True)


def _open_table(path: Path, header: bytes, size: int | None) -> IO[bytes]:
    """The file, ready for its next row: without a half-written one, and with its header."""
    file = path.open("a+b")
    file.seek(0)
    if not header.startswith(file.read(len(header))):
        file.close()
        raise PvinetError(f"{path} has other columns than this source and model give. Choose another folder for --out.")
    end = min(file.seek(0, os.SEEK_END), math.inf if size is None else size)
    first = file.seek(int(max(end - _LONGEST_ROW_BYTES, 0)))
    file.truncate(first + file.read(int(end - first)).rfind(b"\n") + 1)
    if not file.seek(0, os.SEEK_END):
        file.write(header)
        file.flush()
    return file


def _read_table(path: Path, empty: Table) -> Iterator[Table]:
    with path.open(newline="", encoding="utf-8") as file:
        reader = islice(csv.reader(file), 1, None)
        try:
            while rows := list(islice(reader, 2000)):
                yield {
                    name: np.array(cells if like.dtype == object else [cell or "nan" for cell in cells], like.dtype)
                    for (name, like), cells in zip(empty.items(), zip(*rows, strict=True), strict=True)
                }
        except (ValueError, csv.Error):
            raise PvinetError(f"{path} was edited or damaged. Choose another folder for --out.") from None
