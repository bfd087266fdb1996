"""The fabian's decoded waveforms, and how its raw log is told from them."""

import re
from dataclasses import replace
from itertools import pairwise
from statistics import median

from pvinet.errors import PvinetError
from pvinet.io.table.layout import Head, Layout, table_layout
from pvinet.io.table.lines import all_lines
from pvinet.options import ReadOptions

FABIAN_RATE_HZ = 125
FABIAN_LINE = re.compile(
    r"^[0-9][0-9./ -]{6,14} [0-9]{1,2}:[0-9]{2}:[0-9]{2}[^;\t\n]{0,8};(?:<|(?:[0-9A-Fa-f]{2} ?){6})", re.MULTILINE
)


def fabian_layout(head: Head, options: ReadOptions, waveforms: bool) -> Layout | None:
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


def is_fabian_log(start: bytes) -> bool:
    """Whether the first bytes of a file hold a line of a raw fabian log."""
    return any(map(FABIAN_LINE.match, all_lines(start)))


def fabian_log_error() -> PvinetError:
    """Why a raw fabian log is not a recording."""
    return PvinetError(
        "This is a raw fabian log. The layout of its hexadecimal waveforms is not public, so pvinet does not decode "
        "them. Score the decoded CSV (Time, Pressure, Flow, Volume); `pvinet audit` reads the parameters in this file."
    )
