"""Ventilation over a window before each blood gas (Belteki 2023, section 5.4.1.1)."""

import difflib
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from os import PathLike

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pvinet import style
from pvinet.audit.clocks import seconds_after
from pvinet.audit.presenting import AuditPart, TimeAxis, counted, legend
from pvinet.audit.ventilation import Ventilation
from pvinet.errors import PvinetError
from pvinet.io import parse_datetimes, parse_numbers, read_table
from pvinet.options import check_range
from pvinet.physiology.analysis import Analysis

# By then the blood has been drawn and is on its way to the analyser.
_LEFT_OUT_S = 120
_STATISTICS = ("mean", "sd", "median", "q1", "q3")
_USUAL_PARAMETERS = (
    *("volume_ml", "inflating_mbar", "mv_l_min", "volume_ml_per_kg", "mv_l_min_per_kg", "pip_mbar", "peep_mbar"),
    *("map_mbar", "rr_per_min", "leak_percent", "fio2_percent", "amplitude_mbar", "vt_hf_ml", "dco2_ml2_s"),
    "dco2_ml2_s_per_kg2",
)
_TIME_COLUMNS = ("time_s", "datetime", "date_time", "timestamp", "time", "date")
_WELL_COVERED_PERCENT = 50
_PLOTTED = 3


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
    end_s = np.atleast_1d(np.asarray(gas_s, float)) - _LEFT_OUT_S
    rows = []
    for first, last in np.searchsorted(series.index, np.column_stack([end_s - 60 * window_min, end_s])):
        window = series.iloc[first:last]
        rows.append((len(window), window.mean(), window.std(), *window.quantile([0.5, 0.25, 0.75])))
    return pd.DataFrame(rows, columns=["count", *_STATISTICS])


def audit_gases(
    ventilation: Ventilation,
    gases: str | PathLike[str],
    *,
    window_min: float = 10,
    parameters: Sequence[str] = (),
    date_order: str | None = None,
) -> Analysis:
    """The table of blood gases, with statistics of the ventilation before each added to its row.

    Args:
        ventilation: Its artefacts are left out.
        gases: A CSV or xlsx table with `time` (date and time), `date` and `time`, or `time_s` from the start.
        window_min: The length of the window, which ends 2 minutes before the gas.
        parameters: Numeric columns of `ventilation.readings` or of the breath table. Default: the usual ones.
        date_order: "dmy" or "mdy", if the dates could be either.
    """
    table, gas_s = read_gases(gases, ventilation.start_time, date_order)
    readings = ventilation.trusted
    usual = [name for name in _USUAL_PARAMETERS if readings[name].notna().any()]
    series = {name: _parameter(ventilation, name) for name in parameters or usual}
    seconds = aggregate_before(readings["time_s"], readings["duration_s"], gas_s, window_min)
    covered = (100 * seconds["count"] * seconds["mean"].fillna(0) / (60 * window_min)).clip(upper=100)
    added = {"start_s": gas_s - _LEFT_OUT_S - 60 * window_min, "end_s": gas_s - _LEFT_OUT_S, "covered_percent": covered}
    for name, values in series.items():
        found = aggregate_before(values["time_s"], values[name], gas_s, window_min)
        added |= {f"{name}_{statistic}": found[statistic] for statistic in _STATISTICS}
    kept = table.rename(columns=lambda name: f"gas_{name}" if name in added else name).reset_index(drop=True)
    table = pd.concat([kept, pd.DataFrame(added)], axis=1)

    findings = [
        f"{(covered > 0).sum():,} of {counted(len(table), 'blood gas', 'blood gases')} had readings in the "
        f"{window_min:g} minutes that end 2 minutes before the gas."
    ]
    if thin := ((covered > 0) & (covered < _WELL_COVERED_PERCENT)).sum():
        findings.append(f"For {thin:,} of them the readings cover under half of the window: see covered_percent.")
    if not covered.any():
        began = f" The recording began at {ventilation.start_time:%Y-%m-%d %H:%M}." if ventilation.start_time else ""
        findings.append(f"Check the dates of the gases and the ventilator's clock.{began}")
    findings += [
        f"Before the gases, the mean of {name} ranged from {means.min():.3g} to {means.max():.3g}."
        for name in list(series)[:_PLOTTED]
        if len(means := table[f"{name}_mean"].dropna()) > 1
    ]
    figure = _plot(table[table["covered_percent"] > 0], dict(list(series.items())[:_PLOTTED]))
    return AuditPart("Before the blood gases", tuple(findings), {"gas_windows": table}, figure)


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


def _parameter(ventilation: Ventilation, name: str) -> pd.DataFrame:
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


def _plot(windows: pd.DataFrame, series: dict[str, pd.DataFrame]) -> Figure:
    figure, axes = style.new_figure(max(len(series), 1), title="Before the blood gases", sharex=True)
    times = [values["time_s"] for values in series.values()] or [pd.Series([0.0])]
    time = TimeAxis(min(map(np.min, times)), max(map(np.max, times)))
    start, end = windows["start_s"] / time.unit_s, windows["end_s"] / time.unit_s
    for axis, (name, values) in zip(axes, series.items(), strict=False):
        time.trend(axis, values, name, style.SKY, "Median and quartiles")
        median = windows[f"{name}_median"]
        axis.hlines(median, start, end, style.BLACK, linewidth=2)
        axis.plot((start + end) / 2, median, "o", color=style.BLACK, markersize=4, label="Median of a window")
        gas = end + _LEFT_OUT_S / time.unit_s
        axis.vlines(gas, 0, 1, style.VERMILION, linewidth=1, transform=axis.get_xaxis_transform(), label="Blood gas")
        axis.set_ylabel(style.plain(name))
        axis.use_sticky_edges = False
    legend(axes[0])
    time.label(axes[-1])
    return figure
