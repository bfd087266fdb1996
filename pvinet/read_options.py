"""What a file may leave open. Each field is also a flag of every command that reads a recording."""

import codecs
from dataclasses import dataclass

from pvinet.errors import PvinetError
from pvinet.options import check_choice, check_range, flag

# Below 20 Hz a newborn's inflation is a handful of samples. The upper end is that of EMG amplifiers.
MIN_RATE_HZ = 20
MAX_RATE_HZ = 20_000


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file does not say. Each is needed only when a message asks for it, and overrides the file."""

    pressure_column: str | None = flag("--pressure-column", "NAME", "Airway pressure: its name, or number from 1.")
    flow_column: str | None = flag("--flow-column", "NAME", "Airway flow: its name, or number from 1.")
    time_column: str | None = flag("--time-column", "NAME", "Time: its name, or number from 1.")
    pressure_unit: str | None = flag("--pressure-unit", "UNIT", "mbar, cmH2O, hPa, kPa, Pa or mmHg.")
    flow_unit: str | None = flag("--flow-unit", "UNIT", "L/min, L/s, mL/s or mL/min.")
    time_unit: str | None = flag("--time-unit", "UNIT", "s, ms, us, ns, min, h or d.")
    rate_hz: float | None = flag("--rate", "HZ", "Samples a second. Rows are then counted and their times ignored.")
    inspiration: str | None = flag("--inspiration", "positive|negative", "The sign of flow into the patient.")
    date_order: str | None = flag("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/2024.")
    decimal: str | None = flag("--decimal", "point|comma", "The decimal mark.")
    encoding: str | None = flag("--encoding", "NAME", "The text encoding, such as cp1250.")
    sheet: str | None = flag("--sheet", "NAME", "The sheet of a workbook, or the file in a zip archive.")

    def __post_init__(self) -> None:
        check_range("rate", self.rate_hz, 1, MAX_RATE_HZ, "Hz")
        for name, value, valid in (
            ("sign of inspiration", self.inspiration, ("positive", "negative")),
            ("date order", self.date_order, ("dmy", "mdy", "ymd")),
            ("decimal mark", self.decimal, ("point", "comma")),
        ):
            if value is not None:
                check_choice(name, value, valid)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise PvinetError(f"Unknown text encoding '{self.encoding}'. Try utf-8, utf-16 or cp1252.") from None
