"""From lines to numbers. Python defines the result; polars reads the plain rows of large blocks to the same bits."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pvinet.io.cells import WHITESPACE, is_number, split_cells, to_number
from pvinet.io.clock import MAX_SECONDS, SECONDS_IN_STAMP, Clock
from pvinet.io.header import is_blank
from pvinet.io.layout import Layout
from pvinet.io.lines import text_line, text_lines

if TYPE_CHECKING:
    import polars as pl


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


def parse_block(block: bytes, layout: Layout, in_bulk: bool) -> Parsed:
    """Read whole lines."""
    if in_bulk and layout.separator != WHITESPACE and (parsed := _parse_in_bulk(block, layout)):
        return parsed
    return parse_lines(enumerate(text_lines(block)), layout)


def parse_lines(lines: Iterable[tuple[int, str]], layout: Layout) -> Parsed:
    """Read numbered lines one by one."""
    clock, decimal, separator, width = layout.timing.clock, layout.decimal, layout.separator, len(layout.columns)
    indexes = [signal.column.index for signal in layout.signals]
    no_sample = [math.nan] * (1 + len(indexes))
    numbers: list[float | None] = []
    unreadable = []
    for number, line in lines:
        cells = split_cells(line, separator)
        row = [clock.seconds(cells, decimal) if clock else 0.0]
        values = [to_number(cells[index], decimal) if index < len(cells) else math.nan for index in indexes]
        merged = len(cells) > width and not layout.ragged and is_number(cells[width])
        damaged = merged or None in values or row[0] != row[0]
        if not damaged and all(value == value for value in values):
            numbers += row + values
        elif _is_filler(line, layout):
            numbers += no_sample
        elif merged or layout.markers or (damaged and not clock and not any(map(is_number, cells))):
            numbers += no_sample
            unreadable.append((number, line))
        else:
            numbers += row + values
            unreadable += [(number, line)] * damaged
    table = np.array(numbers, dtype=np.float64).reshape(-1, len(no_sample))
    return Parsed(np.ascontiguousarray(table.T), unreadable)


def _is_filler(line: str, layout: Layout) -> bool:
    return is_blank(line) or line.startswith(("#", "%")) or bool(layout.markers and layout.markers.match(line))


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


def _parse_in_bulk(block: bytes, layout: Layout) -> Parsed | None:
    """Polars reads the block, and leaves to Python every line in which it finds anything amiss."""
    import polars as pl

    is_line_end = np.frombuffer(block, np.uint8) == ord("\n")
    try:
        table = _read_columns(block, layout)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None
    if table.shape[1] != np.count_nonzero(is_line_end):  # a stray quote has joined lines
        return None
    odd = np.flatnonzero(~np.isfinite(table).all(axis=0))
    if not len(odd):
        return Parsed(table)
    ends = np.flatnonzero(is_line_end)
    starts = np.where(odd > 0, ends[odd - 1] + 1, 0)
    spans = zip(odd.tolist(), starts.tolist(), ends[odd].tolist(), strict=True)
    again = parse_lines(((i, text_line(block[start:end]).rstrip("\r")) for i, start, end in spans), layout)
    table[:, odd] = again.table
    return Parsed(table, again.unreadable)


def _read_columns(block: bytes, layout: Layout) -> np.ndarray:
    import polars as pl

    clock, width = layout.timing.clock, len(layout.columns)
    numeric = [s.column.index for s in layout.signals] + list(clock.columns if clock and clock.factor else ())
    needed = sorted({*numeric, *(clock.columns if clock else ()), *(() if layout.ragged else (width,))})
    names = [str(index) for index in range(width + 1)]
    frame = pl.read_csv(
        layout.separator.join(names).encode() + b"\n" + block,
        separator=layout.separator,
        quote_char='"' if b'"' in block else None,
        columns=[names[index] for index in needed],
        schema_overrides={names[index]: pl.Float64 for index in numeric if layout.decimal == "."},
        infer_schema=False,
        ignore_errors=True,
        truncate_ragged_lines=True,
        encoding="utf8" if block.isascii() else "utf8-lossy",
    )
    table = np.zeros((1 + len(layout.signals), frame.height))
    for row, signal in enumerate(layout.signals, 1):
        table[row] = _numbers(frame[names[signal.column.index]], layout.decimal)
    if clock and clock.factor:
        table[0] = as_seconds(_numbers(frame[names[clock.columns[0]]], layout.decimal), clock.factor)
    elif clock:
        table[0] = _stamp_seconds(frame, clock)
    if not layout.ragged and frame[names[width]].null_count() < frame.height:
        table[0, (frame[names[width]].fill_null("") != "").to_numpy()] = np.nan
    return table


def as_seconds(numbers: np.ndarray, factor: float) -> np.ndarray:
    """Times in seconds, with NaN for those that no clock showed."""
    with np.errstate(over="ignore"):
        seconds = numbers * factor
    return np.where(np.abs(seconds) < MAX_SECONDS, seconds, np.nan)


def _numbers(column: pl.Series, decimal: str | None) -> np.ndarray:
    import polars as pl

    if decimal == ".":
        return column.to_numpy()
    numbers = column.str.strip_chars(" ").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
    may_group = column.str.contains(".", literal=True).fill_null(False).to_numpy() if decimal == "," else False
    return np.where(may_group, np.nan, numbers)


def _stamp_seconds(frame: pl.DataFrame, clock: Clock) -> np.ndarray:
    import polars as pl

    text = pl.concat_str([str(index) for index in clock.columns], separator=" ")
    parts = frame.select(text.str.extract_groups(SECONDS_IN_STAMP.pattern)).to_series().struct.unnest()
    minutes = (parts["1"] + ":00" + parts["3"]).fill_null("").rle().struct.unnest()
    minute_s = np.repeat([clock.stamp_seconds(stamp) for stamp in minutes["value"]], minutes["len"].to_numpy())
    return minute_s + parts["2"].str.replace("[,:]", ".").cast(pl.Float64, strict=False).to_numpy()
