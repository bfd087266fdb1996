"""Finding where a table starts and which device wrote it, as the lines of a file or stream arrive."""

from collections.abc import Sequence

from pvinet.errors import PvinetError
from pvinet.io.devices.draeger import draeger_layout
from pvinet.io.devices.fabian import FABIAN_LINE, fabian_layout, fabian_log_error
from pvinet.io.devices.labchart import LABCHART_BLOCK, LABCHART_SETTING, labchart_layout
from pvinet.io.devices.pb840 import PB840_BREATH, PB840_STAMP, pb840_layout
from pvinet.io.devices.servo import TRACKER_SCALE, is_servo_section, servo_layout, tracker_layout
from pvinet.io.devices.vscapture import VSCAPTURE_LINE, one_wave_error
from pvinet.io.limits import MAX_TITLE_BYTES, MAX_TITLE_LINES
from pvinet.io.table.cells import shown, split_cells
from pvinet.io.table.header import HEAD_ROWS, NoSamplesError, is_blank, is_row, is_units, names_signals
from pvinet.io.table.layout import Head, Layout, check_width, find_separator, split_head, table_layout
from pvinet.options import ReadOptions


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
        self._breaths = 0
        # The line at which a block of LabChart starts.
        self._labchart: int | None = None
        self._in_servo_settings = False

    def add(self, line: str) -> Layout | None:
        """Take the next line. Once a layout is returned, the rows start at line `first_row_line`, counted from 0."""
        number = len(self._lines)
        self._lines.append(line)
        self._size += len(line)
        if FABIAN_LINE.match(line) and self._header is None:
            raise fabian_log_error()
        if LABCHART_BLOCK.match(line):
            if self._labchart is not None and self._rows:
                return self.finish()
            self._labchart, self._rows = number, []
        elif self._labchart is not None:
            if not LABCHART_SETTING.match(line) and is_row(line.partition("#")[0]):
                self._rows.append(number)
        elif PB840_BREATH.search(line) or PB840_STAMP.match(line):
            self._pb840 = True
            self._breaths += not PB840_STAMP.match(line)
        elif is_servo_section(line, "rec") or is_servo_section(line, "data"):
            self._in_servo_settings = is_servo_section(line, "rec")
        elif not self._in_servo_settings and not is_blank(line):
            self._sort(number, line)
        # Rows without a header may yet prove to be a PB-840 file. Its second breath shows whether each has a stamp.
        known = self._header_names_signals or self._labchart is not None
        known = known or (self._breaths > 1 if self._pb840 else self._fits_rows())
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
        if self._labchart is not None:
            self.first_row_line = self._rows[0]
            return labchart_layout(self._lines[self._labchart : self._rows[0]], rows, self._options, self._waveforms)
        if self._pb840 and not self._header_names_signals:
            return pb840_layout(self._lines, rows, self._options, self._waveforms)
        header = self._header if self._header_names_signals or self._fits_rows() else None
        if header is None:
            if self._waveforms and VSCAPTURE_LINE.match(rows[0]):
                raise one_wave_error()
            if self._waveforms and not (self._options.pressure_column and self._options.flow_column):
                raise PvinetError(
                    f"The rows, such as {shown(rows[0])}, have no header. Add one, such as "
                    "'time [s],pressure [mbar],flow [L/min]', or give --pressure-column and --flow-column as numbers, "
                    "with --pressure-unit, --flow-unit and --rate."
                )
            self.first_row_line = self._rows[0]
            return device_layout(split_head(None, rows), [], self._options, self._waveforms)
        below = self._lines[header + 1]
        units = below if is_units(below) and not is_blank(below) else None
        self.first_row_line = header + 1 + (units is not None)
        head = split_head(self._lines[header], rows, units)
        return device_layout(head, self._lines[:header], self._options, self._waveforms)

    def _sort(self, number: int, line: str) -> None:
        """Decide whether a line is a row, the best header so far, or neither."""
        if is_row(line):
            self._rows.append(number)
        elif self._header == number - 1 and is_units(line):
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
        if self._header_names_signals or self._pb840 or self._labchart is not None:
            return NoSamplesError("There is a header but no samples below it. Check that the export finished.")
        first = next(line for line in self._lines if not is_blank(line))
        return PvinetError(
            f"No table of numbers was found near the top, which starts {shown(first)}. "
            "Give a ventilator's export, or a table with time, pressure and flow columns."
        )


def device_layout(head: Head, titles: Sequence[str], options: ReadOptions, waveforms: bool) -> Layout:
    """The layout of a table with a header, by the rules of the device that wrote it if its marks are there."""
    names = [column.name.lower() for column in head.columns]
    if {"time [ms]", "rel.time [s]"} <= set(names):
        return draeger_layout(head, options, waveforms)
    check_width(head)
    if any(is_servo_section(line, "data") for line in titles):
        return servo_layout(head, titles, options, waveforms)
    if scales := [match for line in titles if (match := TRACKER_SCALE.search(line))]:
        return tracker_layout(head, scales, options, waveforms)
    if {"time", "pressure", "flow", "volume"} <= set(names) and (layout := fabian_layout(head, options, waveforms)):
        return layout
    return table_layout(head, options, waveforms)
