"""LabChart's text export: blocks of rows, each under lines that give its interval, clock, channels and units."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from statistics import median

from pvinet.errors import PvinetError
from pvinet.io.table.cells import is_number, shown, split_cells, to_number
from pvinet.io.table.clock import Clock, Timing, counting_notes
from pvinet.io.table.layout import Head, Layout, describe_columns, table_layout, usual_width
from pvinet.io.table.stamps import DAY_S, SPREADSHEET_DAYS, SPREADSHEET_EPOCH, split_stamp
from pvinet.options import ReadOptions

_INTERVAL = r'[ "]*Interval ?=[ "]*[\t;,|]'
LABCHART_BLOCK = re.compile(_INTERVAL, re.IGNORECASE)
LABCHART_SETTING = re.compile(r'[ "]*([A-Za-z]{1,20}) ?=[ "]*(?:[\t;,|]|$)')
# Searched for in every block of bytes, which a literal start makes quick.
_NEXT_BLOCK = re.compile(rb"=(?<=(?i:Interval)=)")
_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60, "hr": 3600}
_WITH_UNIT = re.compile(r"\s*([-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*")


def labchart_layout(lines: Sequence[str], rows: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """The layout of one block, from the lines above its rows."""
    separator = next(match[0][-1] for line in lines if (match := LABCHART_BLOCK.match(line)))
    settings = {
        match[1].lower(): [cell.strip() for cell in split_cells(line, separator)[1:]]
        for line in lines
        if (match := LABCHART_SETTING.match(line))
    }
    interval_s = _interval_s(settings["interval"][0], options)
    cells = [list(takewhile(lambda cell: not cell.startswith("#"), split_cells(row, separator))) for row in rows]
    titles = settings.get("channeltitle", [])
    titles = titles[: usual_width([titles])] or [f"column {i + 1}" for i in range(usual_width(cells))]
    # Time and date, if they were exported, come first and have no titles.
    untitled = max(usual_width(cells) - len(titles), int(_counts_time(cells, interval_s)))
    units = {untitled + i: _unit(settings, i) for i in range(len(titles))}
    head = Head(separator, describe_columns(["time", "date"][:untitled] + titles, units), cells)
    layout = table_layout(head, replace(options, rate_hz=options.rate_hz or 1 / interval_s), waveforms, "LabChart")
    clock = _clock(cells, interval_s, layout.decimal) if untitled else None
    start = _start(settings.get("exceldatetime", []))
    first_s = clock.seconds(cells[0], layout.decimal) if clock else math.nan
    if start and "".join(settings.get("timeformat", [])).lower() == "startofblock" and abs(first_s) < 1e8:
        start += timedelta(seconds=first_s)  # a selection was exported
    layout = replace(layout, ragged=True, next_block=_NEXT_BLOCK)
    if clock and not options.rate_hz and not math.isnan(first_s):
        timing = Timing(clock, (start, first_s) if start else None)
        return replace(layout, timing=timing, rate_hz=None, usual_rate_hz=1 / interval_s)
    notes = counting_notes(options.rate_hz, [(0, 0), (1, interval_s)]) if options.rate_hz else ()
    return replace(layout, timing=Timing(None, (start, 0.0) if start else None, notes=notes))


def _interval_s(text: str, options: ReadOptions) -> float:
    match = _WITH_UNIT.fullmatch(text[:100])
    interval_s = (to_number(match[1], None) or 0) * _SECONDS.get(match[2].lower(), 0) if match else 0
    if 1e-7 < interval_s < DAY_S:
        return interval_s
    if options.rate_hz:
        return 1 / options.rate_hz
    raise PvinetError(
        f"The interval {shown(text)} is not a time such as 0.01 s. Give the samples a second with --rate."
    )


def _unit(settings: dict[str, list[str]], channel: int) -> str:
    """Without a line of units, or with a star in it, the channel's range names its unit."""
    name, extent = ("".join(settings.get(key, [])[channel : channel + 1]) for key in ("unitname", "range"))
    match = _WITH_UNIT.fullmatch(extent[:100])
    return name.strip("*") or (match[2] if match else "")


def _step(cells: Sequence[Sequence[str]], decimal: str | None) -> float:
    numbers = [to_number(row[0], decimal) or 0 for row in cells if row and is_number(row[0])]
    return median([b - a for a, b in pairwise(numbers)] or [0])


def _counts_time(cells: Sequence[Sequence[str]], interval_s: float) -> bool:
    return math.isclose(_step(cells, None), interval_s, rel_tol=1e-4)


def _clock(cells: Sequence[Sequence[str]], interval_s: float, decimal: str | None) -> Clock | None:
    """Times in hours, minutes and seconds are not used: the rows are counted."""
    if not cells[0] or not is_number(cells[0][0]):
        return None
    step = _step(cells, decimal)
    unit = next((unit for unit in ("ms", "min") if math.isclose(step * _SECONDS[unit], interval_s, rel_tol=0.2)), "s")
    return Clock((0,), f"the first column, in {unit}, and each block's clock", _SECONDS[unit])


def _start(cells: Sequence[str]) -> datetime | None:
    """The number of days has no doubt about day and month, and the text has the seconds that it may have lost."""
    days = to_number(cells[0], None) if cells else None
    if days is None or not SPREADSHEET_DAYS[0] < days < SPREADSHEET_DAYS[1]:
        return None
    stamp = split_stamp(" ".join(cells[1:]))
    if stamp is None or stamp.time_s is None or stamp.lacks_hours:
        return SPREADSHEET_EPOCH + timedelta(milliseconds=round(days * DAY_S * 1000))
    return SPREADSHEET_EPOCH + timedelta(days=round(days - stamp.time_s / DAY_S), seconds=stamp.time_s)
