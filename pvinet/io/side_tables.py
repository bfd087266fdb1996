"""Small side tables as people save them: manifests, annotations, blood gases."""

import csv
import io
import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io.formats.workbook import is_workbook, sheets
from pvinet.io.limits import MAX_COLUMNS, MAX_SHEET_CELLS, MAX_TABLE_BYTES
from pvinet.io.sources import ZIP, file_source, naming
from pvinet.io.table.cells import decimal_mark, is_number, shown, to_number
from pvinet.io.table.layout import too_wide
from pvinet.io.table.lines import LineBuffer, garbled_lines, text_lines
from pvinet.io.table.stamps import SPREADSHEET_DAYS, SPREADSHEET_EPOCH, possible_orders, split_stamp, to_datetime


class Row(NamedTuple):
    """A line's `cells` up to the last filled one. `width` counts the empty ones after it too."""

    line: int
    cells: list[str]
    width: int


# The separator and the header are judged by this many lines.
_HEAD_LINES = 60


def read_table(
    path: str | PathLike[str], *, expected: Sequence[str] = (), encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read a text table or xlsx sheet as strings, indexed by line number, without titles and blank rows.

    Names and cells are trimmed, and an empty cell is "". `attrs` hold the file's `name`, its `decimal` mark, and
    `notes` on rows that are shorter than the header.

    Args:
        path: CSV with any separator and encoding, perhaps gzipped, or xlsx.
        expected: Column names that help to find the header. Those that differ from one only by letter case, or by
            spaces for underscores, take its spelling. It is no error if some are absent.
        encoding: For text that is neither Unicode nor Windows-1252.
        sheet: The sheet of a workbook. Default: the first.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "gases.csv").write_text("Blood gases\\n\\nTime;pH\\n31.01.2024 10:15;7,31\\n")
    ...     table = read_table(Path(folder, "gases.csv"), expected=["time"])
    >>> parse_numbers(table["pH"]).to_dict(), parse_datetimes(table["time"])[4].isoformat()
    ({4: 7.31}, '2024-01-31T10:15:00')
    """
    with naming(Path(path)):
        source = file_source(Path(path))
        if source.start().startswith(ZIP):
            found = sheets(source, sheet) if is_workbook(source) else []
            if not found:
                raise PvinetError("This is an empty workbook or an archive. Give a CSV or xlsx table.")
            source, encoding = found[0], None
        lines = _lines(source.content(MAX_TABLE_BYTES), encoding)
        separator = _separator(lines[:_HEAD_LINES])
        table = _as_frame(_rows(lines, separator), {_key(name): name for name in expected})
    mark = decimal_mark(table.head(1000).to_numpy().ravel())
    table.attrs |= {"name": Path(path).name, "decimal": mark or ("," if separator == ";" else None)}
    return table


def parse_numbers(column: pd.Series, decimal: str | None = None) -> pd.Series:
    """A column of `read_table` as floats, NaN where empty. `decimal` is "point" or "comma", if it is in doubt."""
    given = {"point": ".", "comma": ","}.get(decimal or "")
    mark = given or decimal_mark(column) or (column.attrs.get("decimal") if column.str.contains(",").any() else ".")
    numbers = []
    for line, cell in column.items():
        number = to_number(cell, mark)
        if number is None:
            raise _bad_cell(column, line, "is not a number. Correct it, or leave the cell empty")
        if mark is None and not math.isnan(number) and number != to_number(cell, "."):
            raise _bad_cell(column, line, "may have a decimal comma or thousands. Write it with a decimal point")
        numbers.append(number)
    return pd.Series(numbers, column.index, "float64", column.name)


def parse_datetimes(column: pd.Series, order: str | None = None) -> pd.Series:
    """A column of `read_table` as times, NaT where empty. They are aware if they name a zone, and otherwise naive.

    `order` is "dmy", "mdy" or "ymd". It is needed if every date could be read in two ways.
    """
    stamps = {line: split_stamp(cell) for line, cell in column.items() if cell and not _serial_date(cell)}
    orders = possible_orders([stamp.date_text for stamp in stamps.values() if stamp], order)
    if not orders:
        raise _bad_cell(column, next(iter(stamps)), "and the other dates fit no one order. Write them as 2024-01-31")
    moments = {line: _serial_date(cell) for line, cell in column.items()}
    for line, stamp in stamps.items():
        readings = {to_datetime(stamp, one) if stamp else None for one in orders}
        if None in readings:
            raise _bad_cell(column, line, "is not a date with a time. Write it as 2024-01-31 14:05")
        if len(readings) > 1:
            raise _bad_cell(column, line, "may have the day or the month first. Give --date-order dmy or mdy")
        moments[line] = readings.pop()
    zones = {line: moment.tzinfo for line, moment in moments.items() if moment}
    aware = [zone for zone in zones.values() if zone]
    if aware and len(aware) < len(zones):
        naive = next(line for line, zone in zones.items() if not zone)
        raise _bad_cell(column, naive, "has no time zone, but other rows have. Give it in all rows or none")
    times = pd.to_datetime(pd.Series(list(moments.values()), column.index, object, column.name), utc=bool(aware))
    return times.dt.tz_convert(aware[0]) if aware else times


def _serial_date(cell: str) -> datetime | None:
    days = to_number(cell, None)
    if days is None or not SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]:
        return None
    return SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400))


def _bad_cell(column: pd.Series, line: object, problem: str) -> PvinetError:
    where = f"{column.attrs['name']}, line" if "name" in column.attrs else "Line"
    return PvinetError(f"{where} {line}: {shown(column[line])} in column {shown(str(column.name))} {problem}.")


def _key(name: str) -> str:
    return "_".join(name.casefold().split())


def _lines(content: bytes, encoding: str | None) -> list[str]:
    """Here text is data, such as paths and patients' names, so it must not be garbled."""
    buffer = LineBuffer(encoding, strict=True)
    block = buffer.feed(content, final=True) + buffer.unfinished_line + b"\n"
    if garbled := garbled_lines(block):
        raise PvinetError(f"Line {garbled[0]} is neither UTF-8 nor Western European text. Save the table as CSV UTF-8.")
    return text_lines(block)


def _rows(lines: Sequence[str], separator: str, strict: bool = True) -> list[Row]:
    reader = csv.reader(io.StringIO("\n".join(lines), newline=""), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            spanned = lines[line - 1 : reader.line_num]
            if strict and any("\n" in cell for cell in cells) and "".join(spanned).count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip().strip("\ufeff\x1a") for cell in cells]
            width = len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(line, cells, width))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise PvinetError(f"Line {line} cannot be read: {error}. Check its quotation marks.") from None
    return rows


def _separator(lines: Sequence[str]) -> str:
    """The one that splits the most lines, header included. Cells may hold the others, as in `breath;effort`."""

    def fit(separator: str) -> tuple[int, bool]:
        widths = [len(cells) for _, cells, _ in _rows(lines, separator, strict=False) if len(cells) > 1]
        return len(widths), bool(widths) and widths[0] == max(widths)

    return max("\t;,|", key=fit) if any(fit(separator)[0] for separator in "\t;,|") else "\t"


def _header_index(rows: Sequence[Row], expected: dict[str, str]) -> int:
    head = [cells for _, cells, _ in rows[:_HEAD_LINES]]
    matches = [len({_key(cell) for cell in cells} & set(expected)) for cells in head]
    if max(matches):
        return matches.index(max(matches))
    counts = Counter(map(len, head))
    usual = max(counts, key=lambda width: (counts[width], width))
    return next((i for i, cells in enumerate(head) if len(cells) >= usual and not any(map(is_number, cells))), 0)


def _as_frame(rows: Sequence[Row], expected: dict[str, str]) -> pd.DataFrame:
    if not rows:
        raise PvinetError("The table is empty. It needs a header line at least.")
    first = _header_index(rows, expected)
    header = rows[first].cells
    if len(header) > MAX_COLUMNS or len(header) * len(rows) > MAX_SHEET_CELLS:
        raise too_wide()
    names = [expected.get(_key(name), name) or f"column {i}" for i, name in enumerate(header, 1)]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise PvinetError(f"Two columns are called {shown(twice[0])}. Rename or delete one.")
    body = [row for row in rows[first + 1 :] if row.cells != header]
    for line, cells, _ in body:
        if len(cells) > len(names):
            raise PvinetError(
                f"Line {line} has {len(cells)} cells, but the header has {len(names)}. "
                "Name every column, and put cells that hold the separator in quotation marks."
            )
    padded = [cells + [""] * (len(names) - len(cells)) for _, cells, _ in body]
    table = pd.DataFrame(padded, pd.Index([row.line for row in body], "int64", name="line"), names, dtype=str)
    table.attrs["notes"] = _short_rows(body, names)
    return table


def _short_rows(body: Sequence[Row], names: Sequence[str]) -> list[str]:
    short = [row for row in body if row.width < len(names)]
    if not short:
        return []
    line, _, width = short[0]
    return [
        f"Rows shorter than the header: {len(short):,} of {len(body):,}. Line {line} has {width} cells for "
        f"{len(names)} names, so its columns may be shifted. Cells were taken from the left, leaving "
        f"{', '.join(map(shown, names[width:][:12]))} empty. Check the table, and give every row all its cells."
    ]
