"""The Puritan Bennett 840's serial output as ventMAP keeps it: rows without a header, between markers of breaths."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial

import numpy as np

from pvinet.io.table.clock import Timing, counting_notes
from pvinet.io.table.layout import Head, Layout, check_width, describe_columns, split_head, table_layout, usual_width
from pvinet.io.table.rate import are_even
from pvinet.io.table.stamps import split_stamp
from pvinet.options import ReadOptions

PB840_RATE_HZ = 50
PB840_BREATH = re.compile(r'BS"?\s*[,;\t|]\s*"?\s*S:', re.IGNORECASE)
PB840_STAMP = re.compile(r"\W*([0-9]{4})" + r"-([0-9]{2})" * 5 + r"[.,]([0-9]{1,9})\W*$")
_MARKER = rf"\W*(?:{PB840_BREATH.pattern}\s*[0-9]+|BE)\W*$|{PB840_STAMP.pattern}"
_MARKERS = re.compile(_MARKER, re.IGNORECASE)
_STAMPED_MARKERS = re.compile(rf"\W{{0,4}}(?:[0-9][-0-9:.,/ TZ+]{{8,40}}[0-9Z])?{_MARKER}", re.IGNORECASE)
_SIGNALS = ["flow [L/min]", "pressure [cmH2O]"]
# Shorter than any breath that could be missing.
_BREAK_S = 0.5
_ASSUMED = (
    f"No stamps show the rate, so the PB-840's {PB840_RATE_HZ} Hz was assumed. "
    "If this file was recorded at 100 Hz, add --rate 100: times and volumes are otherwise doubled."
)


def pb840_layout(lines: Sequence[str], rows: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """Rows of flow and pressure. There may be a stamp at the top, before each breath, or in each row."""
    head = split_head(None, [row for row in rows if not _STAMPED_MARKERS.match(row)])
    stamps = [split_stamp(row[0]) for row in head.rows if row]
    if usual_width(head.rows) > 2 and any(stamp and stamp.time_s is not None for stamp in stamps):
        return _stamp_in_each_row(head, options, waveforms)
    head = replace(head, columns=describe_columns(_SIGNALS))
    check_width(head)
    layout = table_layout(head, replace(options, rate_hz=options.rate_hz or PB840_RATE_HZ), waveforms, "PB-840")
    layout = replace(layout, markers=_MARKERS)
    dated = _dated_rows(lines)
    if options.rate_hz or not dated:
        times = [(row, (moment - dated[0][1]).total_seconds()) for row, moment in dated]
        anchor = (dated[0][1], dated[0][0] / (options.rate_hz or PB840_RATE_HZ)) if dated else None
        notes = (_ASSUMED,) if not options.rate_hz else counting_notes(options.rate_hz, times) * (len(dated) > 1)
        return replace(layout, timing=Timing(None, anchor, notes=notes))
    # Counted from a midnight, seconds show the time of day and keep their microseconds. No stamp may be 0.
    midnight = datetime.combine(dated[0][1], time()) - timedelta(days=1000)
    anchor = (dated[0][1], (dated[0][1] - midnight).total_seconds())
    timing = Timing(None, anchor, notes=(_ASSUMED,) * (len(dated) < 2), break_s=_BREAK_S)
    return replace(
        layout,
        timing=replace(timing, stamp_line_s=partial(_stamp_s, midnight)),
        rate_hz=PB840_RATE_HZ if len(dated) < 2 else None,
        usual_rate_hz=PB840_RATE_HZ,
    )


def _stamp_in_each_row(head: Head, options: ReadOptions, waveforms: bool) -> Layout:
    head = replace(head, columns=describe_columns(["time", *_SIGNALS]))
    check_width(head)
    layout = table_layout(head, options, waveforms, "PB-840")
    timing = layout.timing
    if timing.clock and not are_even(np.diff([timing.clock.seconds(row, layout.decimal) for row in head.rows])):
        timing = replace(timing, break_s=_BREAK_S)
    return replace(layout, timing=timing, markers=_STAMPED_MARKERS, usual_rate_hz=PB840_RATE_HZ)


def _dated_rows(lines: Sequence[str]) -> list[tuple[int, datetime]]:
    """A stamp dates the row after it, so rows of an unfinished first breath lie before it."""
    rows, dated = 0, {}
    for line in lines:
        if moment := _moment(line):
            dated[rows] = moment
        rows += bool(re.fullmatch(r'[\s"]*-?[0-9.,]{1,20}[\s",;|]+-?[0-9.,]{1,20}[\s"]*', line))
    return list(dated.items())


def _moment(line: str) -> datetime | None:
    if match := PB840_STAMP.match(line):
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        try:
            moment = datetime(year, month, day, hour, minute, second, int(match[7][:6].ljust(6, "0")))
        except ValueError:
            return None
        return moment if 1800 <= year <= 3000 else None
    return None


def _stamp_s(midnight: datetime, line: str) -> float:
    moment = _moment(line)
    return (moment - midnight).total_seconds() if moment else math.nan
