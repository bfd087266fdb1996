"""Dates and times of day, in the spellings of devices and spreadsheets."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta, timezone
from typing import NamedTuple

EPOCH = datetime(1970, 1, 1)
DAY_S = 86_400
# Spreadsheets count days from 30 December 1899. These are the years 1982 to 2119.
SPREADSHEET_DAYS = (30_000, 80_000)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_LONGEST_STAMP = 80

_TIME = re.compile(
    r"(?<![0-9:])([0-9]{1,3}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?|[.,]([0-9]+))?(?![0-9:])"
    r"\s*(?:([ap])\.? ?m\b\.?)?\s*(z\b|(?:utc|gmt)?[+-][0-9]{2}(?::?[0-9]{2})?$|utc|gmt)?",
)
# Rewritten with colons before they are read: 20240131T101905, 10.19.05 or -10-19-05 after a date, and 10h19.
_COMPACT = re.compile(r"^([0-9]{8})[t _-]?([0-9]{2})([0-9]{2})([0-9]{2})(?![0-9])")
_DOTTED = re.compile(r"(?<=[0-9.,][ t_])([0-9]{1,2})[.-]([0-9]{2})[.-]([0-9]{2})(?=[.,][0-9]+$|$)")
_DASHED = re.compile(r"^([0-9]{4}-[0-9]{2}-[0-9]{2})-(?=[0-9]{2}-)")
_FRENCH = re.compile(r"(?<![0-9])([0-9]{1,2})h([0-9]{2})$")
_MONTHS = (
    "jan|ene|gen", "feb|f[eé]v", "mar|m[aä]r|mrz|mrt", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ck]t|ott|out", "nov", "d[eéi][cz]",
)  # fmt: skip


class Stamp(NamedTuple):
    """A cell taken apart. Any part may be absent."""

    date_text: str
    time_s: float | None
    offset_s: int | None
    # Spreadsheets save a time with fractions of a second as minutes and seconds alone.
    lacks_hours: bool = False


def split_stamp(text: str) -> Stamp | None:
    """The date's text, the seconds since midnight and the zone's offset, or None if the time is impossible."""
    text = text.strip().strip("'").lower()
    if len(text) > _LONGEST_STAMP:
        return None
    text = _DASHED.sub(r"\1 ", text)
    text = _FRENCH.sub(r"\1:\2", _DOTTED.sub(r"\1:\2:\3", _COMPACT.sub(r"\1 \2:\3:\4", text)))
    match = _TIME.search(text)
    if match is None:
        return Stamp(text, None, None)
    first, second, third, fraction, short_fraction, half, zone = match.groups()
    date_text = f"{text[: match.start()].rstrip('t')} {text[match.end() :]}".strip(" ,")
    if short_fraction:
        return Stamp(date_text, int(first) * 60 + float(f"{second}.{short_fraction}"), None, True)
    hours = int(first) % 12 + 12 * (half == "p") if half else int(first)
    offset_s = _offset_s(zone) if zone else None
    if int(second) > 59 or int(third or 0) > 60 or abs(offset_s or 0) >= DAY_S:
        return None
    return Stamp(date_text, hours * 3600 + int(second) * 60 + float(f"{third or 0}.{fraction or 0}"), offset_s)


def date_readings(text: str) -> dict[str, date]:
    """The dates that a text can mean, by order: "ymd", "dmy" or "mdy". The key is "any" if its spelling settles it."""
    numbers = re.findall(r"[0-9]+", text)
    if re.fullmatch(r"[0-9]{5}", text) and SPREADSHEET_DAYS[0] < int(text) < SPREADSHEET_DAYS[1]:
        return {"any": (SPREADSHEET_EPOCH + timedelta(days=int(text))).date()}
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    months = [
        str(i) for word in re.findall(r"[^\W\d_]{3,}", text) for i, m in enumerate(_MONTHS, 1) if re.match(m, word)
    ]
    if len(numbers) == 2 and months:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        orders = {"any": (year, months[-1], day)}
    elif len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4:
        orders = {"any": (numbers[0], numbers[1], numbers[2])}
    else:
        a, b, c = numbers
        orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return {order: day_ for order, parts in orders.items() if (day_ := _date(*parts))}


def possible_orders(date_texts: Iterable[str], wanted: str | None = None) -> tuple[str, ...]:
    """The orders in which all of these dates exist and that differ in what they give. One, unless it is ambiguous."""
    texts = set(date_texts)
    readings = [reading for reading in map(date_readings, texts) if reading and "any" not in reading]
    # Nobody writes the month first with dots, and a year of two digits comes first only when the user says so.
    usual = ("dmy",) if all("." in text for text in texts) else ("dmy", "mdy")
    orders = tuple(o for o in ((wanted,) if wanted else usual) if all(o in reading for reading in readings))
    return orders if readings else orders[:1]


def to_datetime(stamp: Stamp, order: str) -> datetime | None:
    """The moment that a stamp with a date names, aware if it has a zone."""
    readings = date_readings(stamp.date_text)
    day = readings.get("any") or readings.get(order)
    if day is None or stamp.lacks_hours:
        return None
    zone = None if stamp.offset_s is None else timezone(timedelta(seconds=stamp.offset_s))
    return datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(seconds=stamp.time_s or 0)


def epoch_s(moment: datetime) -> float:
    """Seconds since 1970. A naive time is counted as if it were UTC, so that this machine's zone plays no part."""
    return moment.timestamp() if moment.tzinfo else (moment - EPOCH).total_seconds()


def _offset_s(zone: str) -> int:
    digits = re.sub(r"[^0-9]", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        # Anonymised recordings are shifted by centuries, but not to the ends of the calendar.
        return date(number, int(month), int(day)) if 1800 <= number <= 3000 else None
    except ValueError:
        return None
