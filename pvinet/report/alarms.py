"""The alarms that a report lists, each with the signal that raised it."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvinet import style
from pvinet.report import waveforms
from pvinet.report.excerpts import Excerpts, Span
from pvinet.tables import Scored

Alarm = dict[Any, Any]

_MOST_ALARMS = 15
_PRIORITIES = ("high", "medium", "low")
# For newborns; multiplied by the population's tempo. An alarm that waited longer than the first is shown in two parts.
_WHOLE_S, _MARGIN_S, _PART_S = 13, 4, 8
# A trend may have begun a little before the time over which it was measured.
_BEFORE_SHARE = 0.3


def gravest(alarms: pd.DataFrame) -> list[Alarm]:
    """In order of time, the gravest and longest of each kind, so that one frequent alarm does not hide the others."""
    ranks = alarms.assign(rank=alarms["priority"].map(_PRIORITIES.index), length_s=alarms["end_s"] - alarms["start_s"])
    ranks = ranks.sort_values(["rank", "length_s"], ascending=[True, False])
    turn = ranks.groupby("label").cumcount().sort_values(kind="stable")
    return ranks.loc[turn.index[:_MOST_ALARMS]].sort_values("start_s").to_dict("records")


def spans_to_show(result: Scored, alarm: Alarm) -> list[Span]:
    """From before an alarm's condition until it was raised; or, if that is long, some breaths at either end."""
    tempo, start_s, raised_s = waveforms.tempo(result), alarm["start_s"], alarm["raised_s"]
    margin_s, part_s, last_s = _MARGIN_S * tempo, _PART_S * tempo, max(result.summary["duration_s"], raised_s)
    if raised_s - start_s <= max(_WHOLE_S * tempo, 2 * part_s - start_s):
        return [(max(start_s - margin_s, 0), min(raised_s + margin_s, last_s))]
    first_s = max(start_s - _BEFORE_SHARE * (raised_s - start_s) - part_s, 0)
    return [(first_s, first_s + part_s), (raised_s - 0.9 * part_s, raised_s + 0.1 * part_s)]


def plot_alarm(result: Scored, alarm: Alarm, excerpts: Excerpts) -> Figure:
    """Pressure and flow, tinted while the condition holds, with the detected efforts as bars under the flow."""
    spans = spans_to_show(result, alarm)
    grid = {"hspace": 0.16, "wspace": 0.04}
    figure, axes = style.fixed_figure((10, 2.15), (1.35, 0.3, 0.4, 0.22), 2, len(spans), **grid)
    tops, bottoms = axes[: len(spans)], axes[len(spans) :]
    for span, top, bottom in zip(spans, tops, bottoms, strict=True):
        excerpt = excerpts[span]
        for axis, signal, colour in ((top, excerpt.pressure, style.PRESSURE), (bottom, excerpt.flow, style.FLOW)):
            if span != spans[0]:
                axis.sharey(tops[0] if axis is top else bottoms[0])
                axis.tick_params(labelleft=False)
            axis.plot(excerpt.time_s, signal, color=colour, linewidth=1.1)
            axis.axhline(0, color="#AAB3BC", linewidth=0.7, zorder=1)
            axis.axvspan(alarm["start_s"], alarm["end_s"], color=style.ORANGE, alpha=0.12, linewidth=0)
            axis.axvline(alarm["raised_s"], color=style.INK, linewidth=1)
            axis.set_xlim(span)
        bottom.margins(y=0.14)
        efforts = waveforms.spans_of(waveforms.events_in(result, span), "effort")
        waveforms.shade(bottom, efforts, style.EFFORT, 1, (0, 0.05))
        bottom.xaxis.set_major_locator(MaxNLocator(10 // len(spans), steps=[1, 2, 5, 10]))
        bottom.ticklabel_format(axis="x", useOffset=False, style="plain")
        top.xaxis.set_visible(False)
        top.spines["bottom"].set_visible(False)

    above: dict[str, Any] = {
        "fontsize": 9,
        "color": style.INK,
        "va": "bottom",
        "transform": tops[-1].get_xaxis_transform(),
    }
    tops[-1].text(alarm["raised_s"], 1.02, "Raised", ha="center", **above)
    if len(spans) > 1:
        when = "Before" if spans[0][1] <= alarm["start_s"] else "At the start"
        above["transform"] = tops[0].transAxes
        tops[0].text(0, 1.02, when, **above)
    figure.text(0.55, 0.02, "Seconds from the start of the recording", fontsize=9, color=style.MUTED, ha="center")
    style.name_panel(figure, tops[0], "Pressure", "mbar")
    style.name_panel(figure, bottoms[0], "Flow", "L/min")
    return figure
