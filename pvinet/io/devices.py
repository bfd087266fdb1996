"""The text exports of particular ventilators, where they differ from a plain table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from pvinet.errors import PvinetError
from pvinet.io.cells import WHOLE
from pvinet.io.clock import Timing
from pvinet.io.columns import Signal, named, unit_role
from pvinet.io.layout import Head, Layout, check_width, describe_columns, split_head, table_layout
from pvinet.io.lines import all_lines
from pvinet.io.stamps import DAY_S, possible_orders, split_stamp, to_datetime
from pvinet.read_options import ReadOptions

DRAEGER_RATE_HZ = 100
FABIAN_RATE_HZ = 125
PB840_RATE_HZ = 50

PB840_BREATH = re.compile(r'BS"?\s*[,;\t|]\s*"?\s*S:', re.IGNORECASE)
PB840_STAMP = re.compile(r"\W*([0-9]{4})" + r"-([0-9]{2})" * 5 + r"[.,]([0-9]{1,6})\W*$")
_PB840_MARKERS = re.compile(rf"\W*(?:{PB840_BREATH.pattern}\s*[0-9]+|BE)\W*$|{PB840_STAMP.pattern}", re.IGNORECASE)
FABIAN_LINE = re.compile(
    r"^[0-9][0-9./ -]{6,14} [0-9]{1,2}:[0-9]{2}:[0-9]{2}[^;\t\n]{0,8};(?:<|(?:[0-9A-Fa-f]{2} ?){6})", re.MULTILINE
)
_TRACKER_SCALE = re.compile(r"%\s*([^:]{1,40}):\s*scale:\s*([-0-9.,eE]{1,20})\s*unit:\s*([^\s;,]*)", re.IGNORECASE)


def device_layout(head: Head, titles: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """The layout of a table with a header, by the rules of the device that wrote it if its marks are there."""
    names = [column.name.lower() for column in head.columns]
    if {"time [ms]", "rel.time [s]"} <= set(names):
        return _draeger(head, options, waveforms)
    check_width(head)
    if any(is_servo_section(line, "data") for line in titles):
        return _servo(head, titles, options, waveforms)
    if scales := [match for line in titles if (match := _TRACKER_SCALE.search(line))]:
        return _servo_tracker(head, scales, options, waveforms)
    if {"time", "pressure", "flow", "volume"} <= set(names) and (layout := _fabian(head, options, waveforms)):
        return layout
    return table_layout(head, options, waveforms)


def is_servo_section(line: str, name: str) -> bool:
    """Whether a line opens the [REC] or [DATA] section of a Servo export."""
    return line.lower().strip('\t;,"| ') == f"[{name}]"


def pb840_layout(titles: Sequence[str], lines: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """Rows of flow and pressure at 50 Hz, between markers that are passed over."""
    head = split_head(None, [line for line in lines if not _PB840_MARKERS.match(line)])
    head = replace(head, columns=describe_columns(["flow [L/min]", "pressure [cmH2O]"]))
    check_width(head)
    layout = table_layout(head, replace(options, rate_hz=options.rate_hz or PB840_RATE_HZ), waveforms, "PB-840")
    return replace(layout, timing=Timing(None, _pb840_anchor(titles)), markers=_PB840_MARKERS)


def is_fabian_log(start: bytes) -> bool:
    """Whether the first bytes of a file hold a line of a raw fabian log."""
    return any(map(FABIAN_LINE.match, all_lines(start)))


def fabian_log_error() -> PvinetError:
    """Why a raw fabian log is not a recording."""
    return PvinetError(
        "This is a raw fabian log. The layout of its hexadecimal waveforms is not public, so pvinet does not decode "
        "them. Score the decoded CSV (Time, Pressure, Flow, Volume); `pvinet audit` reads the parameters in this file."
    )


def _pb840_anchor(titles: Sequence[str]) -> tuple[datetime, float] | None:
    """A stamp dates the row after it, so rows of an unfinished first breath lie before it."""
    rows = 0
    for line in titles:
        if match := PB840_STAMP.match(line):
            stamp = split_stamp("{}-{}-{} {}:{}:{}.{}".format(*match.groups()))
            moment = to_datetime(stamp, "ymd") if stamp else None
            return (moment, rows / PB840_RATE_HZ) if moment else None
        rows += bool(re.fullmatch(r"\s*-?[0-9.]+,\s*-?[0-9.]+\s*", line))
    return None


def _draeger(head: Head, options: ReadOptions, waveforms: bool) -> Layout:
    fast = bool(named(head.columns, "pressure") or named(head.columns, "flow"))
    if waveforms and not fast and not options.pressure_column:
        raise PvinetError(
            "This Dräger file holds slow data and no waveforms. Give the export's folder or its fast_Unknown file."
        )
    layout = table_layout(head, options, waveforms, "Dräger")
    return replace(layout, rate_hz=options.rate_hz or (DRAEGER_RATE_HZ if fast else None), ragged=True)


def _servo(head: Head, titles: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """Names follow the device's language, so pressure and flow are the first columns in their units."""
    first = {unit_role(column.unit): str(column.index + 1) for column in reversed(head.columns)}
    options = replace(
        options,
        pressure_column=options.pressure_column or first.get("pressure"),
        flow_column=options.flow_column or first.get("flow"),
    )
    layout = table_layout(head, options, waveforms, "Servo-u")
    layout = replace(layout, channels=tuple(signal for signal in layout.channels if signal.unit))
    clock, saved = layout.timing.clock, _servo_saved(titles, options.date_order)
    seconds = clock.seconds(head.rows[0], layout.decimal) if clock and clock.period_s == DAY_S else None
    if saved is None or seconds is None or seconds != seconds:
        return layout
    # Rows have no date. The file was saved within hours of them, though perhaps after midnight.
    since_midnight_s = saved.hour * 3600 + saved.minute * 60 + saved.second
    ahead_s = (seconds - since_midnight_s + DAY_S / 2) % DAY_S - DAY_S / 2
    return replace(layout, timing=replace(layout.timing, anchor=(saved + timedelta(seconds=ahead_s), seconds)))


def _servo_saved(titles: Sequence[str], order: str | None) -> datetime | None:
    declared = re.search(r"date format\W+([dmy])\1*\W+([dmy])\2*\W+([dmy])", "\n".join(titles).lower())
    order = order or ("".join(declared.groups()) if declared else None)
    for line in titles:
        stamp = split_stamp(re.sub(r"^[^0-9]*", "", line[:200]).strip('\t;,"| '))
        if stamp and stamp.time_s is not None and len(orders := possible_orders([stamp.date_text], order)) == 1:
            return to_datetime(stamp, orders[0])
    return None


def _servo_tracker(head: Head, scales: Sequence[re.Match[str]], options: ReadOptions, waveforms: bool) -> Layout:
    """Integers, whose scales and units are in the comments above."""
    declared = {match[1].strip().lower(): match for match in scales}
    columns = tuple(
        replace(c, unit=declared[c.name.lower()][3]) if c.name.lower() in declared else c for c in head.columns
    )
    # The unit of the Timestamp column is not documented.
    if not options.time_column and any(column.name.lower() == "time" for column in columns):
        options = replace(options, time_column="time")
    layout = table_layout(replace(head, columns=columns), options, waveforms, "Servo Tracker")

    def scaled(signal: Signal) -> Signal:
        match = declared.get(signal.column.name.lower())
        if match is None and signal in layout.signals:
            raise PvinetError(f"The Servo Tracker file gives no scale for {signal}. Export it again with its comments.")
        try:
            return replace(signal, factor=signal.factor * float(match[2].replace(",", "."))) if match else signal
        except ValueError:
            raise PvinetError(f"The scale of {signal} is not a number. Export the file again.") from None

    signals, channels = tuple(map(scaled, layout.signals)), tuple(map(scaled, layout.channels))
    return replace(layout, signals=signals, channels=channels, decimal=WHOLE)


def _fabian(head: Head, options: ReadOptions, waveforms: bool) -> Layout | None:
    """These four names without units could come from anywhere. Together with 125 Hz they are the fabian's."""
    units = {"pressure": "cmH2O", "flow": "L/min", "volume": "mL"}
    columns = tuple(replace(c, unit=c.unit or units.get(c.name.lower(), "")) for c in head.columns)
    layout = table_layout(replace(head, columns=columns), options, waveforms, "fabian waves")
    clock = layout.timing.clock
    times = [clock.seconds(row, layout.decimal) for row in head.rows] if clock else []
    step_s = median([b - a for a, b in pairwise(times) if b > a] or [0])
    if abs(step_s * FABIAN_RATE_HZ - 1) > 0.01:
        return None
    if options.pressure_unit and options.flow_unit:
        return layout
    note = "Taken as decoded fabian waves, in cmH2O and L/min. If that is wrong, give --pressure-unit and --flow-unit."
    return replace(layout, timing=replace(layout.timing, notes=(*layout.timing.notes, note)))
