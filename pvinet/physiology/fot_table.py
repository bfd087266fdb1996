"""Reading the steps of a recruitment manoeuvre from a table, as copied from a ventilator's screen."""

import re
from pathlib import Path

import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io import parse_numbers, read_table
from pvinet.io.table.columns import Column, describe_column, find_column, listing, with_unit
from pvinet.options import ReadOptions

# A manoeuvre has tens of rows. Anything larger is not worth parsing to find out that it holds waveforms.
_LARGEST_TABLE_BYTES = 200_000
_NAMES = {
    "pressure": re.compile(r"\b(pressure|cdp|peep|cpap|map|paw|pmean)\b|^p$"),
    "reactance": re.compile(r"\b(reactance|x ?rs)\b|^x( ?[0-9]+)?$"),
    "resistance": re.compile(r"\b(resistance|r ?rs)\b|^r( ?[0-9]+)?$"),
}
_PRESSURE_UNIT = re.compile(r"cm ?h[2₂]o|mbar|[hk]?pa(?![a-z])|mmhg", re.IGNORECASE)
_PER_ML = re.compile(r"(?<![a-z])ml", re.IGNORECASE)


def read_steps(path: Path, options: ReadOptions) -> tuple[pd.DataFrame, list[str]] | None:
    """Pressure, reactance and perhaps resistance in our units, with notes; None if the file has no reactance column."""
    if not path.is_file() or path.stat().st_size > _LARGEST_TABLE_BYTES:
        return None
    try:
        table = read_table(path, encoding=options.encoding, sheet=options.sheet)
    except PvinetError:
        return None
    columns = [describe_column(index, name) for index, name in enumerate(table.columns)]
    found = {role: [column for column in columns if name.search(column.words)] for role, name in _NAMES.items()}
    if not found["reactance"]:
        return None
    if options.pressure_column:
        found["pressure"] = [find_column(columns, options.pressure_column, "pressure")]
    if len(found["pressure"]) != 1:
        raise PvinetError(f"Name the pressure of each step with --pressure-column, from: {listing(columns)}.")
    if len(found["reactance"]) > 1:
        raise PvinetError(f"Several columns hold reactance: {listing(found['reactance'])}. Keep one.")
    steps, notes = {}, []
    for role, (column,) in ((role, named) for role, named in found.items() if len(named) == 1):
        unit = "mbar" if role == "pressure" else "mbar·s/L"
        factor = _factor(column, options.pressure_unit if role == "pressure" else None)
        if factor != 1:
            notes.append(f"'{column.name}' {'was converted to' if factor else 'has no unit and was taken as'} {unit}.")
        name = "pressure_mbar" if role == "pressure" else f"{role}_mbar_s_per_l"
        steps[name] = parse_numbers(table.iloc[:, column.index], options.decimal) * (factor or 1)
    return pd.DataFrame(steps), notes


def _factor(column: Column, unit: str | None) -> float | None:
    """From the column's unit to mbar, or to mbar·s/L; None if it names none."""
    named = _PRESSURE_UNIT.search(column.name)
    if not (unit or named):
        return None
    factor = with_unit(column, "pressure", unit or (named[0] if named else None)).factor
    return factor * (1000 if _PER_ML.search(column.name) else 1)
