"""How to read and score a recording. Each field is also a flag of every command that reads or scores."""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError
from rulebased.labels import POPULATIONS

DETECTORS = ("cnn", "rules")
EXPORTS = ("parquet", "ventiliser")
# Below 20 Hz a newborn's inflation is a handful of samples. The upper end is that of EMG amplifiers.
MIN_RATE_HZ = 20
MAX_RATE_HZ = 20_000

# Seconds from the start of a recording, a clock time, or either as text.
Moment = float | timedelta | datetime | time | str


def flag(name: str, metavar: str | None, help_text: str, default: Any = None) -> Any:
    """A dataclass field that the command line offers under `name`."""
    return field(default=default, metadata={"flag": name, "metavar": metavar, "help": help_text})


def check_choice(name: str, value: str, valid: tuple[str, ...]) -> None:
    """Refuse a value that is not one of the valid ones."""
    if value not in valid:
        raise PvinetError(f"Unknown {name} '{value}'. Choose one of: {', '.join(valid)}.")


def check_exports(exports: Sequence[str]) -> None:
    """Refuse an unknown export before any time is spent on scoring."""
    for name in exports:
        check_choice("export", name, EXPORTS)


def check_range(name: str, value: float | None, low: float, high: float, unit: str) -> None:
    """Refuse a given number outside its plausible range."""
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        raise PvinetError(f"A {name} of {value:g} is not plausible. Give it in {unit}, from {low:g} to {high:g}.")


@dataclass(frozen=True)
class ScoreOptions:
    """Everything but the signal that decides a result."""

    detector: str = flag("--detector", "cnn|rules", "The network or the rule-based baseline.", "cnn")
    model: str | None = flag("--model", "FILE", "An ONNX model, or models:/name@alias. Default: the bundled one.")
    population: str = flag("--population", "auto|neonatal|adult", "Auto goes by weight, else by breath size.", "auto")
    weight_kg: float | None = flag("--weight", "KG", "Body weight, for tube size and values per kg.")
    tube_mm: float | None = flag("--tube", "MM", "Inner diameter of the endotracheal tube. Default: from weight.")
    thresholds: Path | None = flag("--thresholds", "YAML", "Changes to the rules' thresholds.")
    alarms: Path | None = flag("--alarms", "YAML", "Changes to the alarm settings.")

    @classmethod
    def from_arguments(
        cls,
        detector: str,
        model: str | Path | None,
        population: str,
        weight_kg: float | None,
        tube_mm: float | None,
        thresholds: str | Path | None,
        alarms: str | Path | None,
    ) -> "ScoreOptions":
        """From the looser types that the Python functions accept."""
        files = (None if path is None else Path(path) for path in (thresholds, alarms))
        return cls(detector, None if model is None else str(model), population, weight_kg, tube_mm, *files)

    def __post_init__(self) -> None:
        check_choice("detector", self.detector, DETECTORS)
        check_choice("population", self.population, ("auto", *POPULATIONS))
        check_range("weight", self.weight_kg, 0.2, 350, "kg")
        check_range("tube size", self.tube_mm, 2, 10, "mm")
        if self.model is not None and self.detector == "rules":
            raise PvinetError("The rules use no model. Leave out --model, or use --detector cnn.")
        if self.thresholds is not None and self.detector == "cnn":
            raise PvinetError("The network has learnt its thresholds. Leave out --thresholds, or use --detector rules.")


@dataclass(frozen=True)
class Selection:
    """What the user decides about one recording: the time that counts, and the labels that overrule the detector."""

    start: str | None = flag("--start", "T", "Score from here: seconds, 15min, 14:30 or '2024-01-31 14:30'.")
    end: str | None = flag("--end", "T", "Score up to here.")
    exclude: Path | None = flag("--exclude", "FILE", "A table of periods to leave out: start,end,reason.")
    labels: Path | None = flag("--labels", "MANIFEST", "An annotated set, to correct breaths and check the index.")

    @classmethod
    def from_arguments(
        cls,
        start: Moment | None,
        end: Moment | None,
        exclude: str | Path | None,
        labels: str | Path | None,
    ) -> "Selection":
        """From the looser types that the Python functions accept."""
        first, last = (None if moment is None else _as_typed(moment) for moment in (start, end))
        if not all(isinstance(path, str | PathLike | None) for path in (exclude, labels)):
            raise PvinetError("`exclude` and `labels` name files. Save the table as CSV, and give its path.")
        return cls(first, last, *(None if path is None else Path(path) for path in (exclude, labels)))


def _as_typed(moment: Moment) -> str:
    return str(moment.total_seconds() if isinstance(moment, timedelta) else moment)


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
