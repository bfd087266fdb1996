"""Which columns of a table tell the time, and how to read them as seconds."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from itertools import pairwise
from statistics import median

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.table.cells import is_number, shown, to_number
from pvinet.io.table.columns import Column, Signal, find_column, listing, named, with_unit
from pvinet.io.table.rate import SAME_RATE, are_even
from pvinet.io.table.stamps import (
    DAY_S,
    EPOCH,
    SPREADSHEET_DAYS,
    SPREADSHEET_EPOCH,
    Stamp,
    date_readings,
    epoch_s,
    possible_orders,
    split_stamp,
    to_datetime,
)
from pvinet.options import MIN_RATE_HZ, ReadOptions

# Only the seconds of a stamp change from row to row, so the rest is worked out once a minute.
_SECONDS_IN_STAMP = re.compile(r"^([^:]*[0-9]:[0-9][0-9]):([0-5][0-9](?:[.,:][0-9]+)?)([^0-9].*|)$")
# Beyond this, seconds are no time that a clock showed, and their sample number would overflow.
MAX_SECONDS = 1e13
# Numbers of seconds that count from 1970 rather than from the start: the years 1990 to 2300.
_EPOCH_RANGE_S = (6.3e8, 1.05e10)

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Clock:
    """How to get seconds from a row.

    Attributes:
        columns: One column of numbers or stamps, or a date column and a time column.
        factor: From the column's numbers to seconds. None for stamps.
        orders: The possible orders of day and month. With two, time is counted from `first_date`.
        period_s: After how long the stamps start again from zero, if they lack the date.
        local: Whether the stamps may jump with daylight saving.
    """

    columns: tuple[int, ...]
    description: str
    factor: float | None = None
    orders: tuple[str, ...] = ()
    first_date: str = ""
    period_s: int | None = None
    local: bool = False

    def seconds(self, cells: Sequence[str], decimal: str | None) -> float:
        """The time of a row, or NaN."""
        if len(cells) <= max(self.columns):
            return math.nan
        if self.factor is not None:
            number = to_number(cells[self.columns[0]], decimal)
            return number * self.factor if number is not None and abs(number * self.factor) < MAX_SECONDS else math.nan
        text = " ".join([cells[index] for index in self.columns])
        if match := _SECONDS_IN_STAMP.match(text):
            within_minute = float(match[2].replace(",", ".").replace(":", "."))
            return self._stamp_s(f"{match[1]}:00{match[3]}") + within_minute
        return self._stamp_s(text)

    def minute_s(self, cells: Sequence[str]) -> float:
        """The time at which the minute of a row's stamp began, or NaN unless the stamp ends in plain seconds."""
        match = _SECONDS_IN_STAMP.match(" ".join([cells[index] for index in self.columns if index < len(cells)]))
        return self._stamp_s(f"{match[1]}:00{match[3]}") if match else math.nan

    def _stamp_s(self, text: str) -> float:
        return _stamp_seconds(text, self.orders, self.first_date)


@dataclass(frozen=True)
class Timing:
    """What the first rows say about time.

    Attributes:
        anchor: A row's moment, and its seconds on the `clock`.
        used: The columns that tell the time.
        break_s: Set if the stamps are times of arrival: the least step in them that is a break.
        stamp_line_s: Set if stamps have lines of their own: the seconds that a line gives the next row, or NaN.
    """

    clock: Clock | None
    anchor: tuple[datetime, float] | None = None
    used: frozenset[int] = frozenset()
    notes: tuple[str, ...] = ()
    break_s: float | None = None
    stamp_line_s: Callable[[str], float] | None = None


def find_timing(columns: Sequence[Column], rows: Rows, decimal: str | None, options: ReadOptions) -> Timing:
    """Choose among the columns that are not signals. Numbers are preferred to stamps: they ignore daylight saving."""
    chosen = find_column(columns, options.time_column, "time") if options.time_column else None
    stamps = _stamp_clock(columns, rows, chosen, options.date_order)
    numeric = [c for c in ([chosen] if chosen else named(columns, "time")) if _mostly(rows, c, is_number)]
    used = frozenset([*(c.index for c in [*numeric, *named(columns, "time")]), *(stamps.columns if stamps else ())])
    notes: tuple[str, ...] = () if stamps is None or len(stamps.orders) < 2 else (_ambiguous_date(stamps.first_date),)
    if options.rate_hz is not None:
        moment = _moment(stamps, rows[0]) if stamps else None
        if numeric or stamps:
            notes += counting_notes(options.rate_hz, _even_times(columns, rows, decimal, options))
        return Timing(None, (moment, 0.0) if moment else None, used, notes)
    column = max(numeric, key=lambda c: _preference(c, rows, decimal), default=None)
    if column is None or (stamps and not chosen and _stamps_are_better(stamps, column, rows, decimal)):
        if stamps is None:
            raise _no_times([chosen] if chosen else columns, rows)
        return Timing(stamps, _anchor(stamps, stamps, rows, decimal), used, notes)
    signal = _time_unit(column, rows, decimal, options.time_unit)
    clock = Clock((column.index,), str(signal), signal.factor)
    anchor = _anchor(clock, stamps, rows, decimal)
    if signal.unit == "d" and anchor:
        clock = replace(clock, local=True)
    return Timing(clock, anchor, used, notes)


def counting_notes(rate_hz: float, times: Sequence[tuple[int, float]]) -> tuple[str, ...]:
    """What a given rate overrides. `times` are the numbers and seconds of some rows, if they can be relied on."""
    counted = ("Rows were counted at the given rate, so gaps in their times are not seen.",)
    if len(times) < 2 or times[1][1] <= times[0][1]:
        return counted
    return counted + other_rate_notes(rate_hz, (times[1][0] - times[0][0]) / (times[1][1] - times[0][1]))


def other_rate_notes(given_hz: float, own_hz: float) -> tuple[str, ...]:
    """A note if the file contradicts the given rate."""
    note = (
        f"The file says {own_hz:.4g} Hz, but the given {given_hz:g} Hz was used. "
        "If the file is right, times and volumes are wrong: leave out --rate."
    )
    return (note,) * (abs(own_hz / given_hz - 1) > SAME_RATE)


def _even_times(
    columns: Sequence[Column], rows: Rows, decimal: str | None, options: ReadOptions
) -> list[tuple[int, float]]:
    try:
        clock = find_timing(columns, rows, decimal, replace(options, rate_hz=None)).clock
    except PvinetError:
        return []
    times = [clock.seconds(row, decimal) for row in rows] if clock else []
    return list(enumerate(times)) if are_even(np.diff(times)) else []


def _no_times(columns: Sequence[Column], rows: Rows) -> PvinetError:
    cells = [cell for column in named(columns, "time") for cell in _cells(rows, column)]
    cause = f"Cells such as {shown(cells[0])} are neither a plain number nor a time of day. " if cells else ""
    return PvinetError(
        f"No times were found in {listing(columns) or 'the table'}. {cause}"
        "Give the number of samples a second with --rate, or name the time column with --time-column."
    )


def _cells(rows: Rows, column: Column) -> list[str]:
    return [row[column.index] for row in rows if column.index < len(row) and row[column.index].strip()]


def _preference(column: Column, rows: Rows, decimal: str | None) -> tuple[bool, int]:
    """An epoch never restarts, but one that a spreadsheet has rounded to 1.55E+12 is of no use."""
    cells = _cells(rows, column)
    middle = to_number(cells[len(cells) // 2], decimal) or 0
    is_epoch = any(_counts_from_1970(middle * factor) for factor in (1, 1e-3, 1e-6, 1e-9))
    numbers = [to_number(cell, decimal) or 0 for cell in cells]
    return is_epoch and "e" not in cells[0].lower(), 1 + sum(b > a for a, b in pairwise(numbers))


def _stamps_are_better(stamps: Clock, column: Column, rows: Rows, decimal: str | None) -> bool:
    is_epoch, distinct = _preference(column, rows, decimal)
    distinct_stamps = len({row[stamps.columns[-1]] for row in rows if stamps.columns[-1] < len(row)})
    return distinct_stamps > (4 if is_epoch else 2 if column.unit else 0.9) * distinct


def _mostly(rows: Rows, column: Column, test: Callable[[str], object]) -> bool:
    cells = _cells(rows, column)
    return 2 * sum(bool(test(cell)) for cell in cells) > max(len(cells), len(rows) / 2)


def _has_time(text: str) -> bool:
    stamp = split_stamp(text)
    return stamp is not None and stamp.time_s is not None


def _is_date(text: str) -> bool:
    stamp = split_stamp(text)
    return stamp is not None and not stamp.time_s and bool(date_readings(stamp.date_text))


def _stamp_clock(columns: Sequence[Column], rows: Rows, chosen: Column | None, order: str | None) -> Clock | None:
    timed = [c for c in columns if _mostly(rows, c, _has_time)]
    if not timed:
        return None
    parts = [chosen if chosen in timed else max(timed, key=lambda c: len(set(_cells(rows, c))))]
    stamps = [stamp for stamp in map(split_stamp, _cells(rows, parts[0])) if stamp and stamp.time_s is not None]
    typical = stamps[len(stamps) // 2]
    dates = [stamp.date_text for stamp in stamps if date_readings(stamp.date_text)]
    if not dates and not typical.lacks_hours:
        beside = [c for c in columns if c not in parts and _is_date_column(c, rows)]
        if beside:
            parts.insert(0, beside[0])
            dates = [cell.strip().lower() for cell in _cells(rows, beside[0]) if date_readings(cell.lower())]
    clock = Clock(tuple(c.index for c in parts), " and ".join(shown(c.name) for c in parts))
    if not dates:
        return replace(clock, period_s=3600 if typical.lacks_hours else DAY_S, local=True)
    first = dates[len(dates) // 2]
    orders = possible_orders([first], order)
    if not orders:
        raise PvinetError(f"The date {shown(first)} does not exist as read. Give its order with --date-order.")
    return replace(clock, orders=orders, first_date=first, local=typical.offset_s is None)


def _is_date_column(column: Column, rows: Rows) -> bool:
    """A date of birth, or a serial number of eight digits, does not date the rows."""
    words = column.words.split()
    return (
        bool({"date", "datum", "fecha", "data", "day"} & set(words))
        and "birth" not in words
        and (_mostly(rows, column, lambda cell: _is_date(cell) and not _has_time(cell)))
    )


def _ambiguous_date(text: str) -> str:
    return (
        f"The date {shown(text)} may have the day or the month first, so times are given in seconds only. "
        "For clock times, add --date-order dmy or --date-order mdy."
    )


@lru_cache(maxsize=256)
def _stamp_seconds(text: str, orders: tuple[str, ...], first_date: str) -> float:
    stamp = split_stamp(text)
    if stamp is None or stamp.time_s is None:
        return math.nan
    if not orders:
        days = re.fullmatch(r"(?:([0-9]{1,3}) days?)?", stamp.date_text)  # as pandas writes a duration
        return int(days[1] or 0) * DAY_S + stamp.time_s if days else math.nan
    if len(orders) == 1:
        moment = to_datetime(stamp, orders[0])
        return epoch_s(moment) if moment else math.nan
    return _days_since(first_date, stamp, orders) * DAY_S + stamp.time_s - (stamp.offset_s or 0)


def _days_since(first_date: str, stamp: Stamp, orders: tuple[str, ...]) -> float:
    """Whichever of day and month comes first, the next date in a recording is the nearer one."""
    first: dict[str, date] = date_readings(first_date)
    now = date_readings(stamp.date_text)
    return min(((now[order] - first[order]).days for order in orders if order in now), key=abs, default=math.nan)


def _time_unit(column: Column, rows: Rows, decimal: str | None, given: str | None) -> Signal:
    """The unit in the name, or else the only one in which the numbers make sense."""
    if given or (column.unit and column.unit.lower() not in ("utc", "unix", "epoch")):
        return with_unit(column, "time", given)
    numbers = [n for n in (to_number(cell, decimal) for cell in _cells(rows, column)) if n is not None and n == n]
    middle = median(numbers or [0])
    step = median([b - a for a, b in pairwise(numbers) if b > a] or [0])
    # A spreadsheet's date with a time, or its time of day.
    in_days = (SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1] and step < 2 / DAY_S) or (
        0 < middle < 1 and 0 < step * DAY_S <= 1.01 / MIN_RATE_HZ
    )
    fitting = [
        *(u for u, f in (("s", 1), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)) if _counts_from_1970(middle * f)),
        *(["d"] if in_days else []),
        *(["s"] if 1e-5 < step <= 1.01 / MIN_RATE_HZ else []),
        # Steps of 1 may as well count samples.
        *(["ms"] if 1 < step <= 1000 / MIN_RATE_HZ else []),
    ]
    if not fitting:
        raise PvinetError(
            f"The time column {shown(column.name)} has no unit, and its steps of {step:g} do not settle it. "
            "Give --time-unit, or the number of samples a second with --rate."
        )
    return with_unit(column, "time", fitting[0])


def _counts_from_1970(seconds: float) -> bool:
    return _EPOCH_RANGE_S[0] < seconds < _EPOCH_RANGE_S[1]


def _moment(stamps: Clock, row: Sequence[str]) -> datetime | None:
    stamp = split_stamp(" ".join(row[index] for index in stamps.columns if index < len(row)))
    return (
        to_datetime(stamp, stamps.orders[0]) if stamp and stamp.time_s is not None and len(stamps.orders) == 1 else None
    )


def _anchor(clock: Clock, stamps: Clock | None, rows: Rows, decimal: str | None) -> tuple[datetime, float] | None:
    """From the row with the median time, so that a garbled stamp does not date the recording."""
    timed = sorted((s, i) for i, row in enumerate(rows) if not math.isnan(s := clock.seconds(row, decimal)))
    if not timed:
        return None
    seconds, index = timed[len(timed) // 2]
    moment = _moment(stamps, rows[index]) if stamps else None
    if (
        clock.factor is not None
        and clock.factor == DAY_S
        and SPREADSHEET_DAYS[0] < seconds / DAY_S < SPREADSHEET_DAYS[1]
    ):
        return SPREADSHEET_EPOCH + timedelta(seconds=seconds), seconds
    if clock.factor is not None:
        moment = epoch_moment(seconds, moment) or moment
    return (moment, seconds) if moment else None


def epoch_moment(seconds: float, local: datetime | None) -> datetime | None:
    """The moment, if seconds count from 1970. Its local time gives the zone, to a quarter of an hour."""
    if not _counts_from_1970(seconds):
        return None
    offset_s = round((epoch_s(local) - seconds) / 900) * 900 if local else 0
    zone = timezone(timedelta(seconds=offset_s)) if abs(offset_s) <= 14 * 3600 else UTC
    return (EPOCH.replace(tzinfo=UTC) + timedelta(seconds=seconds)).astimezone(zone)
