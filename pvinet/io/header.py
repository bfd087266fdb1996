"""Finding where the table starts, below any titles, as the lines of a file or stream arrive."""

import re

from pvinet.errors import PvinetError
from pvinet.io import devices
from pvinet.io.cells import is_number, shown, split_cells
from pvinet.io.columns import candidates, describe_column, unit_role
from pvinet.io.layout import SEPARATORS, Layout, find_separator, split_head, too_wide
from pvinet.io.limits import MAX_COLUMNS, MAX_TITLE_BYTES, MAX_TITLE_LINES
from pvinet.read_options import ReadOptions

# Enough rows to tell the separator, the decimal mark and the kind of time; few enough to start a live stream at once.
HEAD_ROWS = 16

_TOKEN = re.compile(r'[^\t;,| "]+')
_NUMERIC_TOKEN = re.compile(r"['=(]?[-+−]?[0-9.][-+0-9.:/eETZ)'’\xa0\u202f]*|(?i:nan|na)")
_BLANK = re.compile(r'[\s;,|"\x1a\ufeff]*')


class NoSamplesError(PvinetError):
    """The input is empty, or has a header and nothing else."""


class HeaderFinder:
    """Takes lines one by one until it knows the layout."""

    def __init__(self, options: ReadOptions, waveforms: bool) -> None:
        self.first_row_line = 0
        self._options = options
        self._waveforms = waveforms
        self._lines: list[str] = []
        self._header: int | None = None
        self._header_names_signals = False
        self._rows: list[int] = []
        self._size = 0
        self._pb840 = False
        self._in_servo_settings = False

    def add(self, line: str) -> Layout | None:
        """Take the next line. Once a layout is returned, the rows start at line `first_row_line`, counted from 0."""
        number = len(self._lines)
        self._lines.append(line)
        self._size += len(line)
        if devices.FABIAN_LINE.match(line) and self._header is None:
            raise devices.fabian_log_error()
        if devices.PB840_BREATH.search(line) or devices.PB840_STAMP.match(line):
            self._pb840 = True
        elif devices.is_servo_section(line, "rec") or devices.is_servo_section(line, "data"):
            self._in_servo_settings = devices.is_servo_section(line, "rec")
        elif not self._in_servo_settings and not is_blank(line):
            self._sort(number, line)
        # Rows without a header may yet prove to be a PB-840 file that starts within a breath.
        known = self._pb840 or self._header_names_signals or self._fits_rows()
        if (
            (known and len(self._rows) >= HEAD_ROWS)
            or number >= MAX_TITLE_LINES + HEAD_ROWS
            or self._size > MAX_TITLE_BYTES
        ):
            return self.finish()
        return None

    def finish(self) -> Layout:
        """The layout from the lines so far."""
        if not self._rows:
            raise self._no_rows()
        rows = [self._lines[number] for number in self._rows[:HEAD_ROWS]]
        if self._pb840 and not self._header_names_signals:
            return devices.pb840_layout(self._lines, rows, self._options, self._waveforms)
        header = self._header if self._header_names_signals or self._fits_rows() else None
        if header is None:
            if self._waveforms and not (self._options.pressure_column and self._options.flow_column):
                raise PvinetError(
                    f"The rows, such as {shown(rows[0])}, have no header. Add one, such as "
                    "'time [s],pressure [mbar],flow [L/min]', or give --pressure-column and --flow-column as numbers, "
                    "with --pressure-unit, --flow-unit and --rate."
                )
            self.first_row_line = self._rows[0]
            return devices.device_layout(split_head(None, rows), [], self._options, self._waveforms)
        below = self._lines[header + 1]
        units = below if _is_units(below) and not is_blank(below) else None
        self.first_row_line = header + 1 + (units is not None)
        head = split_head(self._lines[header], rows, units)
        return devices.device_layout(head, self._lines[:header], self._options, self._waveforms)

    def _sort(self, number: int, line: str) -> None:
        """Decide whether a line is a row, the best header so far, or neither."""
        if is_row(line):
            self._rows.append(number)
        elif self._header == number - 1 and _is_units(line):
            pass
        elif (names := names_signals(line)) or not (self._header_names_signals or self._pb840):
            # A repeated header or a stray line does not undo rows that already fit their header.
            repeated = self._header is not None and self._lines[self._header] == line
            settled = self._header_names_signals and len(self._rows) >= 3 and self._fits_rows()
            if not repeated and not settled and (names or len(self._rows) < 2 or not self._fits_rows()):
                self._header, self._header_names_signals, self._rows = number, names, []

    def _fits_rows(self) -> bool:
        if self._header is None or not self._rows:
            return False
        header, rows = self._lines[self._header], [self._lines[number] for number in self._rows[:3]]
        separator = find_separator(header, rows)
        return len(header) > 2 and len(split_cells(header, separator)) >= min(
            len(split_cells(r, separator)) for r in rows
        )

    def _no_rows(self) -> PvinetError:
        if all(map(is_blank, self._lines)):
            return NoSamplesError("The input is empty. Check that the export finished.")
        if self._header_names_signals or self._pb840:
            return NoSamplesError("There is a header but no samples below it. Check that the export finished.")
        first = next(line for line in self._lines if not is_blank(line))
        return PvinetError(
            f"No table of numbers was found near the top, which starts {shown(first)}. "
            "Give a ventilator's export, or a table with time, pressure and flow columns."
        )


def is_blank(line: str) -> bool:
    """Whether a line has nothing in any cell."""
    return _BLANK.fullmatch(line) is not None


def is_row(line: str) -> bool:
    """Whether a line looks like data rather than a title or header."""
    tokens = _TOKEN.findall(line[:2000])
    numbers = sum(_NUMERIC_TOKEN.fullmatch(token) is not None for token in tokens)
    if line.lstrip().startswith(("#", "%")) or not numbers:
        return False
    return 2 * numbers > len(tokens) or (numbers >= 2 and not names_signals(line))


def names_signals(line: str) -> bool:
    """Whether a line names pressure and flow in different cells."""
    for separator in SEPARATORS:
        if separator != " " and line.count(separator) >= MAX_COLUMNS:
            raise too_wide()
        if separator in line:
            cells = split_cells(line, separator)[:MAX_COLUMNS]
            columns = [describe_column(i, cell) for i, cell in enumerate(cells) if not is_number(cell)]
            pressure, flow = candidates(columns, "pressure"), candidates(columns, "flow")
            if pressure and flow and len({*pressure, *flow}) > 1:
                return True
    return False


def _is_units(line: str) -> bool:
    """Whether a line is the second of a header, with units alone."""
    cells = [cell.strip(' "[]()-') for cell in re.split(r"[\t;,|]|\s{2,}", line[:2000])]
    units = sum(unit_role(cell) is not None or cell in ("mV", "uV", "µV", "g", "mL", "ml", "%") for cell in cells)
    return 2 * units >= sum(map(bool, cells)) and not any(map(is_number, cells))
