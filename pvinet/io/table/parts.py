"""A header in the middle of a recording, where a logger restarted or files were joined."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pvinet.errors import PvinetError
from pvinet.io.limits import MAX_COLUMNS
from pvinet.io.table.cells import is_number, shown, split_cells
from pvinet.io.table.clock import Clock
from pvinet.io.table.columns import Column, Signal, candidates, named, with_unit
from pvinet.io.table.layout import SEPARATORS, Layout, choose_waveforms, describe_columns
from pvinet.options import ReadOptions

_WORD = re.compile(r"[^\W\d_]{3}")
# Stands for a channel that a part does not have.
_ABSENT_INDEX = MAX_COLUMNS + 1


def under_header(layout: Layout, line: str, options: ReadOptions, channels: bool) -> Layout | None:
    """The layout of the rows below a line, or None if the line is not a header."""
    if layout.markers or layout.next_block or not _WORD.search(line):
        return None
    for separator in (layout.separator, *(other for other in SEPARATORS if other != " " and other in line)):
        cells = split_cells(line, separator)
        if not 1 < len(cells) <= MAX_COLUMNS or any(map(is_number, cells)):
            continue
        columns = describe_columns(cells)
        if separator == layout.separator and [c.name for c in columns] == [c.name for c in layout.columns]:
            return layout
        pressure, flow = candidates(columns, "pressure"), candidates(columns, "flow")
        # A remark such as "flow sensor changed, pressure checked" has no units.
        if any(c.unit for c in (*pressure, *flow)) and ((pressure and flow) or named(columns, "time")):
            signals = same_channels(layout.signals, columns) if channels else choose_waveforms(columns, options)
            clock = layout.timing.clock and _same_clock(layout.timing.clock, layout.columns, columns, options)
            timing = replace(layout.timing, clock=clock)
            decimal = layout.decimal if separator == layout.separator else None
            return replace(
                layout, separator=separator, decimal=decimal, columns=columns, signals=signals, timing=timing
            )
    return None


def same_channels(signals: Sequence[Signal], columns: Sequence[Column]) -> tuple[Signal, ...]:
    """Channels at their places under another header."""
    by_key = {(column.label.casefold(), column.unit.casefold()): column for column in columns}
    return tuple(
        replace(
            s, column=by_key.get((s.column.label.casefold(), s.unit.casefold()), replace(s.column, index=_ABSENT_INDEX))
        )
        for s in signals
    )


def _same_clock(clock: Clock, before: Sequence[Column], columns: Sequence[Column], options: ReadOptions) -> Clock:
    found = []
    for old in (before[index] for index in clock.columns):
        same = [c for c in columns if c.name.casefold() == old.name.casefold()]
        same = same or [
            c for c in columns if c.label.casefold() == old.label.casefold() and bool(c.unit) == bool(old.unit)
        ]
        if not same:
            raise PvinetError(f"It lacks the time column {shown(old.name)}. Save the parts as separate recordings.")
        found.append(same[0])
    factor = with_unit(found[0], "time", options.time_unit).factor if clock.factor and found[0].unit else clock.factor
    return replace(clock, columns=tuple(column.index for column in found), factor=factor)
