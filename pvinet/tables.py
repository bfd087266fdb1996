"""The three result tables: their columns, and their form as CSV.

Inside the pipeline a table is a dictionary of equally long arrays, which costs microseconds where a frame would cost
a millisecond. Users get pandas frames.
"""

import csv
import io
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from rulebased.features import FEATURES
from rulebased.labels import KEY_POINTS

if TYPE_CHECKING:
    import pandas as pd

    from pvinet.recording import Recording

Table = dict[str, np.ndarray]

NAMES = ("breaths", "events", "alarms")
TEXT_COLUMNS = ("kind", "label", "priority", "reason", "detected", "time")
EVENT_COLUMNS = ("start_s", "end_s", "label", "confidence")
ALARM_COLUMNS = ("start_s", "raised_s", "end_s", "label", "priority", "reason")
# The numbers of a breath that follow its `kind`.
BREATH_NUMBERS = (*(f"{name}_s" for name in KEY_POINTS), *FEATURES, "trigger_delay_s", "cycling_delay_s")
MECHANICS_FLAGS = ("passive", "mechanics_excluded")
MECHANICS = (
    "elastance_mbar_per_ml",
    "specific_elastance_mbar_kg_per_ml",
    "resistance_mbar_s_per_l",
    "mechanics_error_percent",
    *MECHANICS_FLAGS,
)
STRENGTH = ("effort_peak_mbar", "effort_ptp_mbar_s", "stacked_volume_ml")

# Polars is quicker from this many rows on. It repays its start-up once Python has written this many cells.
_MANY_ROWS, _CELLS_BEFORE_POLARS = 300, 400_000
_cells_written = 0


@dataclass(frozen=True, eq=False, repr=False)
class Scored:
    """A recording's tables and summary. Users get it as `pvinet.Result`, which can also plot and save itself."""

    breaths: "pd.DataFrame"
    events: "pd.DataFrame"
    alarms: "pd.DataFrame"
    summary: dict[str, Any]
    recording: "Recording | None" = None


def empty_table(columns: Iterable[str], flags: Sequence[str] = ()) -> Table:
    """A table without rows. `flags` are its 0/1 columns."""
    return {
        name: np.empty(0, object if name in TEXT_COLUMNS else np.int64 if name in flags else float) for name in columns
    }


def empty_breaths(labels: Sequence[str]) -> Table:
    """The breath table of a detector with these labels."""
    flags = ("artefact", *labels)
    numbers = (*BREATH_NUMBERS, *flags, *(f"p_{label}" for label in labels), *MECHANICS, *STRENGTH)
    return empty_table(("start_s", "end_s", "kind", *numbers), flags)


def length(table: Table) -> int:
    return len(table["start_s"])


def where(table: Table, chosen: np.ndarray) -> Table:
    """The rows that a mask or an array of positions picks."""
    return {name: column[chosen] for name, column in table.items()}


def concatenate(tables: Sequence[Table]) -> Table:
    """The rows of all tables, of which there must be at least one."""
    filled = [table for table in tables if length(table)] or tables[:1]
    if len(filled) == 1:
        return filled[0]
    return {name: np.concatenate([table[name] for table in filled]) for name in filled[0]}


def with_clock(table: Table, start_time: datetime | None) -> Table:
    """The table with `time`, each row's start in ISO 8601, if the recording has a clock."""
    if start_time is None:
        return table
    offsets = np.rint(table["start_s"] * 1000).astype("timedelta64[ms]")
    times = np.datetime_as_string(np.datetime64(start_time.replace(tzinfo=None), "ms") + offsets)
    zone = start_time.isoformat(timespec="seconds")[len("2000-01-01T00:00:00") :]
    return {**table, "time": np.strings.add(times, zone).astype(object)}


def to_frame(table: Table) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(table).astype({name: "str" for name in table if name in TEXT_COLUMNS})


def csv_header(table: Table) -> bytes:
    return (",".join(table) + "\n").encode()


def csv_rows(table: Table) -> bytes:
    """The rows as UTF-8 CSV, with NaN left empty. Both ways of writing give the same bytes."""
    global _cells_written
    many = length(table) >= _MANY_ROWS
    _cells_written += many * length(table) * len(table)
    if many and (_cells_written > _CELLS_BEFORE_POLARS or "polars" in sys.modules):
        import polars as pl

        columns = {name: values.tolist() if values.dtype == object else values for name, values in table.items()}
        written = io.BytesIO()
        pl.DataFrame(columns, nan_to_null=True).write_csv(written, include_header=False)
        return written.getvalue()
    text = io.StringIO()
    rows = zip(*(values.tolist() for values in table.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([cell if cell == cell else "" for cell in row] for row in rows)
    return text.getvalue().encode()
