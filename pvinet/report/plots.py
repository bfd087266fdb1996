"""The report's figures, one at a time, for `Result.plot`."""

import math
from numbers import Real

from matplotlib.figure import Figure

from pvinet.errors import PvinetError
from pvinet.options import check_choice
from pvinet.report import examples, loops, trends, waveforms, words
from pvinet.report.excerpts import Span, recording_of, take_excerpts
from pvinet.tables import Scored

_OVERVIEWS = {
    "trends": trends.plot_trends,
    "effort": trends.plot_effort,
    "timeline": trends.plot_timeline,
    "mechanics": trends.plot_mechanics,
}
# Beyond this, breaths are narrower than a pixel.
_LONGEST_WAVEFORMS_S = 3600


def plot_result(result: Scored, kind: str, start_s: float | None, duration_s: float | None) -> Figure:
    """`waveforms`, `trends`, `effort`, `timeline`, `loops`, `mechanics`, or an interaction for its best example."""
    check_choice("plot", kind, ("waveforms", *_OVERVIEWS, "loops", *result.summary["interactions"]))
    if kind == "waveforms":
        return _waveforms(
            result, _span(result, start_s, waveforms.shown_s(result) if duration_s is None else duration_s)
        )
    span = _span(result, start_s, duration_s)
    if kind == "effort" and not trends.has_strength(result):
        raise PvinetError("This result is from a pvinet that did not measure efforts. Score the recording again.")
    if kind in _OVERVIEWS:
        return _OVERVIEWS[kind](trends.in_bins(result, span))
    breaths = result.breaths[result.breaths["start_s"].between(*span, inclusive="left")]
    if kind == "loops":
        if not (samples := loops.sample_breaths(breaths)):
            raise PvinetError(f"No breath was scored from {span[0]:g} to {span[1]:g} s, so there are no loops to draw.")
        return loops.plot_loops(samples, take_excerpts(recording_of(result), loops.spans_to_read(samples)))
    chosen = examples.candidates(Scored(breaths, result.events, result.alarms, result.summary), kind)
    if not chosen:
        raise PvinetError(f"No {words.name(kind)} was found from {span[0]:g} to {span[1]:g} s. Plot the 'timeline'.")
    excerpts = take_excerpts(recording_of(result), [examples.span_to_read(result, breath) for breath in chosen])
    best = examples.clearest(result, kind, chosen, excerpts)[0]
    return examples.plot_example(result, best, waveforms.scorer_of(result))


def _waveforms(result: Scored, span: Span) -> Figure:
    if span[1] - span[0] > _LONGEST_WAVEFORMS_S:
        raise PvinetError(f"Waveforms are drawn for at most {_LONGEST_WAVEFORMS_S} s. For longer, plot the 'trends'.")
    (excerpt,) = take_excerpts(recording_of(result), [waveforms.with_context(span)]).values()
    effort = waveforms.estimate_effort(result, excerpt, waveforms.scorer_of(result))
    return waveforms.plot_waveforms(result, span, excerpt, effort)


def _span(result: Scored, start_s: float | None, duration_s: float | None) -> Span:
    """The part of the scored period that was asked for, cut short at its end."""
    (first_s, last_s), noun = words.chosen_span(result.summary), words.chosen_noun(result.summary)
    start_s, duration_s = first_s if start_s is None else start_s, math.inf if duration_s is None else duration_s
    if not (isinstance(start_s, Real) and first_s <= start_s < last_s):
        raise PvinetError(
            f"start_s={start_s!r} is outside the {noun}. Give seconds from {first_s:g} to under {last_s:g}."
        )
    if not (isinstance(duration_s, Real) and duration_s > 0):
        raise PvinetError(f"duration_s={duration_s!r} is not a length of time. Give seconds above 0.")
    return float(start_s), float(min(start_s + duration_s, last_s))
