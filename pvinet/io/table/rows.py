"""From lines to numbers. Python defines the result; NumPy and the scanner read plain rows to the same bits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from pvinet.io.table.cells import WHITESPACE, is_number, split_cells, to_number
from pvinet.io.table.clock import MAX_SECONDS
from pvinet.io.table.header import is_blank
from pvinet.io.table.layout import Layout
from pvinet.io.table.lines import text_line, text_lines
from pvinet.io.table.scanner import DATE, SKIP, STAMP, SURPLUS, scan
from rulebased.kernels import expect

_BARE = bytes(byte for byte in b"\n" + bytes(range(32, 127)) if byte not in b'"([')
# This many bytes stay in the processor's cache.
_CACHED = 200_000
_FEWEST_BYTES_IN_BULK, _LINES_AT_ONCE = 20_000, 250
# Python takes as long over this many rows as Numba over compiling the scanner.
_MOST_ROWS_IN_PYTHON = 1_500_000


@dataclass
class Parsed:
    """The lines of a block.

    Attributes:
        table: Shaped (1 + signals, lines): seconds (0 without a clock; NaN if the line is no sample), then the values
            in the file's units.
        unreadable: The index and text of each line that is damaged, in whole or part.
    """

    table: np.ndarray
    unreadable: list[tuple[int, str]] = field(default_factory=list)


def is_read_in_bulk(rows: float, samples: float) -> bool:
    """Whether a file is read sooner by the compiled scanner. This also tells the other kernels what is coming."""
    expect(samples)
    if rows > _MOST_ROWS_IN_PYTHON:
        scan.use_compiled()
    return scan.runs_compiled()


def parse_block(block: bytes, layout: Layout, in_bulk: bool) -> Parsed:
    """Read whole lines."""
    if in_bulk and len(block) > _FEWEST_BYTES_IN_BULK and (layout.separator != WHITESPACE or _has_bare_words(block)):
        return _parse_in_bulk(block, layout)
    lines = text_lines(block)
    if len(lines) < _LINES_AT_ONCE:
        return parse_lines(enumerate(lines), layout)
    parts = []
    for at in range(0, len(lines), _LINES_AT_ONCE):
        some = lines[at : at + _LINES_AT_ONCE]
        parts.append(_parse_plain(some, layout) or parse_lines(enumerate(some, at), layout))
    return Parsed(np.hstack([part.table for part in parts]), [each for part in parts for each in part.unreadable])


def _parse_plain(lines: list[str], layout: Layout) -> Parsed | None:
    """Without compiled code of our own. None unless every line has a plain number in each cell that is read."""
    clock, separator = layout.timing.clock, layout.separator
    if separator == WHITESPACE or layout.decimal not in (".", None) or not layout.signals or '"' in "".join(lines):
        return None
    widths = set(map(str.count, lines, repeat(separator)))
    if widths != {len(layout.columns) - 1} or not all(lines) or (clock and clock.factor is None):
        return None
    columns = [clock.columns[0] if clock else layout.signals[0].column.index]
    columns += [signal.column.index for signal in layout.signals]
    try:
        table = np.loadtxt(lines, delimiter=separator, comments=None, usecols=columns, ndmin=2).T.copy()
    except ValueError:
        return None
    table[0] = as_seconds(table[0], clock.factor) if clock and clock.factor is not None else 0
    return Parsed(table) if table.shape[1] == len(lines) and np.isfinite(table).all() else None


def parse_lines(lines: Iterable[tuple[int, str]], layout: Layout) -> Parsed:
    """Read numbered lines one by one."""
    clock, decimal, separator, width = layout.timing.clock, layout.decimal, layout.separator, len(layout.columns)
    indexes = [signal.column.index for signal in layout.signals]
    no_sample = [math.nan] * (1 + len(indexes))
    numbers: list[float | None] = []
    unreadable = []
    filler = None
    for number, line in lines:
        if line == filler:
            numbers += no_sample
            continue
        cells = split_cells(line, separator)
        row = [clock.seconds(cells, decimal) if clock else 0.0]
        values = [to_number(cells[index], decimal) if index < len(cells) else math.nan for index in indexes]
        merged = len(cells) > width and not layout.ragged and is_number(cells[width])
        damaged = merged or None in values or row[0] != row[0]
        if not damaged and (clock or values) and all(value == value for value in values):
            numbers += row + values
        elif _is_filler(line, layout):
            stamp_s = layout.timing.stamp_line_s(line) if layout.timing.stamp_line_s else math.nan
            filler = line if math.isnan(stamp_s) else filler
            numbers += [stamp_s, *no_sample[1:]]
        elif merged or layout.markers or (not clock and _is_prose(cells)):
            numbers += no_sample
            unreadable.append((number, line))
        else:
            numbers += row + values
            unreadable += [(number, line)] * damaged
    table = np.array(numbers, dtype=np.float64).reshape(-1, len(no_sample))
    return Parsed(np.ascontiguousarray(table.T), unreadable)


def _is_filler(line: str, layout: Layout) -> bool:
    if layout.markers:
        return is_blank(line) or bool(layout.markers.match(line))
    if line.startswith(("#", "%")):
        return _is_prose(split_cells(line, layout.separator))
    # Where rows are counted, a row of empty cells is a missing sample, and keeps its place.
    return is_blank(line) if layout.timing.clock else not line.strip(" \r\x1a")


def _is_prose(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) and any(to_number(cell) is None for cell in cells)


def is_cut(line: str, layout: Layout) -> bool:
    """Whether a last line without a line end has fewer cells, or fewer decimals in its last, than all first rows."""
    cells = split_cells(line.rstrip("\r"), layout.separator)
    if is_blank(line) or line.endswith("\r") or (layout.markers and layout.markers.match(line)):
        return False
    last = len(cells) - 1
    if all(len(row) > len(cells) for row in layout.sample):
        return True
    decimals = {len(row[last].strip().partition(layout.decimal or ".")[2]) for row in layout.sample if last < len(row)}
    # Rows that all hold the same value do not show whether trailing zeros are written.
    varied = len({row[last] for row in layout.sample if last < len(row)}) > 1
    return (
        varied and len(decimals) == 1 and len(cells[last].strip().partition(layout.decimal or ".")[2]) < min(decimals)
    )


def as_seconds(numbers: np.ndarray, factor: float) -> np.ndarray:
    """Times in seconds, with NaN for those that no clock showed."""
    with np.errstate(over="ignore"):
        seconds = numbers * factor
    seconds[np.abs(seconds) >= MAX_SECONDS] = np.nan
    return seconds


def _has_bare_words(block: bytes) -> bool:
    """Whether spaces alone part the cells: there are no tabs, quotation marks or brackets."""
    return not block.replace(b"\r\n", b"").translate(None, _BARE)


def _scan(block: bytes, layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The scanner's `table`, `starts`, `odd` and `keys`."""
    data = np.frombuffer(block, np.uint8)
    count = sum(int(np.count_nonzero(data[at : at + _CACHED] == ord("\n"))) for at in range(0, len(data), _CACHED))
    table = np.full((1 + len(layout.signals), count), np.nan)
    starts, keys, odd = np.full(count + 1, len(block)), np.empty(count, np.int64), np.empty(count, bool)
    aside, places = np.empty_like(data), np.empty(table.size, np.int64)
    marks = (layout.decimal or ".,").encode()
    filled, found = scan(
        data, _uses(layout), ord(layout.separator), (marks[0], marks[-1]), table, starts, odd, keys, aside, places
    )
    if found:
        import polars as pl

        numbers = (
            pl.read_csv(aside[:filled].tobytes(), has_header=False, schema={"": pl.Float64}).to_series().to_numpy()
        )
        table.ravel()[places[:found]] = numbers
        odd[places[:found][np.isinf(numbers)] % count] = True
    return table, starts, odd, keys


def _parse_in_bulk(block: bytes, layout: Layout) -> Parsed:
    table, starts, odd, keys = _scan(block, layout)

    def line(index: int) -> str:
        return text_line(block[starts[index] : starts[index + 1]]).rstrip("\r\n")

    clock = layout.timing.clock
    if clock is None:
        table[0] = 0
        odd |= np.isnan(table).any(axis=0) | (not layout.signals)
    elif clock.factor is not None:
        table[0] = as_seconds(table[0], clock.factor)
    else:
        keys[odd] = -1
        firsts = np.flatnonzero(np.diff(keys, prepend=-2))
        minutes = [clock.minute_s(split_cells(line(first), layout.separator)) for first in firsts.tolist()]
        table[0] += np.repeat(minutes, np.diff(firsts, append=len(keys)))
    if layout.markers:
        odd |= np.isnan(table).any(axis=0)
    again = np.flatnonzero(odd | np.isnan(table[0]))
    parsed = parse_lines(((index, line(index)) for index in again.tolist()), layout)
    table[:, again] = parsed.table
    return Parsed(table, parsed.unreadable)


def _uses(layout: Layout) -> np.ndarray:
    width, clock = len(layout.columns), layout.timing.clock
    uses = np.full(width + 2, SKIP)
    uses[width] = SKIP if layout.ragged else SURPLUS
    for row, signal in enumerate(layout.signals, 1):
        if signal.column.index < width:
            uses[signal.column.index] = row
    if clock:
        uses[clock.columns[0]] = DATE
        uses[clock.columns[-1]] = STAMP if clock.factor is None else 0
    return uses
