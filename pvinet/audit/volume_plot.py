"""The plot of the audit of volume guarantee."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvinet import style
from pvinet.audit.presenting import TimeAxis, legend


def plot_volume(used: pd.DataFrame, by_leak: pd.DataFrame) -> Figure:
    """Volume, pressures and leak over time; below them, volume by leak."""
    figure, axes = style.new_figure(3 + bool(len(by_leak)), title="Volume guarantee")
    volume, pressure, leak = axes[:3]
    time = TimeAxis(used["time_s"].iloc[0], used["time_s"].iloc[-1] + used["duration_s"].iloc[-1])
    time.trend(volume, used, "volume_ml", style.VOLUME, "Delivered (median, quartiles)")
    time.trend(volume, used, "set_vt_target_ml", style.BLACK, "Target", dashed=True)
    time.trend(pressure, used, "pip_mbar", style.PRESSURE, "PIP")
    time.trend(pressure, used, "peep_mbar", style.GREY, "PEEP")
    time.trend(pressure, used, "set_pmax_mbar", style.BLACK, "Pmax", dashed=True)
    time.trend(leak, used, "leak_percent", style.ORANGE, "")
    for axis, name in ((volume, "Volume (mL)"), (pressure, "Pressure (mbar)"), (leak, "Leak (%)")):
        time.label(axis)
        axis.set(ylabel=name, ylim=(0, 1.1 * axis.get_ylim()[1]))
        legend(axis)
    volume.set_xlabel("")
    pressure.set_xlabel("")
    if len(by_leak):
        _plot_by_leak(axes[3], by_leak)
    return figure


def _plot_by_leak(axis: Axes, table: pd.DataFrame) -> None:
    middle, median = (table["leak_from_percent"] + table["leak_to_percent"]) / 2, table["median_percent_of_target"]
    spread = (median - table["q1_percent_of_target"], table["q3_percent_of_target"] - median)
    axis.axhline(100, color=style.BLACK, linestyle="--", linewidth=1)
    axis.errorbar(middle, median, spread, fmt="o", color=style.VOLUME, capsize=3)
    axis.set(xlim=(0, 100), xticks=range(0, 101, 10), xlabel="Leak (%)", ylabel="Volume (% of target)")
    axis.set_ylim(0, 1.25 * axis.get_ylim()[1])
    for at, readings in zip(middle, table["readings"], strict=True):
        axis.text(at, 0.9, f"n = {readings:,}", transform=axis.get_xaxis_transform(), ha="center", fontsize=8)
