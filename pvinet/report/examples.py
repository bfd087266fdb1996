"""The clearest examples of each interaction: choosing and drawing them."""

from dataclasses import dataclass
from itertools import islice, tee

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from pvinet import style
from pvinet.pipeline.scorer import Scorer
from pvinet.report import waveforms, words
from pvinet.report.evidence import Case, Evidence, evidence
from pvinet.report.excerpts import Excerpts, Span
from pvinet.tables import Scored

_SHOWN, _CANDIDATES = 2, 10
# A breath with one interaction teaches more than a slightly surer one with three.
_COST_OF_ANOTHER_LABEL = 0.03
# Among breaths that the detector is sure of, these show best where the delay is longest or the wave largest.
_SIZED, _SURE = ("late_trigger", "early_cycling", "late_cycling", "expiratory_work"), 0.9
# For newborns; multiplied by the population's tempo.
_HALF_WIDTH_S = 1.4


@dataclass(frozen=True, eq=False)
class Example:
    """A flagged breath with its sentence. `borne_out` is false if its own numbers do not show the interaction."""

    label: str
    case: Case
    span: Span
    evidence: Evidence
    borne_out: bool


def candidates(result: Scored, label: str) -> list[pd.Series]:
    """The breaths that the detector is surest of, each from another moment, the best first."""
    breaths = result.breaths
    rows = np.flatnonzero(breaths[label].to_numpy() == 1)
    if "detected" in breaths:  # what a labeller added has no evidence of the detector's to show
        rows = rows[[label in cell.split(";") for cell in breaths["detected"].iloc[rows]]]
    labels = sum(breaths[other].to_numpy()[rows] for other in result.summary["interactions"])
    clarity = breaths[f"p_{label}"].to_numpy()[rows] - _COST_OF_ANOTHER_LABEL * labels
    # Equally clear breaths are shuffled, or all would come from the first minutes.
    rows = rows[np.lexsort((np.random.default_rng(0).random(len(rows)), -clarity))]
    start_s = breaths["start_s"].to_numpy()
    chosen: list[pd.Series] = []
    while len(rows) and len(chosen) < _CANDIDATES:
        chosen.append(breaths.iloc[rows[0]])
        rows = rows[np.abs(start_s[rows] - start_s[rows[0]]) > 2 * _HALF_WIDTH_S * waveforms.tempo(result)]
    return chosen


def span_to_read(result: Scored, breath: pd.Series) -> Span:
    """The signal that an example of this breath may need."""
    margin_s = 2 * _HALF_WIDTH_S * waveforms.tempo(result)
    return waveforms.with_context((breath["start_s"] - margin_s, breath["end_s"] + margin_s))


def clearest(result: Scored, label: str, breaths: list[pd.Series], excerpts: Excerpts) -> list[Example]:
    """The first few candidates whose numbers bear the detector out, or else the first few."""
    examples, again = tee(_example(result, label, breath, excerpts) for breath in breaths)
    borne_out = list(islice((each for each in examples if each.borne_out), None if label in _SIZED else _SHOWN))
    if label in _SIZED:
        borne_out.sort(key=lambda example: (example.case.breath[f"p_{label}"] < _SURE, -example.evidence.size))
    return borne_out[:_SHOWN] or list(islice(again, _SHOWN))


def _example(result: Scored, label: str, breath: pd.Series, excerpts: Excerpts) -> Example:
    read = span_to_read(result, breath)
    events, cycle = waveforms.events_in(result, read), (breath["start_s"], breath["end_s"])
    own = waveforms.spans_of(events, label)
    overlap = np.minimum(own[:, 1], cycle[1]) - np.maximum(own[:, 0], cycle[0])
    marked = tuple(own[overlap.argmax()]) if (overlap > 0).any() else cycle
    case = Case(
        breath, marked, waveforms.spans_of(events, "inflation"), waveforms.spans_of(events, "effort"), excerpts[read]
    )
    found = evidence(label, case)
    unproven = "Flagged for the shape of the waveform alone. This breath's own numbers do not confirm it."
    shown = found or Evidence(unproven, marked)
    half_s = _HALF_WIDTH_S * waveforms.tempo(result)
    start_s = max(min(sum(shown.span) / 2 - half_s, result.summary["duration_s"] - 2 * half_s), 0)
    return Example(label, case, (start_s, start_s + 2 * half_s), shown, found is not None)


def plot_example(result: Scored, example: Example, scorer: Scorer | None) -> Figure:
    """A few breaths around an example, timed from the start of its cycle, with a frame round its evidence."""
    case, colour = example.case, style.interaction_colour(example.label)
    figure, axes = style.fixed_figure((4.9, 3.05), (1.05, 0.08, 0.4, 0.26), 3, hspace=0.12, height_ratios=(3, 3, 2.4))
    origin_s, effort = case.breath["start_s"], waveforms.estimate_effort(result, case.excerpt, scorer)
    events = waveforms.events_in(result, example.span)
    waveforms.draw_signals(figure, axes, events, example.span, case.excerpt, effort, origin_s)
    axes[2].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes[2].set_xlabel("Seconds", labelpad=1)

    (left, bottom), (right, top) = axes[2].get_position().p0, axes[0].get_position().p1
    first, last = np.interp(example.evidence.span, example.span, (left, right))
    frame = Rectangle((first, bottom), last - first, top - bottom + 0.01, fill=False, edgecolor=colour, linewidth=1.1)
    frame.set_linestyle((0, (3, 2)))
    figure.add_artist(frame)
    name = style.plain(words.name(example.label))
    figure.text(np.clip((first + last) / 2, 0.3, 0.86), top + 0.027, name, ha="center", fontsize=9, color=style.INK)
    return figure
