"""Scores as text: Markdown tables whose columns also line up in a terminal."""

import math
import re
from collections.abc import Iterable, Sequence

MISSING = "-"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """A table whose first `text_columns` are aligned left, and the rest right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + ("-" if i < text_columns else ":") for i, width in enumerate(widths)])
    lines = (
        [cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        for row in cells
    )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def number(value: float, digits: int = 3) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}" if math.isfinite(value) else MISSING


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f}%" if math.isfinite(share) else MISSING


def with_interval(value: float, low: float, high: float, digits: int = 3) -> str:
    """
    >>> with_interval(0.9, 0.85, 0.93, 2), with_interval(0.9, math.nan, math.nan, 2)
    ('0.90 (0.85-0.93)', '0.90')
    """
    bounds = f" ({number(low, digits)}-{number(high, digits)})" if math.isfinite(value + low) else ""
    return number(value, digits) + bounds


def literal(text: str) -> str:
    """A user's text on one line, with nothing in it that Markdown or a terminal would act on."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return re.sub(r"([\\`*\[\]<>|&$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable)
