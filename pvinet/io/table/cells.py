"""Cells of a text table: splitting a line into them, and reading numbers as people write them."""

import csv
import math
import re
from collections.abc import Iterable

WHITESPACE = " "
# In place of a decimal mark: the numbers are whole, so 1,234 and 1.234 are both a thousand and more.
WHOLE = "\0"
_MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "---", "."])
_SPACED_CELL = re.compile(r'"[^"]*"|\S+(?: [\[(][^\[\]()]{0,30}[\])])?')
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?"),
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}
# Minus signs and dashes, and the full-width forms of ASCII.
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_SPACE_IN_THOUSANDS = re.compile(r"(?<=[0-9])[ \xa0\u202f\u2009'’](?=[0-9]{3}(?![0-9]))")


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line, unquoted."""
    if separator == WHITESPACE:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line.replace("\r", " ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(separator)


def to_number(text: str, decimal: str | None = ".") -> float | None:
    """The number in a cell: NaN if the cell says that there is none, None if it is unreadable.

    `decimal` is "." or ",", and the other mark may group thousands. With None, either is a decimal mark.
    With `WHOLE`, either groups thousands where it can.
    """
    if decimal == WHOLE:
        decimal = "," if _GROUPED["."].fullmatch(_plain(text)) else "."
    if "_" not in text and (decimal != "," or "." not in text):
        try:
            value = float(text)
        except ValueError:
            pass
        else:
            return None if math.isinf(value) else value
    text = _plain(text)
    if text.lower() in _MISSING:
        return math.nan
    grouping = {".": ",", ",": "."}.get(decimal or "", "," if text.rfind(".") > text.rfind(",") else ".")
    sure = decimal is not None or ("," in text and "." in text)
    if sure and _GROUPED[grouping].fullmatch(text):
        text = text.replace(grouping, "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return None if math.isinf(value) or "_" in text else value


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most numbers prove, or None if they are all whole or all like 1,234."""
    votes = {".": 0, ",": 0}
    for cell in map(_plain, cells):
        if _NUMBER.fullmatch(cell):
            mark = "." if cell.rfind(".") > cell.rfind(",") else ","
            votes[mark] += cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell)
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def is_number(text: str) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    value = to_number(text, None)
    return value is not None and not math.isnan(value)


def shown(text: str, width: int = 60) -> str:
    """A piece of the user's file, short and printable, in quotes for a message."""
    printable = "".join(character if character.isprintable() else " " for character in text[:width])
    return f"'{printable}{'...' if len(text) > width else ''}'"


def _plain(text: str) -> str:
    """Undo typography, and the marks with which spreadsheets keep a number as text."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    text = text.strip().lstrip("'=").strip('"')
    if text.endswith("-") and text[0].isdigit():
        text = f"-{text[:-1]}"
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    return _SPACE_IN_THOUSANDS.sub("", text)
