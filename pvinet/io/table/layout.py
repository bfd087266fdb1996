"""What the head of a table says about the rows below it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pvinet.errors import PvinetError
from pvinet.io.limits import MAX_COLUMNS
from pvinet.io.table.cells import WHITESPACE, WHOLE, decimal_mark, is_number, shown, split_cells, to_number
from pvinet.io.table.clock import Timing, find_timing
from pvinet.io.table.columns import Column, Signal, choose_signal, describe_column
from pvinet.options import ReadOptions

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", WHITESPACE: "spaces"}


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a table.

    Attributes:
        signals: The columns to read: pressure and flow, unless other channels were asked for.
        channels: Every other column of numbers.
        rate_hz: The rate, if the format or the user fixes it.
        usual_rate_hz: The format's rate, which stands unless the stamps show another.
        ragged: Whether numbers beyond the last column are harmless. Otherwise they show that two lines have merged.
        markers: Lines of the format that hold no sample. In such a format, only whole rows count as time.
        next_block: Found in the first line of each block, if the format has blocks with heads and clocks of their own.
        sample: The first rows, by which a cut last line is recognised.
    """

    format: str
    separator: str
    decimal: str | None
    columns: tuple[Column, ...]
    signals: tuple[Signal, ...]
    channels: tuple[Signal, ...]
    timing: Timing
    rate_hz: float | None = None
    usual_rate_hz: float | None = None
    ragged: bool = False
    markers: re.Pattern[str] | None = None
    next_block: re.Pattern[bytes] | None = None
    sample: Sequence[Sequence[str]] = field(default=(), compare=False)

    def details(self) -> dict[str, str]:
        """The layout in words."""
        clock = self.timing.clock
        return {**describe_waveforms(self.signals), "Time": clock.description if clock else "rows are counted"}


@dataclass(frozen=True)
class Head:
    """The names and first rows of a table, split into cells."""

    separator: str
    columns: tuple[Column, ...]
    rows: Sequence[Sequence[str]]


def split_head(header: str | None, lines: Sequence[str], units: str | None = None) -> Head:
    """Split a header, perhaps a line of units, and the first rows. Without a header, columns are known by number."""
    separator = find_separator(header or "", lines)
    if header and header.count(separator) >= MAX_COLUMNS and separator != WHITESPACE:
        raise too_wide()
    rows = [split_cells(line, separator) for line in lines]
    width = usual_width(rows)
    names = _names(header, separator, width) if header else [f"column {i + 1}" for i in range(width)]
    unit_cells = dict(enumerate(split_cells(units or "", separator)))
    return Head(separator, describe_columns(names, unit_cells), rows)


def describe_columns(names: Sequence[str], units: dict[int, str] | None = None) -> tuple[Column, ...]:
    """Columns from their names, and from units that are given apart."""
    if len(names) > MAX_COLUMNS:
        raise too_wide()
    return tuple(describe_column(i, name, (units or {}).get(i, "")) for i, name in enumerate(names))


def too_wide() -> PvinetError:
    """The error for a table beyond the limit."""
    return PvinetError(f"The table has more than the limit of {MAX_COLUMNS:,} columns. Save it with one sample a row.")


def find_separator(header: str, lines: Sequence[str]) -> str:
    """The first separator that the header and most rows have. Commas come late because numbers may hold them."""
    for separator in SEPARATORS:
        in_rows = sum(separator in re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines)
        if 2 * in_rows >= len(lines) and (not header or separator in header):
            return separator
    return "\t"


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells, not counting empty ones at the end."""
    widths = Counter(max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0) for row in rows)
    return widths.most_common(1)[0][0] if widths else 0


def table_layout(head: Head, options: ReadOptions, waveforms: bool, format: str = "table") -> Layout:
    """Choose the columns of a table. Without `waveforms`, pressure and flow are channels like any other."""
    signals = choose_waveforms(head.columns, options) if waveforms else ()
    decimal = {"point": ".", "comma": ","}.get(options.decimal or "") or _decimal(head, signals)
    others = [c for c in head.columns if c not in [signal.column for signal in signals]]
    timing = find_timing(others, head.rows, decimal, options)
    channels = tuple(Signal(c, c.unit) for c in others if c.index not in timing.used and _holds_numbers(c, head))
    return Layout(
        format, head.separator, decimal, head.columns, signals, channels, timing, options.rate_hz, sample=head.rows
    )


def choose_waveforms(columns: Sequence[Column], options: ReadOptions) -> tuple[Signal, Signal]:
    """Pressure and flow, with the factors to mbar and to L/min with inspiration positive."""
    signals, problems = [], []
    for role, wanted, unit in (
        ("pressure", options.pressure_column, options.pressure_unit),
        ("flow", options.flow_column, options.flow_unit),
    ):
        try:
            signals.append(choose_signal(columns, role, wanted, unit))
        except PvinetError as error:
            problems.append(str(error))
    if problems:
        raise PvinetError(" ".join(problems))
    pressure, flow = signals
    if pressure.column == flow.column:
        raise PvinetError(
            f"{shown(flow.column.name)} cannot be both pressure and flow. Give --pressure-column and --flow-column."
        )
    return pressure, replace(flow, factor=-flow.factor) if options.inspiration == "negative" else flow


def describe_waveforms(signals: Sequence[Signal]) -> dict[str, str]:
    """The columns of pressure and flow in words."""
    return {"Pressure": str(signals[0]), "Flow": str(signals[1]) + ", sign reversed" * (signals[1].factor < 0)}


def check_width(head: Head) -> None:
    """Refuse rows that hold more numbers than the header has names: no column could be trusted."""
    width = len(head.columns)
    wide = [row for row in head.rows if len(row) > width and is_number(row[width])]
    if 2 * len(wide) > len(head.rows):
        raise PvinetError(
            f"The header has {width} names, but rows such as {shown(head.separator.join(wide[0]))} have more cells. "
            "Name every column. If numbers have decimal commas, separate the columns with semicolons or tabs."
        )


def _names(header: str, separator: str, width: int) -> list[str]:
    if separator == WHITESPACE:
        header = header.strip().lstrip("#% ")
        aligned = re.split(r"\s{2,}", header)
        if len(aligned) == width:
            return aligned
    return split_cells(header, separator)


def _decimal(head: Head, signals: Sequence[Signal]) -> str | None:
    """Pressure and flow have the first word: they hardly ever run into thousands."""
    own = [row[s.column.index] for row in head.rows for s in signals if s.column.index < len(row)]
    # Only whole numbers in a unit as small as the pascal do.
    small = any(abs(signal.factor) <= 0.01 for signal in signals)
    return decimal_mark(own) or decimal_mark(cell for row in head.rows for cell in row) or (WHOLE if small else None)


def _holds_numbers(column: Column, head: Head) -> bool:
    """A column that starts empty counts too: an oximeter may be connected later."""
    if column.words.strip() in ("", "index", "unnamed 0", "sample", "row", "date"):
        return False
    cells = [row[column.index] for row in head.rows if column.index < len(row)]
    unreadable = sum(to_number(cell, None) is None for cell in cells)
    return sum(map(is_number, cells)) > unreadable or not unreadable
