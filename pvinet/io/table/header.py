"""Telling the lines at the top of a table apart: blank, header, units or row."""

import re

from pvinet.errors import PvinetError
from pvinet.io.limits import MAX_COLUMNS
from pvinet.io.table.cells import is_number, split_cells
from pvinet.io.table.columns import candidates, describe_column, unit_role
from pvinet.io.table.layout import SEPARATORS, too_wide

# Enough rows to tell the separator, the decimal mark and the kind of time; few enough to start a live stream at once.
HEAD_ROWS = 16

_TOKEN = re.compile(r'[^\t;,| "]+')
_NUMERIC_TOKEN = re.compile(r"['=(]?[-+−]?[0-9.][-+0-9.:/eETZ)'’\xa0\u202f]*|(?i:nan|na)")
_BLANK = re.compile(r'[\s;,|"\x1a\ufeff]*')


class NoSamplesError(PvinetError):
    """The input is empty, or has a header and nothing else."""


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


def is_units(line: str) -> bool:
    """Whether a line is the second of a header, with units alone."""
    cells = [cell.strip(' "[]()-') for cell in re.split(r"[\t;,|]|\s{2,}", line[:2000])]
    units = sum(unit_role(cell) is not None or cell in ("mV", "uV", "µV", "g", "mL", "ml", "%") for cell in cells)
    return 2 * units >= sum(map(bool, cells)) and not any(map(is_number, cells))
