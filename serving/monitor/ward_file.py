"""The ward file: a table with a row for each bed, its source, and the options in which it differs from the command."""

import dataclasses
import difflib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvinet.errors import PvinetError
from pvinet.io.quantities import parse_tube, parse_weight
from pvinet.io.table.cells import to_number
from pvinet.options import ReadOptions, ScoreOptions
from serving.monitor.sources import is_pipe
from serving.monitor.ward import BED_NAME

PUSH = "push"

_SCORING, _READING = ({field.name: field for field in dataclasses.fields(kind)} for kind in (ScoreOptions, ReadOptions))
# A column may also be named after its flag, such as `weight` or `rate`.
_BY_FLAG = {field.metadata["flag"][2:].replace("-", "_"): name for name, field in (_SCORING | _READING).items()}
_COLUMNS = ("bed", "source", "follow", "note", *_SCORING, *_READING)
_ANSWERS = dict.fromkeys(("yes", "true", "1"), True) | dict.fromkeys(("no", "false", "0"), False)


@dataclass(frozen=True)
class Listed:
    """A bed. `source` is `push`, `-` or a path; `follow` is None if the command decides."""

    name: str
    source: str
    follow: bool | None
    scoring: ScoreOptions
    reading: ReadOptions


def read_ward(path: Path, scoring: ScoreOptions, reading: ReadOptions) -> list[Listed]:
    """The beds. An empty cell leaves the command's option in force."""
    from pvinet.io import read_table

    table = read_table(path, expected=[*_COLUMNS, *_BY_FLAG]).rename(columns=_BY_FLAG)
    if not {"bed", "source"} <= set(table) or table.empty:
        raise PvinetError(f"{path} is no ward file. That is a table with the columns bed and source, and a row a bed.")
    for column in table:
        # A misspelt column that was passed over would leave a bed on the wrong weight or unit.
        if column not in _COLUMNS:
            meant = difflib.get_close_matches(str(column).lower(), _COLUMNS, 1)
            remedy = f"Did you mean {meant[0]}?" if meant else f"Choose from: {', '.join(_COLUMNS)}."
            raise PvinetError(f"{path} has an unknown column '{column}'. {remedy}")
    if table.columns.has_duplicates:
        raise PvinetError(f"{path} has two columns for {table.columns[table.columns.duplicated()][0]}. Delete one.")
    beds: list[Listed] = []
    for line, cells in table.to_dict("index").items():
        try:
            bed = _bed({str(name): cell for name, cell in cells.items() if cell}, path.parent, scoring, reading)
            for other in beds:
                if other.name.casefold() == bed.name.casefold():
                    raise PvinetError(f"There is a bed {other.name} already. Give each its own name.")
                if other.source == bed.source != PUSH and other.reading == bed.reading:
                    raise PvinetError(f"Bed {other.name} has the same source. Give each bed its own.")
        except PvinetError as error:
            raise PvinetError(f"{path}, line {line}: {error}") from None
        beds.append(bed)
    return beds


def _bed(cells: dict[str, str], folder: Path, scoring: ScoreOptions, reading: ReadOptions) -> Listed:
    name, source, follow = "_".join(cells.get("bed", "").split()), cells.get("source"), cells.get("follow", "").lower()
    if not BED_NAME.fullmatch(name):
        raise PvinetError("A bed needs a name, of up to 64 letters, digits, - and _.")
    if not source:
        raise PvinetError(f"Bed {name} has no source. Give a path or the word push, or delete the row.")
    if follow and follow not in _ANSWERS:
        raise PvinetError(f"'{follow}' is no answer under follow. Write yes or no.")
    if source.lower() in (PUSH, "-"):
        source = source.lower()
    elif not is_pipe(Path(source)):
        source = str(_beside(folder, source))
    values = {name: _value(name, cell, folder) for name, cell in cells.items() if name in _SCORING | _READING}
    own_scoring = dataclasses.replace(scoring, **{name: values[name] for name in values if name in _SCORING})
    own_reading = dataclasses.replace(reading, **{name: values[name] for name in values if name in _READING})
    return Listed(name, source, _ANSWERS.get(follow), own_scoring, own_reading)


def _value(name: str, cell: str, folder: Path) -> Any:
    if name in ("weight_kg", "tube_mm"):
        return parse_weight(cell) if name == "weight_kg" else parse_tube(cell)
    if name == "rate_hz":
        if (rate_hz := to_number(cell.lower().removesuffix("hz").strip().replace(",", "."), ".")) is None:
            raise PvinetError(f"'{cell}' is no rate. Give the samples a second as a number.")
        return rate_hz
    if name in ("thresholds", "alarms"):
        return _beside(folder, cell)
    if name == "model" and not cell.startswith("models:/"):
        return str(_beside(folder, cell))
    return cell.lower() if name in ("detector", "population") else cell


def _beside(folder: Path, cell: str) -> Path:
    """Absolute, so that the options of a bed are the same from whichever folder the monitor is started."""
    return folder.resolve() / Path(cell.replace("\\", "/")).expanduser()
