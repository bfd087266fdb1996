"""The windows before blood gases for readers: their table, what it says, and its plot."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvinet import style
from pvinet.audit.gases import LEFT_OUT_S, STATISTICS, aggregate_before, parameter_series, read_gases
from pvinet.audit.presenting import AuditPart, TimeAxis, counted, legend
from pvinet.audit.ventilation import Ventilation
from pvinet.physiology.analysis import Analysis

_USUAL_PARAMETERS = (
    *("volume_ml", "inflating_mbar", "mv_l_min", "volume_ml_per_kg", "mv_l_min_per_kg", "pip_mbar", "peep_mbar"),
    *("map_mbar", "rr_per_min", "leak_percent", "fio2_percent", "amplitude_mbar", "vt_hf_ml", "dco2_ml2_s"),
    "dco2_ml2_s_per_kg2",
)
_WELL_COVERED_PERCENT = 50
_PLOTTED = 3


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
    series = {name: parameter_series(ventilation, name) for name in parameters or usual}
    seconds = aggregate_before(readings["time_s"], readings["duration_s"], gas_s, window_min)
    covered = (100 * seconds["count"] * seconds["mean"].fillna(0) / (60 * window_min)).clip(upper=100)
    added = {"start_s": gas_s - LEFT_OUT_S - 60 * window_min, "end_s": gas_s - LEFT_OUT_S, "covered_percent": covered}
    for name, values in series.items():
        found = aggregate_before(values["time_s"], values[name], gas_s, window_min)
        added |= {f"{name}_{statistic}": found[statistic] for statistic in STATISTICS}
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
        gas = end + LEFT_OUT_S / time.unit_s
        axis.vlines(gas, 0, 1, style.VERMILION, linewidth=1, transform=axis.get_xaxis_transform(), label="Blood gas")
        axis.set_ylabel(style.plain(name))
        axis.use_sticky_edges = False
    legend(axes[0])
    time.label(axes[-1])
    return figure
