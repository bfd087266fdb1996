"""The part of a recording that a user chose: times as people type them, and the file of exclusions."""

import csv
import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.table.cells import shown, to_number
from pvinet.io.table.stamps import DAY_S, Stamp, split_stamp, to_datetime
from pvinet.io.writing.files import as_cell, from_cell, write_text
from pvinet.recording import Recording

# A file with this ending is never taken for a recording.
EXCLUSIONS_ENDING = ".excluded.csv"

_UNIT_S = {"": 1, "s": 1, "sec": 1, "min": 60, "h": 3600}
_LENGTH = re.compile(r"([-+]?[0-9.,]+(?:e[-+]?[0-9]+)?) ?(s|sec|min|h|)")
_FORMS = "Give seconds from the start (90, or 15 min), a time of day (14:30), or a date with a time (2024-01-31 14:30)."


class Exclusion(NamedTuple):
    """Time that the user leaves out, in seconds from the start of the recording."""

    start_s: float
    end_s: float
    reason: str = ""


@dataclass(frozen=True)
class Period:
    """The time that is scored. The exclusions lie inside it, in order of their start, and may overlap."""

    start_s: float
    end_s: float
    excluded: tuple[Exclusion, ...] = ()

    @classmethod
    def from_summary(cls, entry: dict[str, Any]) -> "Period":
        return cls(entry["start_s"], entry["end_s"], tuple(Exclusion(**each) for each in entry["excluded"]))

    def describe(self) -> dict[str, Any]:
        """The `period` entry of a summary."""
        return {"start_s": self.start_s, "end_s": self.end_s, "excluded": [each._asdict() for each in self.excluded]}

    def keeps(self, cycles: np.ndarray) -> np.ndarray:
        """Which rows of (start, end) begin in the period and touch no exclusion. Adjoining periods share no cycle."""
        start_s, end_s = cycles.T
        begun = np.searchsorted([each.start_s for each in self.excluded], end_s)
        reach_s = np.maximum.accumulate([-math.inf, *(each.end_s for each in self.excluded)])
        return (start_s >= self.start_s) & (start_s < self.end_s) & (reach_s[begun] <= start_s)


def choose_period(recording: Recording, start: str | None, end: str | None, exclude: Path | None) -> Period:
    """The period that the options name. It may reach beyond the recording, but must hold some of it."""
    duration_s = recording.duration_s
    start_s, end_s = _span(start, end, recording)
    if start_s >= duration_s or end_s <= 0:
        raise PvinetError(
            f"The period from {shown(start or '0')} to {shown(end) if end else 'the end'} lies outside "
            f"{_extent(recording)}. Choose times within it."
        )
    start_s, end_s = max(start_s, 0.0), min(end_s, duration_s)
    inside = (
        Exclusion(max(each.start_s, start_s), min(each.end_s, end_s), each.reason)
        for each in (read_exclusions(exclude, recording) if exclude else ())
    )
    return Period(start_s, end_s, tuple(each for each in inside if each.end_s > each.start_s))


def parse_time(text: str, start_time: datetime | None, duration_s: float, after_s: float | None = None) -> float:
    """Seconds from the start of a recording, to the sample. The moment may lie outside the recording.

    A time of day is the first one past `after_s`, if that is given. Without a clock it counts from the start.

    >>> night = datetime(2024, 1, 31, 23, 0)
    >>> [parse_time(text, night, 7200) for text in ("90", "1,5 min", "00:30", "01/02/2024 00:30")]
    [90.0, 90.0, 5400.0, 5400.0]
    """
    length, stamp = _LENGTH.fullmatch(text.strip().casefold()), split_stamp(text)
    if length and (number := to_number(length[1], None)) is not None and number >= 0:
        if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", length[1]):
            raise PvinetError(f"{shown(text)} may have a decimal comma or thousands. Write it without the comma.")
        return round(number * _UNIT_S[length[2]], 2)
    if stamp is None or stamp.time_s is None or stamp.lacks_hours:
        raise PvinetError(f"{shown(text)} is not a time. {_FORMS}")
    if start_time is None:
        if stamp.date_text or not re.fullmatch(r"[0-9]+:[0-9]+:[0-9.,]+", text.strip()):
            raise PvinetError(
                f"{shown(text)} reads as a clock time, but the recording has no clock. "
                "Give seconds from its start, or hours, minutes and seconds such as 0:14:30."
            )
        return round(stamp.time_s, 2)
    if stamp.offset_s is not None and start_time.tzinfo is None:
        raise PvinetError(f"{shown(text)} has a time zone, but the recording's clock has none. Leave the zone out.")
    moments = sorted({round(each, 2) for each in _readings(stamp, start_time, duration_s)})
    if not moments:
        raise PvinetError(f"{shown(text)} is not a time. {_FORMS}")
    if after_s is not None and not stamp.date_text:
        return next((each for each in moments if each > after_s), moments[-1])
    # People give the minute in which a recording began, though it began some seconds into it.
    inside = [each for each in moments if -60 < each < duration_s]
    if len(inside) > 1:
        raise PvinetError(
            f"{shown(text)} comes {len(inside)} times in this recording. "
            f"Give it with its date, such as {start_time + timedelta(seconds=inside[0]):%Y-%m-%d %H:%M:%S}."
        )
    return min(moments, key=lambda each: abs(each - duration_s / 2))


def check_time(text: str | None) -> None:
    """Refuse what can be a time in no recording."""
    if text:
        parse_time(text, datetime(2000, 1, 1, tzinfo=UTC), 1)


def read_exclusions(path: Path, recording: Recording) -> list[Exclusion]:
    """The rows of a table with `start`, `end` and perhaps `reason`. A column `recording` may say whose each row is."""
    exclusions = []
    for line, cells in exclusion_rows(path, recording.path or Path(recording.name)).items():
        try:
            if not (cells["start"] and cells["end"]):
                raise PvinetError("A time is missing. Give both the start and the end.")
            start_s, end_s = _span(cells["start"], cells["end"], recording)
            if start_s >= recording.duration_s or end_s <= 0:
                raise PvinetError(
                    f"The row lies outside {_extent(recording)}. If it is for another recording, "
                    "name that in a column 'recording'."
                )
        except PvinetError as error:
            raise PvinetError(f"{path}, line {line}: {error}") from None
        exclusions.append(Exclusion(start_s, end_s, cells.get("reason", "")))
    return sorted(exclusions)


def write_exclusions(path: Path, exclusions: Iterable[Exclusion]) -> None:
    """Write what `read_exclusions` reads, atomically."""
    rows = [(f"{start_s:.2f}", f"{end_s:.2f}", as_cell(reason)) for start_s, end_s, reason in sorted(exclusions)]
    text = io.StringIO()
    csv.writer(text).writerows([("start", "end", "reason"), *rows])
    write_text(path, text.getvalue())


def exclusion_rows(path: Path, recording: Path | None = None) -> dict[Any, dict[str, str]]:
    """The cells of a file of exclusions, by line; if a recording is given, only of the rows that hold for it."""
    from pvinet.io import read_table

    table = read_table(path, expected=("start", "end", "start_s", "end_s", "reason", "recording"))
    table = table.rename(columns={f"{name}_s": name for name in ("start", "end") if name not in table})
    if "start" not in table or "end" not in table:
        raise PvinetError(f"{path} does not list periods to exclude. Give it the header start,end,reason.")
    rows = {line: {str(name): from_cell(cell) for name, cell in row.items()} for line, row in table.iterrows()}
    return {
        line: cells
        for line, cells in rows.items()
        if not (recording and cells.get("recording")) or is_named(recording, cells["recording"])
    }


def is_named(path: Path, name: str) -> bool:
    """Whether a name is the end of this path, with or without the file's ending."""
    parts = [part for part in PurePosixPath(name.replace("\\", "/").casefold()).parts if part != ".."]
    forms = path.absolute(), path.absolute().with_suffix("")
    return any([part.casefold() for part in form.parts[-len(parts) :]] == parts for form in forms)


def _span(start: str | None, end: str | None, recording: Recording) -> tuple[float, float]:
    clock = recording.start_time, recording.duration_s
    start_s = parse_time(start, *clock) if start else 0.0
    end_s = parse_time(end, *clock, start_s if start else None) if end else math.inf
    if start and end and (end_s <= start_s or _wraps_round(end, start_s, end_s, recording.duration_s)):
        raise PvinetError(f"The end, {shown(end)}, is not after the start, {shown(start)}. Correct one of them.")
    return start_s, end_s


def _wraps_round(end: str, start_s: float, end_s: float, duration_s: float) -> bool:
    """Whether an end that was put on the next day is more likely a slip: 14:30 to 14:10 in one afternoon."""
    stamp = split_stamp(end)
    is_time_of_day = bool(stamp and stamp.time_s is not None and not stamp.date_text)
    return is_time_of_day and end_s > duration_s and 0 <= end_s - DAY_S <= start_s


def _readings(stamp: Stamp, start_time: datetime, duration_s: float) -> list[float]:
    """All that a stamp can mean: with the day or the month first, or, without a date, on each day."""
    if stamp.date_text:
        moments = filter(None, (to_datetime(stamp, order) for order in ("dmy", "mdy")))
        return [(at.replace(tzinfo=at.tzinfo or start_time.tzinfo) - start_time).total_seconds() for at in moments]
    if stamp.time_s is None or stamp.time_s > DAY_S:
        return []
    zone = start_time.tzinfo if stamp.offset_s is None else timezone(timedelta(seconds=stamp.offset_s))
    midnight = start_time.replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=zone)
    first_s = (midnight - start_time).total_seconds() + stamp.time_s
    return [first_s + day * DAY_S for day in range(-1, math.ceil(duration_s / DAY_S) + 2)]


def _extent(recording: Recording) -> str:
    if (first := recording.start_time) is None:
        return f"the recording, which lasts {recording.duration_s:g} s"
    last = first + timedelta(seconds=recording.duration_s)
    times = f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S}"
    return f"the recording, which runs from {times} ({recording.duration_s:g} s)"
