"""Ventilation over a window before each blood gas (Belteki 2023, section 5.4.1.1)."""

import difflib
from contextlib import suppress
from datetime import datetime
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvinet.audit.clocks import seconds_after
from pvinet.audit.ventilation import Ventilation
from pvinet.errors import PvinetError
from pvinet.io import parse_datetimes, parse_numbers, read_table
from pvinet.options import check_range

# By then the blood has been drawn and is on its way to the analyser.
LEFT_OUT_S = 120
STATISTICS = ("mean", "sd", "median", "q1", "q3")
_TIME_COLUMNS = ("time_s", "datetime", "date_time", "timestamp", "time", "date")


def aggregate_before(time_s: ArrayLike, values: ArrayLike, gas_s: ArrayLike, window_min: float = 10) -> pd.DataFrame:
    """For each gas, `count`, `mean`, `sd`, `median`, `q1` and `q3` over a window that ends 2 minutes before it.

    All times are seconds on one axis. A window includes its start but not its end. Missing values are left out.

    >>> aggregate_before([0, 300, 590, 650], [10, 14, 18, 99], [720]).iloc[0].to_dict()
    {'count': 3.0, 'mean': 14.0, 'sd': 4.0, 'median': 14.0, 'q1': 12.0, 'q3': 16.0}
    """
    check_range("window", window_min, 0.1, 10_080, "minutes")
    if np.shape(time_s) != np.shape(values):
        raise PvinetError("Give as many times as values.")
    series = pd.Series(np.asarray(values, float), np.asarray(time_s, float)).dropna().sort_index()
    end_s = np.atleast_1d(np.asarray(gas_s, float)) - LEFT_OUT_S
    rows = []
    for first, last in np.searchsorted(series.index, np.column_stack([end_s - 60 * window_min, end_s])):
        window = series.iloc[first:last]
        rows.append((len(window), window.mean(), window.std(), *window.quantile([0.5, 0.25, 0.75])))
    return pd.DataFrame(rows, columns=["count", *STATISTICS])


def read_gases(
    path: str | PathLike[str], start_time: datetime | None, date_order: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, with numbers wherever a whole column holds them, and each gas's seconds from the start."""
    table = read_table(path, expected=_TIME_COLUMNS)
    name, column = table.attrs["name"], next((name for name in _TIME_COLUMNS if name in table), None)
    if column is None or table.empty:
        raise PvinetError(
            f"{name} needs a row for each gas, and a column called time (such as 2024-01-31 14:05) or time_s "
            "(seconds from the recording's start)."
        )
    if len(blank := table.index[table[column] == ""]):
        raise PvinetError(f"{name}, line {blank[0]}: the gas has no time. Add it, or delete the row.")
    if column == "time_s":
        gas_s = parse_numbers(table[column]).to_numpy()
    elif start_time is None:
        raise PvinetError(
            f"The recording has no clock. In {name}, give time_s: the seconds from the recording's start."
        )
    else:
        gas_s = np.array([seconds_after(start_time, moment) for moment in _moments(table, column, date_order)])
    for other in table.columns.drop(column):
        # An identifier such as 0071 is no quantity.
        if not table[other].str.match(r"0\d").any():
            with suppress(PvinetError):
                table[other] = parse_numbers(table[other])
    return table, gas_s


def _moments(table: pd.DataFrame, column: str, date_order: str | None) -> pd.Series:
    stamps = table[column]
    if column == "time" and "date" in table and stamps.str.match(r"\d{1,2}:").all():
        stamps = (table["date"] + " " + stamps).rename(column)
        stamps.attrs = table.attrs
    return parse_datetimes(stamps, date_order)


def parameter_series(ventilation: Ventilation, name: str) -> pd.DataFrame:
    """`time_s` and the named column, from the readings or else the breaths."""
    sources = [ventilation.trusted]
    if ventilation.result is not None:
        sources.append(ventilation.result.breaths.query("artefact == 0").rename(columns={"start_s": "time_s"}))
    known: list[str] = []
    for source in sources:
        numbers = source.select_dtypes("number").dropna(axis=1, how="all").columns.drop("time_s", errors="ignore")
        if name in numbers:
            return source[["time_s", name]]
        known += list(numbers)
    close = difflib.get_close_matches(name, set(known), n=5, cutoff=0.4) or known
    raise PvinetError(
        f"This recording has no values of '{name}'. Among those that it has: {', '.join(close) or 'none'}."
    )
