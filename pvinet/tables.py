"""The three result tables: their columns, and their form as CSV.

Inside the pipeline a table is a dictionary of equally long arrays, which costs microseconds where a frame would cost
a millisecond. Users get pandas frames.
"""

import csv
import functools
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from rulebased.features import FEATURES
from rulebased.kernels import kernel, subroutine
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

# From here on a kernel writes the rows.
_MANY_ROWS = 300
# It spells numbers of up to five decimals, in the range where Python writes no exponent and needs under 15 digits.
_DECIMALS, _SMALLEST, _LARGEST, _LONGEST_NUMBER = 5, 1e-4, 1e9, 17
_SCALE = 10**_DECIMALS
_FRACTION, _WHOLE = -1, -2
_COMMA, _NEWLINE, _MINUS, _POINT, _ZERO = b",\n-.0"
_SECONDS = np.array([f":{second:02}" for second in range(60)], object)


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
    if not length(table):  # most tables of a live chunk
        return {**table, "time": np.empty(0, object)}
    offsets = np.rint(table["start_s"] * 1000).astype("timedelta64[ms]")
    moments = np.datetime64(start_time.replace(tzinfo=None), "ms") + offsets
    zone = start_time.isoformat(timespec="seconds")[len("2000-01-01T00:00:00") :]
    if len(moments) < _MANY_ROWS or np.isnat(moments).any():
        return {**table, "time": np.array([text + zone for text in np.datetime_as_string(moments).tolist()], object)}
    # NumPy is slow to spell a time, so it spells only the minutes. Adding up the pieces of text is quick.
    seconds, milliseconds = np.divmod(moments.view(np.int64), 1000)
    minutes, which = np.unique(seconds // 60, return_inverse=True)
    heads = np.datetime_as_string(minutes.astype("datetime64[m]")).astype(object)
    return {**table, "time": heads[which] + _SECONDS[seconds % 60] + _endings(zone)[milliseconds]}


@functools.cache
def _endings(zone: str) -> np.ndarray:
    return np.array([f".{milliseconds:03}{zone}" for milliseconds in range(1000)], object)


def to_frame(table: Table) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(table).astype({name: "str" for name in table if name in TEXT_COLUMNS})


def csv_header(table: Table) -> bytes:
    return (",".join(table) + "\n").encode()


def csv_rows(table: Table) -> bytes:
    """The rows as UTF-8 CSV, with NaN left empty. Both ways of writing give the same bytes."""
    if length(table) >= _MANY_ROWS and _spell.runs_compiled() and (written := _spelled(table)):
        return written
    text = io.StringIO()
    rows = zip(*(values.tolist() for values in table.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([cell if cell == cell else "" for cell in row] for row in rows)
    return text.getvalue().encode()


def _spelled(table: Table) -> bytes | None:
    """None if a cell is not plain enough for the kernel."""
    numbers, forms, words = np.empty((len(table), length(table))), np.empty(len(table), np.int64), b""
    for column, values in enumerate(table.values()):
        if values.dtype in (np.float64, np.int64):
            numbers[column], forms[column] = values, _FRACTION if values.dtype == np.float64 else _WHOLE
            continue
        try:
            cells = ",".join(values.tolist()).encode() + b","
        except TypeError:
            return None
        if cells.count(b",") > len(values) or any(mark in cells for mark in b'"\r\n'):
            return None
        forms[column], words = len(words), words + cells
    out = np.empty(numbers.size * _LONGEST_NUMBER + len(words), np.uint8)
    return out[: _spell(numbers, np.frombuffer(words, np.uint8), forms, out)].tobytes() or None


@kernel
def _spell(numbers: np.ndarray, words: np.ndarray, forms: np.ndarray, out: np.ndarray) -> int:
    """How much of `out` the rows fill, or 0. A column's form is its kind of number, or its next place in `words`."""
    at = 0
    for row in range(numbers.shape[1]):
        for column in range(len(forms)):
            form, value = forms[column], numbers[column, row]
            if form >= 0:
                while words[form] != _COMMA:
                    out[at], at, form = words[form], at + 1, form + 1
                forms[column] = form + 1
            elif not math.isnan(value):
                size = abs(value)
                # Numbers that cannot be negative are divided more quickly.
                scaled = max(int(min(size, _LARGEST) * _SCALE + 0.5), 0)
                if scaled / _SCALE != size or size >= _LARGEST or 0 < size < _SMALLEST:
                    return 0
                out[at] = _MINUS
                at = _spell_whole(scaled // _SCALE, out, at + int(math.copysign(1.0, value) < 0))
                if form == _FRACTION:
                    at = _spell_fraction(scaled % _SCALE, out, at)
            out[at] = _COMMA
            at += 1
        out[at - 1] = _NEWLINE
    return at


@subroutine
def _spell_whole(whole: int, out: np.ndarray, at: int) -> int:
    end, beyond = at + 1, 10
    while whole >= beyond:
        end, beyond = end + 1, 10 * beyond
    for place in range(end - 1, at, -1):
        out[place], whole = _ZERO + max(whole, 0) % 10, max(whole, 0) // 10
    out[at] = _ZERO + whole
    return end


@subroutine
def _spell_fraction(rest: int, out: np.ndarray, at: int) -> int:
    """All decimals are written, and those that count are kept: no processor can guess how many that will be."""
    out[at], end, unit = _POINT, at + 2, _SCALE
    for place in range(_DECIMALS):
        unit //= 10
        out[at + 1 + place], rest = _ZERO + rest // unit, rest % unit
        end += int(rest > 0)
    return end
