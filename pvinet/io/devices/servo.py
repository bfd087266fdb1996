"""The exports of Getinge's Servo-u and of Servo Tracker."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from pvinet.errors import PvinetError
from pvinet.io.table.cells import WHOLE
from pvinet.io.table.columns import Signal, unit_role
from pvinet.io.table.layout import Head, Layout, table_layout
from pvinet.io.table.stamps import DAY_S, possible_orders, split_stamp, to_datetime
from pvinet.options import ReadOptions

TRACKER_SCALE = re.compile(
    r"%\s{0,9}([^:]{1,40}?)[\s:]{1,20}scale[\s:=]{1,20}([-+0-9.,eE]{0,20}[0-9])[\s,;]{0,20}unit[\s:=]{1,20}([^\s;,\"]*)",
    re.IGNORECASE,
)


def is_servo_section(line: str, name: str) -> bool:
    """Whether a line opens the [REC] or [DATA] section of a Servo export."""
    return line.lower().strip('\t;,"| ') == f"[{name}]"


def servo_layout(head: Head, titles: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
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


def tracker_layout(head: Head, scales: Sequence[re.Match[str]], options: ReadOptions, waveforms: bool) -> Layout:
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
