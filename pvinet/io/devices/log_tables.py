"""The tables of a `VentilatorLog`, from rows in any order."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import polars as pl

from pvinet.io.table.cells import WHITESPACE, split_cells, to_number
from pvinet.io.table.columns import Column
from pvinet.io.table.layout import Head
from pvinet.io.table.lines import text_lines


def read_numbers(block: bytes, head: Head, columns: Sequence[Column]) -> tuple[dict[int, np.ndarray], int]:
    """Columns by index, NaN where there is no number; and how many cells are unreadable where the first has one."""
    separator = head.separator
    if b'"' in block or separator == WHITESPACE:
        # One stray quotation mark would make polars swallow the rest of the block.
        rows = (split_cells(line, separator) for line in text_lines(block))
        block, separator = "\n".join("\t".join(cell.replace("\t", "") for cell in row) for row in rows).encode(), "\t"
    frame = pl.read_csv(
        separator.join(map(str, range(len(head.columns)))).encode() + b"\n" + block,
        separator=separator,
        quote_char=None,
        columns=sorted({column.index for column in columns}),
        infer_schema=False,
        truncate_ragged_lines=True,
        encoding="utf8-lossy",
    )
    numbers, unreadable = {}, 0
    for column in columns:
        cells = frame[str(column.index)].str.strip_chars().fill_null("")
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy(writable=True)
        odd = np.flatnonzero(~np.isfinite(values) & (cells != "").to_numpy())
        found = [to_number(cell, None) for cell in cells.gather(odd)]
        values[odd] = np.array(found, float)
        numbers[column.index] = np.where(np.abs(values) < 1e13, values, np.nan)
        timed = ~np.isnan(numbers[columns[0].index][odd])
        unreadable += sum(number is None for number, counts in zip(found, timed, strict=True) if counts)
    return numbers, unreadable


def wide(frame: pd.DataFrame, known: Mapping[str, str]) -> pd.DataFrame:
    """Time and the known columns that hold anything, in the usual order."""
    names = [name for name in known if name in frame and frame[name].notna().any()]
    return frame[["time_s", *names]].astype("float64").reset_index(drop=True)


def changes(frame: pd.DataFrame) -> pd.DataFrame:
    """The first row, and each that differs from the one before in more than its time."""
    values = frame.drop(columns="time_s")
    before = values.shift()
    same = (values.eq(before) | (values.isna() & before.isna())).all(axis=1)
    return frame[~same].reset_index(drop=True)


def long(rows: Iterable[tuple], **types: type) -> pd.DataFrame:
    """Rows of time and the named columns, sorted by time."""
    frame = pd.DataFrame(list(rows), columns=["time_s", *types]).astype({"time_s": float, **types})
    return frame.sort_values("time_s", kind="stable", ignore_index=True)
