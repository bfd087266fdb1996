"""The plot of the alarm audit."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvinet import style
from pvinet.audit.alarm_log import watched_column
from pvinet.audit.presenting import TimeAxis, legend
from pvinet.audit.ventilation import in_force
from pvinet.ventilator_log import VentilatorLog

_MOST_TYPES = 12
# The limits that staff choose, and that raised half of the thesis's alarms.
_PANELS = {"Minute volume\n(L/min)": ("mv_low_l_min", "mv_high_l_min"), "Rate\n(per min)": ("rr_high_per_min",)}


def plot_alarms(log: VentilatorLog, alarms: pd.DataFrame, own: pd.DataFrame | None, spans: np.ndarray) -> Figure:
    """Every alarm on a line for its type; below them, measurements between their limits."""
    lines = _lines(alarms, "", style.VERMILION) + ([] if own is None else _lines(own, "pvinet: ", style.BLUE))
    panels = {
        name: (column, limits)
        for name, limits in _PANELS.items()
        if (column := watched_column(log, limits[0])) and any(limit in log.alarm_limits for limit in limits)
    }
    heights = [0.6 + 0.28 * len(lines), *[1.6] * len(panels)]
    figure, axes = style.new_figure(
        len(heights),
        size_in=(10, 1 + sum(heights)),
        title="The ventilator's alarms",
        sharex=True,
        height_ratios=heights,
    )
    time = TimeAxis(spans[0, 0], spans[-1, 1])
    _plot_timeline(axes[0], lines, time)
    limits_set = in_force(log.alarm_limits, log.measurements["time_s"]).assign(time_s=log.measurements["time_s"])
    for axis, (name, (column, limits)) in zip(axes[1:], panels.items(), strict=True):
        time.trend(axis, log.measurements, column, style.GREEN, "Measured (median, quartiles)")
        for index, limit in enumerate(limit for limit in limits if limit in limits_set):
            time.trend(axis, limits_set, limit, style.BLACK, "" if index else "Alarm limit", dashed=True)
        axis.set(ylabel=name, ylim=(0, 1.1 * axis.get_ylim()[1]))
        legend(axis)
    for axis in axes:
        for start_s, end_s in zip(spans[:-1, 1], spans[1:, 0], strict=True):
            axis.axvspan(start_s / time.unit_s, end_s / time.unit_s, color=style.EXCLUDED, alpha=0.15, linewidth=0)
    time.label(axes[-1])
    return figure


def _lines(alarms: pd.DataFrame, prefix: str, colour: str) -> list[tuple[str, pd.DataFrame, str]]:
    started = alarms.dropna(subset="start_s")
    commonest = started["alarm"].value_counts().index[:_MOST_TYPES]
    groups = {name: started[started["alarm"] == name] for name in commonest}
    if len(others := started[~started["alarm"].isin(commonest)]):
        groups["Other types"] = others
    return [(f"{prefix}{_shortened(name)} ({len(rows):,})", rows, colour) for name, rows in groups.items()]


def _shortened(name: str) -> str:
    readable = "".join(character if character.isprintable() and character != "_" else " " for character in name)
    return style.plain(textwrap.shorten(readable, 40, placeholder="…"))


def _plot_timeline(axis: Axes, lines: list[tuple[str, pd.DataFrame, str]], time: TimeAxis) -> None:
    for row, (_, alarms, colour) in enumerate(lines):
        # One line with breaks is far smaller and quicker than a line for each of thousands of alarms.
        start, end = alarms[["start_s", "end_s"]].to_numpy(float).T / time.unit_s
        axis.plot(start.repeat(3), np.tile([row - 0.35, row + 0.35, np.nan], len(start)), color=colour, linewidth=0.8)
        lasting = np.column_stack([start, end, np.full(len(start), np.nan)]).ravel()
        axis.plot(lasting, np.full(len(lasting), row), color=colour, linewidth=6, solid_capstyle="butt")
    axis.set_yticks(range(len(lines)), [name for name, _, _ in lines])
    axis.set_ylim(max(len(lines), 1) - 0.4, -0.6)
    if not lines:
        axis.text(0.5, 0.5, "No alarms", transform=axis.transAxes, ha="center", va="center")
