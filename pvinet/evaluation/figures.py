"""The gallery of worst errors, and the plot of calibration."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvinet import style
from pvinet.annotated_set import Entry
from pvinet.evaluation.comparison import Comparison
from pvinet.evaluation.scores import Evaluation
from pvinet.io import open_recording
from pvinet.options import ReadOptions
from pvinet.recording import Recording
from rulebased.cycles import TEMPO
from rulebased.labels import KEY_POINTS, RATE_HZ

_PANELS, _PER_ROW = 12, 3
# Shown before and after an error, for newborns.
_CONTEXT_S, _LONGEST_S = 1.5, 4.0


def list_errors(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """Every miss and false finding, the surest first. `entry` is the place of its recording among the comparisons."""
    parts = []
    for entry, comparison in enumerate(comparisons):
        for label, outcomes in comparison.outcomes.items():
            wrong = outcomes.where(outcomes.true != outcomes.found)
            kinds = np.where(wrong.true, "missed", "false").tolist()
            rows = zip(wrong.span_s.tolist(), kinds, wrong.probability.tolist(), strict=True)
            parts += [(entry, *span, label, kind, probability) for span, kind, probability in rows]
    errors = pd.DataFrame(parts, columns=["entry", "start_s", "end_s", "label", "error", "probability"])
    place = pd.MultiIndex.from_frame(errors[["entry", "start_s", "end_s", "error"]])
    # Tells a wrong class from a right one in a cycle whose start is off.
    errors["cycle_unmatched"] = place.isin(place[errors["label"] == "breath"]).astype(int)
    sureness = np.abs((errors["error"] == "missed") - errors["probability"].astype(float)).fillna(0.5)
    return errors.iloc[np.argsort(-sureness.to_numpy(), kind="stable")]


def worst_errors(errors: pd.DataFrame) -> pd.DataFrame:
    """The surest errors, taken in turn from each class and kind of error, and from different recordings first."""
    # A missed cycle also misses its twelve key points.
    rest = errors[~errors["label"].isin(KEY_POINTS)]
    rest = rest.iloc[np.argsort(rest.groupby(["label", "error", "entry"]).cumcount().to_numpy(), kind="stable")]
    groups = rest.groupby(["label", "error"])
    turn = np.lexsort((-groups["entry"].transform("size").to_numpy(), groups.cumcount().to_numpy()))
    return rest.iloc[turn].drop_duplicates(["entry", "start_s"]).head(_PANELS)


def gallery(errors: pd.DataFrame, entries: Sequence[Entry], reading: ReadOptions, caption: str) -> Figure:
    """Pressure and flow around each error, with the labelled rows of its class as bars above."""
    if errors.empty:
        return _notice("No errors to show", caption)
    rows, columns = math.ceil(len(errors) / _PER_ROW), min(len(errors), _PER_ROW)
    figure, axes = style.new_figure(2 * rows, columns, size_in=(13, 1.2 + 2.9 * rows), title="Worst errors")
    _caption(figure, f"Shaded: where the error is. Black bars: labelled rows of that class. {caption}")
    upper = [index + index // columns * columns for index in range(rows * columns)]
    for index in upper[len(errors) :]:
        axes[index].remove()
        axes[index + columns].remove()
    for number, own in errors.assign(panel=upper[: len(errors)]).groupby("entry"):
        entry = entries[int(str(number))]
        context_s, longest_s = _CONTEXT_S * TEMPO[entry.population], _LONGEST_S * TEMPO[entry.population]
        ends_s = np.minimum(own["end_s"], own["start_s"] + longest_s)
        windows = np.rint(np.column_stack([own["start_s"] - context_s, ends_s + context_s]) * RATE_HZ).astype(int)
        excerpts, truth = _excerpts(open_recording(entry.recording, reading), windows), entry.read_annotations()
        for error, excerpt in zip(own.itertuples(), excerpts, strict=True):
            _panel(axes[error.panel], axes[error.panel + columns], error, excerpt, truth, entry.recording.name)
    return figure


def calibration_figure(evaluation: Evaluation, caption: str) -> Figure:
    """Per class, the share of cycles that have it against the probability that the detector gave."""
    errors = evaluation.calibration_error()
    if not errors:
        return _notice("Calibration needs a class of cycles that was labelled exhaustively", caption)
    rows, columns = math.ceil(len(errors) / 5), min(len(errors), 5)
    size_in = (max(2.6 * columns, 6), 1.3 + 2.6 * rows)
    figure, axes = style.new_figure(rows, columns, size_in=size_in, title="Calibration")
    _caption(figure, f"Larger dots hold more cycles. {caption}")
    for axis, (label, error) in zip(axes, errors.items(), strict=False):
        bins = evaluation.calibration[evaluation.calibration["label"] == label]
        axis.plot([0, 1], [0, 1], ":", color=style.GREY)
        axis.scatter(bins["probability"], bins["share"], s=6 + 22 * np.log10(bins["cycles"]), clip_on=False)
        axis.set_title(f"{label}\nmean gap {error:.3f}", fontsize=9, pad=10)
        axis.set(xlim=(0, 1), ylim=(0, 1), xlabel="Probability given", ylabel="Share that is true", aspect="equal")
    for axis in axes[len(errors) :]:
        axis.remove()
    return figure


def _excerpts(recording: Recording, windows: np.ndarray) -> list[np.ndarray]:
    """Time, pressure and flow of each window of samples, in one pass that holds no more than a chunk."""
    excerpts = [np.full((3, end - start), np.nan) for start, end in windows]
    for excerpt, (start, end) in zip(excerpts, windows, strict=True):
        excerpt[0] = np.arange(start, end) / RATE_HZ
    for chunk in recording.chunks():
        for excerpt, (start, end) in zip(excerpts, windows, strict=True):
            at = np.arange(max(start, chunk.start), min(end, chunk.start + len(chunk.flow)))
            excerpt[1:, at - start] = chunk.pressure[at - chunk.start], chunk.flow[at - chunk.start]
        if chunk.start > windows.max():
            break
    return excerpts


def _panel(upper: Axes, lower: Axes, error: Any, excerpt: np.ndarray, truth: pd.DataFrame, name: str) -> None:
    time_s, pressure, flow = excerpt
    probability = f", p = {error.probability:.2f}" if math.isfinite(error.probability) else ""
    cause = " (cycle unmatched)" if error.cycle_unmatched and error.label != "breath" else ""
    title = f"{error.error.capitalize()}: {error.label}{probability}{cause}\n{style.plain(name[-45:])}"
    upper.set_title(title, fontsize=9, loc="left")
    colour = style.VERMILION if error.error == "missed" else style.ORANGE
    for axis, values, unit, line in ((upper, pressure, "mbar", style.PRESSURE), (lower, flow, "L/min", style.FLOW)):
        axis.plot(time_s, values, color=line, linewidth=1)
        axis.axvspan(error.start_s, max(error.end_s, error.start_s + 0.02), color=colour, alpha=0.18, linewidth=0)
        axis.set(xlim=(time_s[0], time_s[-1]), ylabel=unit)
        axis.ticklabel_format(useOffset=False)
    upper.margins(y=0.15)
    upper.tick_params(labelbottom=False)
    lower.axhline(0, color=style.GREY, linewidth=0.6)
    lower.set_xlabel("s", fontsize=9, labelpad=0)
    near = truth[(truth["label"] == error.label) & (truth["end_s"] >= time_s[0]) & (truth["start_s"] <= time_s[-1])]
    for row in near.itertuples():
        upper.plot([row.start_s, row.end_s], [0.96, 0.96], "k|-", transform=upper.get_xaxis_transform())


def _caption(figure: Figure, caption: str) -> None:
    lines = textwrap.wrap(caption, round(13 * figure.get_figwidth()), max_lines=4)
    figure.supxlabel(style.plain("\n".join(lines)), x=0.01, horizontalalignment="left", fontsize=9)


def _notice(title: str, caption: str) -> Figure:
    figure, (axis,) = style.new_figure(size_in=(8, 1.4), title=title)
    axis.remove()
    _caption(figure, caption)
    return figure
