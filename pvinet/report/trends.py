"""The whole recording at a glance: trends, effort, a timeline of findings, and mechanics. None needs the signals."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from pvinet import style
from pvinet.report import words
from pvinet.report.excerpts import Span
from pvinet.report.findings import ranked
from pvinet.report.waveforms import spans_of, tempo
from pvinet.tables import STRENGTH, Scored
from rulebased.labels import INTERACTIONS, KINDS, LEFT_OUT

_ROUND_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MOST_BINS, _MOST_TICKS, _PIXELS = 150, 10, 500
_TRACK = "#F3F5F7"
# A newborn's bin holds about ten breaths at least; multiplied by the population's tempo.
_SHORTEST_BIN_S = 10
# The same for every figure here, so that their times line up on a page.
_LEFT_IN, _RIGHT_IN = 1.75, 1.0
_CAUSES = {
    "artefact": "Left out: artefact",
    "gap": "Left out: no signal",
    "hfov": "Left out: HFOV",
    "excluded": "Left out: excluded",
}
_PRIORITY_COLOURS = {"high": style.VERMILION, "medium": style.ORANGE, "low": style.SKY}


@dataclass(frozen=True, eq=False)
class Binned:
    """The scored breaths of a span, in equal bins of time."""

    result: Scored
    span: Span
    width_s: float
    edges_s: np.ndarray
    breaths: pd.DataFrame
    bins: np.ndarray

    def count(self, chosen: pd.Series | None = None) -> np.ndarray:
        weights = None if chosen is None else chosen.to_numpy(float)
        return np.bincount(self.bins, weights, len(self.edges_s) - 1)

    def centiles(self, values: pd.Series) -> np.ndarray:
        """The 10th, 50th and 90th centile of each bin; NaN where it has no value."""
        found = np.full((3, len(self.edges_s) - 1), np.nan)
        for index, part in enumerate(np.split(values.to_numpy(float), np.cumsum(self.count())[:-1])):
            if len(part := np.sort(part[np.isfinite(part)])):
                found[:, index] = np.interp(np.array([0.1, 0.5, 0.9]) * (len(part) - 1), np.arange(len(part)), part)
        return found


def in_bins(result: Scored, span: Span) -> Binned:
    """Bins of a round length, the last of which takes in a short remainder."""
    length_s = span[1] - span[0]
    width_s = _round_step(max(length_s / _MOST_BINS, _SHORTEST_BIN_S * tempo(result)))
    edges_s = np.append(span[0] + width_s * np.arange(max(round(length_s / width_s), 1)), span[1])
    breaths = result.breaths
    breaths = breaths[(breaths["artefact"] == 0) & breaths["start_s"].between(*span, inclusive="left")]
    return Binned(result, span, width_s, edges_s, breaths, np.searchsorted(edges_s, breaths["start_s"], "right") - 1)


def plot_trends(binned: Binned) -> Figure:
    """Rate by kind of breath, pressures, volume, leak and the asynchrony index."""
    figure, axes = _panels(binned, 5)
    breaths, weight_kg = binned.breaths, binned.result.summary["options"]["weight_kg"]
    inflation = breaths["kind"] != "unassisted"
    _stack_rates(axes[0], binned)
    style.name_panel(figure, axes[0], "Breaths", "per minute")
    _band(axes[1], binned, breaths["pip_mbar"].where(inflation), style.PRESSURE)
    _band(axes[1], binned, breaths["peep_mbar"], style.SKY)
    _key(axes[1], {"PIP": style.PRESSURE, "PEEP": style.SKY})
    style.name_panel(figure, axes[1], "Pressure", "mbar")
    _band(axes[2], binned, breaths["vte_ml"].where(inflation) / (weight_kg or 1), style.VOLUME)
    style.name_panel(figure, axes[2], "Expired volume", "mL/kg" if weight_kg else "mL")
    _band(axes[3], binned, breaths["leak_percent"].where(inflation), style.MUTED, at_least=20)
    style.name_panel(figure, axes[3], "Leak", "%")
    index = 100 * _share(binned.count(inflation & is_asynchronous(breaths)), binned.count(inflation))
    _fill(axes[4], binned, 0 * index, index, style.EFFORT, 0.15)
    _line(axes[4], binned, index, style.EFFORT)
    axes[4].set(ylim=(0, 104), yticks=(0, 50, 100))
    style.name_panel(figure, axes[4], "Asynchrony", "% of inflations")
    return figure


def is_asynchronous(breaths: pd.DataFrame) -> pd.Series:
    """Whether each breath has any of the interactions that the asynchrony index counts."""
    return breaths[list(INTERACTIONS)].any(axis=1)


def has_strength(result: Scored) -> bool:
    """Results of pvinet's first release lack the columns of effort."""
    return set(STRENGTH) <= set(result.breaths.columns)


def plot_effort(binned: Binned) -> Figure:
    """How hard the patient worked, and the volume of stacked inflations if there were any."""
    breaths, weight_kg = binned.breaths, binned.result.summary["options"]["weight_kg"]
    peak, product, stacked = (breaths[name] for name in STRENGTH)
    figure, axes = _panels(binned, 3 if (stacked > 0).any() else 2)
    _band(axes[0], binned, peak.where(peak > 0), style.EFFORT, at_least=1)
    style.name_panel(figure, axes[0], "Peak of efforts", "mbar, estimated")
    minutes = binned.count((breaths["end_s"] - breaths["start_s"]).where(product.notna(), 0)) / 60
    per_minute = _share(binned.count(product.fillna(0)), minutes)
    _fill(axes[1], binned, 0 * per_minute, per_minute, style.EFFORT, 0.15)
    _line(axes[1], binned, per_minute, style.EFFORT)
    axes[1].set_ylim(0, 1.1 * np.nanmax([*per_minute, 1]))
    style.name_panel(figure, axes[1], "Pressure × time", "mbar·s per minute")
    if len(axes) > 2:
        single = breaths["vti_ml"].where((breaths["kind"] != "unassisted") & (breaths["multiple_trigger"] == 0))
        _band(axes[2], binned, stacked.where(stacked > 0) / (weight_kg or 1), style.VERMILION)
        _band(axes[2], binned, single / (weight_kg or 1), style.VOLUME)
        _key(axes[2], {"stacked": style.VERMILION, "single": style.VOLUME})
        style.name_panel(figure, axes[2], "Inspired volume", "mL/kg" if weight_kg else "mL")
    return figure


def plot_mechanics(binned: Binned) -> Figure:
    """Elastance and resistance of the breaths that could be fitted."""
    figure, axes = _panels(binned, 2)
    _band(axes[0], binned, binned.breaths["elastance_mbar_per_ml"], style.BLUE)
    style.name_panel(figure, axes[0], "Elastance", "mbar/mL")
    _band(axes[1], binned, binned.breaths["resistance_mbar_s_per_l"], style.GREEN)
    style.name_panel(figure, axes[1], "Resistance", "mbar·s/L")
    return figure


def plot_timeline(binned: Binned) -> Figure:
    """A row for each interaction, darker where it is commoner; then one for each alarm and each cause of exclusion."""
    result, summary = binned.result, binned.result.summary
    labels = [label for label in ranked(summary) if binned.breaths[label].any()]
    alarms = list(dict.fromkeys(result.alarms["label"]))
    exclusions = [label for label in LEFT_OUT if summary["excluded_s"].get(label)]
    names = [*map(words.title, labels), *map(words.title, alarms), *(_CAUSES[label] for label in exclusions)]
    rows = max(len(names), 1)
    figure, (axis,) = style.fixed_figure((10, 0.55 + 0.24 * rows), (_LEFT_IN, _RIGHT_IN, 0.5, 0.05))
    for row, name in enumerate(names or ["Nothing found"]):
        axis.axhspan(row + 0.12, row + 0.88, color=_TRACK, linewidth=0, zorder=0)
        height = 1 - (0.05 + 0.24 * (row + 0.5)) / figure.get_figheight()
        figure.text(0.004, height, style.plain(name), fontsize=9, color=style.INK, va="center")

    def remark(row: int, text: str) -> None:
        axis.text(
            1.01, row + 0.5, text, transform=axis.get_yaxis_transform(), fontsize=8, color=style.MUTED, va="center"
        )

    for row, label in enumerate(labels):
        share = np.nan_to_num(_share(binned.count(binned.breaths[label]), binned.count()))
        _strip(axis, binned.edges_s, row, share / share.max(), style.interaction_colour(label))
        remark(row, f"up to {words.percent(max(100 * share.max(), 0.1))}")
    for row, label in enumerate(alarms, len(labels)):
        own = result.alarms[result.alarms["label"] == label]
        for priority, colour in reversed(_PRIORITY_COLOURS.items()):
            _bars(axis, binned, row, spans_of(own[own["priority"] == priority], label), colour)
        remark(row, words.count(len(own), "alarm"))
    for row, label in enumerate(exclusions, len(labels) + len(alarms)):
        edges_s = np.linspace(*binned.span, _PIXELS + 1)
        _strip(axis, edges_s, row, _covered_s(spans_of(result.events, label), edges_s) / np.diff(edges_s), style.MUTED)
        remark(row, words.duration(summary["excluded_s"][label]))
    axis.set(ylim=(rows, 0), yticks=[])
    _time_axis(axis, binned)
    return figure


def _strip(axis: Axes, edges_s: np.ndarray, row: int, strength: np.ndarray, colour: str) -> None:
    """Bins tinted by a strength from 0 to 1. The faintest still shows, and edges in the same tint leave no seams."""
    shown = strength > 1e-6
    tint = 0.08 + 0.92 * strength[shown, None].clip(max=1)
    colours = tint * to_rgb(colour) + (1 - tint) * to_rgb(_TRACK)
    bars = np.column_stack([edges_s[:-1], np.diff(edges_s)])[shown]
    axis.broken_barh(bars.tolist(), (row + 0.13, 0.74), color=colours, linewidth=0.5)


def _covered_s(spans: np.ndarray, edges_s: np.ndarray) -> np.ndarray:
    """How much of each bin the spans cover."""
    so_far_s = [(np.minimum(spans[:, 1], edge) - spans[:, 0]).clip(0).sum() for edge in edges_s]
    return np.diff(so_far_s)


def _bars(axis: Axes, binned: Binned, row: int, spans: np.ndarray, colour: str) -> None:
    """Spans, merged where a page could not tell them apart, and widened until it can show them."""
    if len(spans):
        least_s = (binned.span[1] - binned.span[0]) / _PIXELS
        starts = spans[:, 0]
        ends = np.maximum.accumulate(np.fmax(spans[:, 1], starts + least_s))
        first = np.flatnonzero(np.append(True, starts[1:] > ends[:-1]))
        last = np.append(first[1:] - 1, len(starts) - 1)
        bars = np.column_stack([starts[first], ends[last] - starts[first]])
        axis.broken_barh(bars.tolist(), (row + 0.12, 0.76), facecolor=colour, linewidth=0)


def _panels(binned: Binned, rows: int) -> tuple[Figure, list[Axes]]:
    figure, axes = style.fixed_figure((10, 0.6 + 0.98 * rows), (_LEFT_IN, _RIGHT_IN, 0.5, 0.1), rows, hspace=0.22)
    for axis in axes[:-1]:
        axis.set_xlim(binned.span)
        axis.xaxis.set_visible(False)
    _time_axis(axes[-1], binned)
    return figure, axes


def _stack_rates(axis: Axes, binned: Binned) -> None:
    edges_s, left_out = binned.edges_s, spans_of(binned.result.events, *LEFT_OUT)
    scored_s = np.diff(edges_s) - _covered_s(left_out, edges_s)
    # A rate from a sliver of a bin would be noise.
    minutes = np.where(scored_s > np.diff(edges_s) / 4, scored_s / 60, np.nan)
    low = 0 * minutes
    for kind in KINDS:
        high = low + binned.count(binned.breaths["kind"] == kind) / minutes
        _fill(axis, binned, low, high, style.KIND_COLOURS[kind], 0.8)
        low = high
    axis.set_ylim(0, 1.1 * np.nanmax([*low, 1]))
    present = set(binned.breaths["kind"].unique())
    _key(axis, {kind: style.KIND_COLOURS[kind] for kind in reversed(KINDS) if kind in present})


def _band(axis: Axes, binned: Binned, values: pd.Series, colour: str, at_least: float = 0) -> None:
    low, median, high = binned.centiles(values)
    _fill(axis, binned, low, high, colour, 0.2)
    _line(axis, binned, median, colour)
    # The axis follows the medians and the usual band: one wild bin must not flatten the rest.
    usual = np.median(high[np.isfinite(high)]) if np.isfinite(high).any() else 0
    top = np.nanmax([*np.fmin(high, 2 * np.nanmax([*median, usual, 0])), at_least]) * 1.1
    axis.set_ylim(np.nanmin([*median, 0]), max(top, axis.get_ylim()[1] if len(axis.lines) > 1 else 0) or 1)


def _fill(axis: Axes, binned: Binned, low: np.ndarray, high: np.ndarray, colour: str, alpha: float) -> None:
    steps = binned.edges_s.repeat(2)[1:-1]
    axis.fill_between(steps, low.repeat(2), high.repeat(2), color=colour, alpha=alpha, linewidth=0)


def _line(axis: Axes, binned: Binned, values: np.ndarray, colour: str) -> None:
    axis.plot(binned.edges_s.repeat(2)[1:-1], values.repeat(2), color=colour, linewidth=1.2)


def _key(axis: Axes, colours: dict[str, str]) -> None:
    for index, (name, colour) in enumerate(colours.items()):
        place = {"y": 0.8 - 0.24 * index, "transform": axis.transAxes, "va": "center", "fontsize": 8}
        axis.text(1.01, s="■", color=colour, **place)  # type: ignore[arg-type]
        axis.text(1.028, s=name, color=style.MUTED, **place)  # type: ignore[arg-type]


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def _round_step(least_s: float) -> float:
    return next((step for step in _ROUND_S if step >= least_s), np.ceil(least_s / _ROUND_S[-1]) * _ROUND_S[-1])


def _time_axis(axis: Axes, binned: Binned) -> None:
    """Round clock times if the recording has a clock and is long enough for minutes, else time from the start."""
    (first_s, last_s), start = binned.span, words.start_time(binned.result)
    step_s = _round_step((last_s - first_s) / _MOST_TICKS)
    clock = start if step_s >= 60 else None
    offset_s = (clock - clock.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds() if clock else 0
    ticks = np.arange(np.ceil((first_s + offset_s) / step_s), (last_s + offset_s) // step_s + 1) * step_s - offset_s
    if clock:
        times = [clock + timedelta(seconds=tick + 0.5) for tick in ticks]
        new_day = [index == 0 or time.date() != times[index - 1].date() for index, time in enumerate(times)]
        labels = [f"{time:%H:%M}\n" + f"{time.day} {time:%b}" * new for time, new in zip(times, new_day, strict=True)]
    else:
        unit, unit_s = ("Hours", 3600) if step_s >= 3600 else ("Minutes", 60) if step_s >= 60 else ("Seconds", 1)
        labels = [f"{tick / unit_s:g}" for tick in ticks]
        axis.set_xlabel(f"{unit} from the start")
    axis.set_xticks(ticks, labels)
    axis.set_xlim(binned.span)
