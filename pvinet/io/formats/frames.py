"""Tables whose columns already have types: Parquet files, DataFrames and NumPy arrays."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np
import polars as pl

from pvinet.errors import PvinetError
from pvinet.io.devices.recognition import device_layout
from pvinet.io.formats.opened import Opened, opened_table
from pvinet.io.formats.text import no_readable_time
from pvinet.io.limits import MAX_IN_MEMORY_BYTES
from pvinet.io.sources import Source
from pvinet.io.table.cells import shown
from pvinet.io.table.header import HEAD_ROWS
from pvinet.io.table.layout import Head, Layout, describe_columns
from pvinet.io.table.rows import as_seconds, parse_block
from pvinet.io.table.runs import Run
from pvinet.io.table.sampler import Sampler
from pvinet.options import ReadOptions
from pvinet.recording import CHUNK_SAMPLES, Tally

_ROWS_AT_ONCE = 4 * CHUNK_SAMPLES


def open_parquet(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    """Read a Parquet file slice by slice."""
    place = source.on_disk() or source.content(MAX_IN_MEMORY_BYTES)
    return _open(pl.scan_parquet(place, glob=False), "Parquet", options, waveforms)


def open_npy(source: Source, options: ReadOptions, waveforms: bool) -> Opened:
    """Read an array that NumPy saved."""
    return open_object(_array(source), options, waveforms)


def open_npz(files: Sequence[Source], options: ReadOptions, waveforms: bool) -> Opened:
    """Read the longest vectors of an archive as columns under their names, or else its one table."""
    if sum(file.size for file in files) > MAX_IN_MEMORY_BYTES:
        raise PvinetError(f"The arrays exceed the limit of {MAX_IN_MEMORY_BYTES // 10**6:,} MB. Save them as Parquet.")
    arrays = {file.name.removesuffix(".npy"): np.squeeze(_array(file)) for file in files}
    tables = [name for name, array in arrays.items() if array.ndim == 2 or (array.ndim == 1 and array.dtype.names)]
    if wanted := [name for name in tables if name == (options.sheet or "").removesuffix(".npy")]:
        return open_object(arrays[wanted[0]], options, waveforms)
    longest = max((len(array) for array in arrays.values() if array.ndim == 1), default=0)
    columns = {name: array for name, array in arrays.items() if array.shape == (longest,) and name not in tables}
    if len(columns) > 1 or (columns and not tables and not waveforms):
        return replace(open_object(columns, options, waveforms), format="NumPy arrays")
    if len(tables) == 1:
        return open_object(arrays[tables[0]], options, waveforms)
    if tables:
        raise PvinetError(f"Several arrays are tables: {', '.join(map(shown, tables[:12]))}. Choose one with --sheet.")
    raise PvinetError("No two arrays have the same length. Save pressure and flow as vectors that have.")


def _array(source: Source) -> np.ndarray:
    """Nothing is unpickled."""
    try:
        return np.load(io.BytesIO(source.content(MAX_IN_MEMORY_BYTES)), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, SyntaxError, TokenError, TypeError) as error:
        raise PvinetError(f"The array cannot be read: {shown(str(error))}. Save plain numbers.") from None


def open_object(table: Any, options: ReadOptions, waveforms: bool) -> Opened:
    """Read a pandas or polars DataFrame, a mapping of columns, or an array with a row for each sample."""
    if isinstance(table, pl.DataFrame):
        return _open(table.lazy(), "DataFrame", options, waveforms)
    import pandas as pd

    kind = "NumPy array" if isinstance(table, np.ndarray) else "DataFrame"
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError):
        raise PvinetError(
            f"A {type(table).__name__} like this is not a recording. Give a path, a DataFrame or a table of numbers."
        ) from None
    if isinstance(frame.columns, pd.RangeIndex):
        frame = frame.rename(columns=lambda index: f"column {index + 1}")
    columns = [(str(name), frame.iloc[:, index]) for index, name in enumerate(frame.columns)]
    if frame.index.name is not None or frame.index.dtype.kind in "mMf":
        columns.append((str(frame.index.name or "time"), frame.index.to_series()))
    if len({name for name, _ in columns}) < len(columns):
        columns = [(name + " " * index, values) for index, (name, values) in enumerate(columns)]
    return _open(pl.DataFrame([_series(name, values) for name, values in columns]).lazy(), kind, options, waveforms)


def _series(name: str, values: Any) -> pl.Series:
    """Polars' own conversion needs pyarrow."""
    if values.dtype.kind in "iuf":
        return pl.Series(name, values.to_numpy(dtype=np.float64, na_value=np.nan))
    if values.dtype.kind == "m":
        return pl.Series(name, values.dt.as_unit("ns").to_numpy())
    if values.dtype.kind == "M" and values.dt.tz is None:
        return pl.Series(name, values.dt.as_unit("us").to_numpy())
    return pl.Series(name, [str(value) for value in values.astype(object).where(values.notna(), "")], pl.String)


def _open(table: pl.LazyFrame, kind: str, options: ReadOptions, waveforms: bool) -> Opened:
    length = _guarded(lambda: table.select(pl.len()).collect().item())
    schema = _guarded(table.collect_schema)
    if not length or not schema:
        raise PvinetError("The table is empty. Check that the export finished.")
    plain = table.select(_plain(index, dtype).alias(str(index)) for index, dtype in enumerate(schema.dtypes()))
    units = {index: "s" for index, dtype in enumerate(schema.dtypes()) if dtype == pl.Duration}
    first_rows = _guarded(lambda: plain.head(HEAD_ROWS).collect().rows())
    rows = [["" if cell is None else str(cell) for cell in row] for row in first_rows]
    head = Head("\t", describe_columns(schema.names(), units), rows)
    layout = replace(device_layout(head, [], options, waveforms), format=kind)

    def read(tally: Tally, channels: bool, step: int = _ROWS_AT_ONCE) -> Iterator[tuple[Sampler, list[Run]]]:
        wanted = replace(layout, signals=layout.channels) if channels else layout
        sampler = Sampler(wanted, strict=True, waveforms=not channels)
        for first in range(0, length, step):
            numbers, unreadable = _numbers(_guarded(plain.slice(first, step).collect), wanted)
            runs = sampler.push(numbers, wanted, final=first + step >= length)
            tally.progress = min(1.0, (first + step) / length)
            tally.skipped_rows += unreadable
            skipped = [f"Unreadable rows skipped: {tally.skipped_rows:,}."] * bool(tally.skipped_rows)
            tally.notes = skipped + sampler.notes()
            yield sampler, runs

    for sampler, _ in read(Tally(), not waveforms, CHUNK_SAMPLES // 10):
        if sampler.grid.origin_s is not None:
            return opened_table(layout, sampler, read, {})
    raise no_readable_time()


def _plain(index: int, dtype: pl.DataType) -> pl.Expr:
    """A column as floats, times or text."""
    column = pl.nth(index)
    if dtype.is_numeric():
        return column.cast(pl.Float64)
    if dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if dtype == pl.Datetime:
        return column
    if dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if dtype in (pl.String, pl.Categorical, pl.Date):
        return column.cast(pl.String).str.replace_all(r'[\s"]+', " ")
    return pl.lit("unreadable")


def _numbers(frame: pl.DataFrame, layout: Layout) -> tuple[np.ndarray, int]:
    """Seconds and values of the rows, and how many were unreadable."""
    clock = layout.timing.clock
    values = [frame.to_series(signal.column.index) for signal in layout.signals]
    time = frame.to_series(clock.columns[-1]) if clock else pl.zeros(frame.height, eager=True)
    if any(column.dtype != pl.Float64 for column in values) or time.dtype == pl.String:
        text = frame.write_csv(separator="\t", include_header=False, quote_style="never")
        parsed = parse_block(text.encode(), layout, in_bulk=frame.height > CHUNK_SAMPLES)
        return parsed.table, len(parsed.unreadable)
    if time.dtype == pl.Datetime:
        seconds = time.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6
    else:
        seconds = as_seconds(time.to_numpy(), (clock and clock.factor) or 1.0)
    return np.array([seconds, *(column.to_numpy() for column in values)]), int(np.isnan(seconds).sum())


def _guarded(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise PvinetError(f"The table is damaged: {shown(str(error), 100)}. Export or copy it again.") from None
