"""Pressure and flow with the estimated effort drawn against the inflations."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvinet import style
from pvinet.errors import PvinetError
from pvinet.options import ScoreOptions
from pvinet.pipeline.cnn.heads import SAMPLES_PER_STEP, STEPS_PER_FRAME
from pvinet.pipeline.offline import muscle_pressure
from pvinet.pipeline.scorer import Scorer
from pvinet.report import words
from pvinet.report.excerpts import Excerpt, Span
from pvinet.tables import Scored
from rulebased.cycles import TEMPO
from rulebased.intervals import runs
from rulebased.labels import LEFT_OUT, RATE_HZ

# A detector needs some breaths to settle on a patient, and looks a little ahead.
_BEFORE_S, _AFTER_S = 25, 5
# For newborns; multiplied by the population's tempo.
_SHOWN_S = 12
# More names than this would overprint each other.
_MOST_NAMED = 40


def shown_s(result: Scored) -> float:
    """A length of signal that shows about a dozen breaths."""
    return _SHOWN_S * tempo(result)


def tempo(result: Scored) -> float:
    return TEMPO.get(result.summary["population"], 1)


def typical_span(result: Scored) -> Span:
    """Around the middle one of the scored breaths, or the middle of the recording if there is none."""
    starts = result.breaths["start_s"][result.breaths["artefact"] == 0]
    (first_s, last_s), length_s = words.chosen_span(result.summary), shown_s(result)
    middle_s = starts.iloc[len(starts) // 2] if len(starts) else (first_s + last_s) / 2
    start_s = max(min(int(middle_s - length_s / 2), last_s - length_s), first_s)
    return start_s, min(start_s + length_s, last_s)


def with_context(span: Span) -> Span:
    """What has to be read to estimate the effort in a span."""
    return max(span[0] - _BEFORE_S, 0), span[1] + _AFTER_S


def scorer_of(result: Scored) -> Scorer | None:
    """The detector that made a result, unless its model or thresholds are no longer to be had."""
    options = result.summary["options"]
    try:
        thresholds = options["thresholds"] and Path(options["thresholds"])
        scorer = Scorer(ScoreOptions(options["detector"], options["model"], thresholds=thresholds))
    except (PvinetError, OSError):
        return None
    return scorer if scorer.describe()["model"] == result.summary["model"] else None


def estimate_effort(result: Scored, excerpt: Excerpt, scorer: Scorer | None) -> np.ndarray:
    """Muscle pressure in mbar for each sample; NaN in excluded time, and everywhere without a scorer."""
    effort = np.full(len(excerpt.flow), np.nan)
    if scorer is None or not len(effort):
        return effort
    per_frame = STEPS_PER_FRAME * SAMPLES_PER_STEP[result.summary["population"]]
    for first, last in runs(np.isfinite(excerpt.pressure + excerpt.flow)):
        part = slice(first, last)
        found = muscle_pressure(excerpt.pressure[part], excerpt.flow[part], scorer, result.summary["population"])
        if len(found) == last - first:
            # The network gives one value a frame. A mean over a frame joins those by lines.
            padded = np.pad(found, per_frame // 2, "edge")
            effort[part] = np.convolve(padded, np.full(per_frame, 1 / per_frame), "valid")
    events = events_in(result, (excerpt.start / RATE_HZ, excerpt.time_s[-1]))
    for start_s, end_s in spans_of(events, *LEFT_OUT):
        effort[excerpt.within(start_s, end_s)] = np.nan
    return effort


def events_in(result: Scored, span: Span) -> pd.DataFrame:
    """The events that overlap a span."""
    events = result.events
    rows = np.flatnonzero((events["end_s"].to_numpy() > span[0]) & (events["start_s"].to_numpy() < span[1]))
    # Sliced first, because picking rows from an Arrow column of text copies all of it.
    return events.iloc[rows[0] : rows[-1] + 1].iloc[rows - rows[0]] if len(rows) else events.iloc[:0]


def spans_of(events: pd.DataFrame, *labels: str) -> np.ndarray:
    """Rows of start and end, in seconds."""
    chosen = events["label"].isin(labels).to_numpy()
    return np.column_stack([events[edge].to_numpy(float)[chosen] for edge in ("start_s", "end_s")])


def plot_waveforms(result: Scored, span: Span, excerpt: Excerpt, effort: np.ndarray) -> Figure:
    """A span of signal, with a row for each kind of interaction that it holds."""
    events = events_in(result, span)
    present = [label for label in (*result.summary["interactions"], *LEFT_OUT) if (events["label"] == label).any()]
    rows_in = 0.2 * len(present)
    figure, axes = style.fixed_figure(
        (10, 3.9 + rows_in), (1.35, 0.3, 0.45, 0.3 + rows_in), 3, hspace=0.14, height_ratios=(3, 3, 2)
    )
    draw_signals(figure, axes, events, span, excerpt, effort)
    axes[2].xaxis.set_major_locator(MaxNLocator(12 if span[1] < 10_000 else 7, steps=[1, 2, 5, 10]))
    axes[2].ticklabel_format(axis="x", useOffset=False, style="plain")
    axes[2].set_xlabel("Seconds from the start of the recording")
    box, row = axes[0].get_position(), 0.2 / figure.get_figheight()
    if present:
        strip = figure.add_axes(
            (box.x0, box.y1 + row, box.width, row * len(present)), xlim=span, ylim=(len(present), 0)
        )
        strip.set_axis_off()
        for index, label in enumerate(present):
            bars = [(start, end - start) for start, end in spans_of(events, label)]
            colour = style.EXCLUDED if label in LEFT_OUT else style.interaction_colour(label)
            strip.axhline(index + 0.5, color="#E9ECEF", linewidth=0.7, zorder=0)
            strip.broken_barh(bars, (index + 0.25, 0.5), color=colour, linewidth=0.5)
            height = box.y1 + row * (len(present) - index + 0.5)
            name = "Oscillation" if label == "hfov" else style.plain(words.title(label))
            figure.text(0.004, height, name, fontsize=9, color=style.INK, va="center")
    _name_kinds(axes[0], result.breaths, span)
    return figure


def draw_signals(
    figure: Figure,
    axes: list[Axes],
    events: pd.DataFrame,
    span: Span,
    excerpt: Excerpt,
    effort: np.ndarray,
    origin_s: float = 0,
) -> None:
    """Pressure, flow and effort on three axes, with the inflations shaded through all of them."""
    shown = excerpt.within(*span)
    time_s, effort = excerpt.time_s[shown] - origin_s, effort[shown]
    axes[0].plot(time_s, excerpt.pressure[shown], color=style.PRESSURE, linewidth=1.4)
    axes[1].plot(time_s, excerpt.flow[shown], color=style.FLOW, linewidth=1.4)
    axes[1].axhline(0, color="#AAB3BC", linewidth=0.7, zorder=1)
    efforts = spans_of(events, "effort") - origin_s
    estimated = np.isfinite(effort).any()
    if estimated:
        axes[2].plot(time_s, effort, color=style.EFFORT, linewidth=1.4)
        axes[2].update_datalim([(time_s[0], 0), (time_s[0], 2)])
        axes[2].margins(y=0.28)
        shade(axes[2], efforts, style.EFFORT, 1, (0, 0.09))
    else:
        axes[2].set_yticks([])
        shade(axes[2], efforts, style.EFFORT, 1, (0.35, 0.65))
    axes[0].update_datalim([(span[0] - origin_s, 0)])
    effort_unit = "mbar, est." if estimated else "detected" if len(efforts) else "none scored"
    names = (("Pressure", "mbar"), ("Flow", "L/min"), ("Effort", effort_unit))
    inflations, left_out = spans_of(events, "inflation") - origin_s, spans_of(events, *LEFT_OUT) - origin_s
    middles = inflations.mean(axis=1, keepdims=True)
    unread = ((left_out[:, 0] <= middles) & (middles < left_out[:, 1])).any(axis=1)
    for axis, (name, unit) in zip(axes, names, strict=True):
        shade(axis, inflations[~unread], style.INFLATION, 0.17)
        shade(axis, left_out, style.EXCLUDED, 0.2)
        axis.set_xlim(span[0] - origin_s, span[1] - origin_s)
        style.name_panel(figure, axis, name, unit)
    for axis in axes[:2]:
        axis.xaxis.set_visible(False)
        axis.spines["bottom"].set_visible(False)


def shade(axis: Axes, spans: np.ndarray, colour: str, alpha: float, heights: tuple[float, float] = (0, 1)) -> None:
    """Bands from each start to each end, between two shares of the axis's height."""
    if len(spans):
        low, high = heights
        corners = [[(start, low), (start, high), (end, high), (end, low)] for start, end in spans]
        look = {"facecolor": colour, "alpha": alpha, "linewidth": 0, "zorder": 0.8}
        axis.add_collection(PolyCollection(corners, transform=axis.get_xaxis_transform(), **look), autolim=False)  # type: ignore[arg-type]


def _name_kinds(axis: Axes, breaths: pd.DataFrame, span: Span) -> None:
    shown = breaths[breaths["start_s"].between(*span) & (breaths["artefact"] == 0)]
    if len(shown) <= _MOST_NAMED:
        for start_s, kind in zip(shown["pressure_rise_start_s"].fillna(shown["start_s"]), shown["kind"], strict=True):
            place = axis.get_xaxis_transform()
            axis.text(start_s, 1.02, kind[0].upper(), transform=place, fontsize=8, color=style.MUTED, va="bottom")
