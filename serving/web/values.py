"""Arrays and tables as JSON, which has no NaN."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pvinet.tables import Table


def numbers(values: np.ndarray, decimals: int = 2) -> list[float | None]:
    """Rounded values, with None for missing ones."""
    return [value if value - value == 0 else None for value in values.astype(float).round(decimals).tolist()]


def records(table: Table, columns: Iterable[str] | None = None) -> list[dict[str, Any]]:
    """One dictionary for each row."""
    names = list(table if columns is None else columns)
    cells = (numbers(table[name], 4) if table[name].dtype == float else table[name].tolist() for name in names)
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]
