"""The report of one recording."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
from markupsafe import Markup

from pvinet import style
from pvinet.pipeline.scorer import Scorer
from pvinet.report import alarms, examples, findings, loops, sections, statistics, trends, waveforms, words
from pvinet.report.excerpts import Excerpts, Span, take_excerpts
from pvinet.report.forcing import ForcingWatch
from pvinet.report.html import svg, write_page
from pvinet.tables import Scored
from rulebased.labels import LEFT_OUT

__all__ = ["write_report"]

# One breath makes no trend.
_FEWEST_FOR_TRENDS = 10


def write_report(result: Scored, path: str | Path) -> None:
    """Write one HTML file that works offline and prints well. Without the result's recording it has no waveforms.

    >>> import tempfile, pvinet
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(pvinet.score(pvinet.example_path()), Path(folder, "report.html"))
    """
    recording = result.recording
    if recording is None:
        write_page("report.html", Path(path), **_from_tables(result), signal=None, examples={}, loops=None, sections=[])
        return
    typical, oscillation = waveforms.typical_span(result), sections.hfov_spans(result)
    candidates = {label: examples.candidates(result, label) for label in findings.ranked(result.summary)}
    samples, watch = loops.sample_breaths(result.breaths), ForcingWatch()
    spans = [waveforms.with_context(typical), *oscillation, *loops.spans_to_read(samples)]
    spans += [examples.span_to_read(result, breath) for breaths in candidates.values() for breath in breaths]
    listed = alarms.gravest(result.alarms)
    spans += [span for alarm in listed for span in alarms.spans_to_show(result, alarm)]
    # Reading takes as long as all the rest, so it goes on while the tables are worked through.
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(take_excerpts, recording, spans, watch)
        overview, scorer = _from_tables(result), waveforms.scorer_of(result)
        excerpts = coming.result()
    further = sections.further_sections(result, recording, [excerpts[span] for span in oscillation], watch)
    # Before the last finding, which is on pvinet's alarms.
    overview["findings"][-1:-1] = [(f"{part.title}.", part.news) for part in further if part.news]
    write_page(
        "report.html",
        Path(path),
        **overview,
        signal=_signal(result, typical, excerpts, scorer),
        examples={
            label: _examples(result, label, found, excerpts, scorer) for label, found in candidates.items() if found
        },
        loops=svg(loops.plot_loops(samples, excerpts), "Pressure-volume and flow-volume loops") if samples else None,
        sections=further,
        alarm_figures=_alarms(result, listed, excerpts),
    )


def _from_tables(result: Scored) -> dict[str, Any]:
    summary = result.summary
    binned = trends.in_bins(result, words.chosen_span(summary))
    has_trends, mechanics = summary["scored_breaths"] >= _FEWEST_FOR_TRENDS, statistics.mechanics_table(result)
    fitted = int(result.breaths["elastance_mbar_per_ml"].notna().sum())
    has_strips = has_trends and any(rates["count"] for rates in summary["interactions"].values())
    has_timeline = has_strips or len(result.alarms) or any(summary["excluded_s"].values())
    return {
        "result": result,
        "summary": summary,
        "headline": findings.headline(result),
        "origin": findings.origin(summary),
        "trust": findings.trust_level(summary),
        "findings": findings.findings(result),
        "interactions": findings.ranked(summary),
        "colour": style.interaction_colour,
        "bin_s": binned.width_s,
        "trends": svg(trends.plot_trends(binned), "Trends of rate, pressure, volume, leak and asynchrony")
        if has_trends
        else None,
        "effort_trends": svg(trends.plot_effort(binned), "Trends of effort and of stacked volume")
        if has_trends and trends.has_strength(result)
        else None,
        "timeline": svg(trends.plot_timeline(binned), "When interactions and alarms occurred")
        if has_timeline
        else None,
        "has_strips": has_strips,
        "alarms": alarms.gravest(result.alarms),
        "subphases": statistics.subphase_table(result) if summary["scored_breaths"] else None,
        "mechanics": mechanics,
        "hold_ms": statistics.shortest_hold_ms(result),
        "fitted": fitted,
        "mechanics_trends": svg(trends.plot_mechanics(binned), "Trends of mechanics")
        if fitted >= _FEWEST_FOR_TRENDS
        else None,
    }


def _alarms(result: Scored, listed: list[alarms.Alarm], excerpts: Excerpts) -> list[Markup]:
    described = "Pressure and flow as {} was raised"
    return [
        svg(alarms.plot_alarm(result, each, excerpts), described.format(words.name(each["label"]))) for each in listed
    ]


def _signal(result: Scored, span: Span, excerpts: Excerpts, scorer: Scorer | None) -> dict[str, Any]:
    excerpt = excerpts[waveforms.with_context(span)]
    figure = waveforms.plot_waveforms(result, span, excerpt, waveforms.estimate_effort(result, excerpt, scorer))
    left_out = waveforms.spans_of(waveforms.events_in(result, span), *LEFT_OUT)
    return {"figure": svg(figure, "Pressure, flow and estimated effort"), "span": span, "has_exclusions": len(left_out)}


def _examples(
    result: Scored, label: str, breaths: list[pd.Series], excerpts: Excerpts, scorer: Scorer | None
) -> list[dict[str, Any]]:
    return [
        {
            "figure": svg(examples.plot_example(result, example, scorer), f"An example of {words.name(label)}"),
            "sentence": example.evidence.sentence,
            "start_s": example.case.breath["start_s"],
            "probability": example.case.breath[f"p_{label}"],
        }
        for example in examples.clearest(result, label, breaths, excerpts)
    ]
