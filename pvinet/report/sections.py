"""The sections that only some recordings get: oscillation, diaphragm EMG, the ventilator's log, transport."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from pvinet import audit, physiology
from pvinet.errors import PvinetError
from pvinet.recording import Recording, Signals
from pvinet.report import words
from pvinet.report.excerpts import Excerpt, Span, as_recording
from pvinet.report.forcing import SIZES_MBAR, ForcingWatch
from pvinet.report.html import svg
from pvinet.report.waveforms import spans_of
from pvinet.tables import Scored

if TYPE_CHECKING:
    from pvinet.physiology import Analysis

# These keep a report quick. The commands `hfov`, `emg` and `audit` have no such limits, and the sections say so.
_HFOV_PIECE_S, _MOST_HFOV_PIECES = 20, 180
_LONGEST_EMG_S, _LONGEST_TRANSPORT_S = 2 * 3600, 12 * 3600
_SHORTEST_HFOV_S = 2
_WHOLE = "This section is of the whole recording, whatever period was chosen or excluded."
_TOO_LONG = "The recording has this signal, but is too long to analyse it here. Use `pvinet {}`."
# The tables of an analysis that say more than its sentences and its figure, with the headings of their columns.
_TABLES = {
    "alarm_types": {
        "alarm": "Alarm",
        "number": "Number",
        "per_24_h": "Per 24 h",
        "minutes_per_24_h": "Minutes per 24 h",
        "median_s": "Median (s)",
        "longest_s": "Longest (s)",
    },
    "volume_by_leak": {
        "leak_from_percent": "Leak from (%)",
        "readings": "Readings",
        "median_percent_of_target": "Median volume (% of target)",
        "median_pmax_minus_pip_mbar": "Median Pmax minus PIP (mbar)",
        "at_pmax_percent": "At Pmax (%)",
    },
}


@dataclass(frozen=True)
class Section:
    """A heading, sentences, and perhaps a figure and tables, whose first rows are their headings.

    `news` is a sentence for the report's first findings.
    """

    title: str
    findings: Sequence[str]
    figure: Markup | None = None
    tables: Sequence[list[list[str]]] = ()
    news: str = ""


def hfov_spans(result: Scored) -> list[Span]:
    """The oscillation, or pieces spread evenly through it if it lasts over an hour."""
    pieces = [
        (float(start_s), float(min(start_s + _HFOV_PIECE_S, end_s)))
        for first_s, end_s in spans_of(result.events, "hfov")
        for start_s in np.arange(first_s, end_s - _SHORTEST_HFOV_S, _HFOV_PIECE_S)
    ]
    return [pieces[index] for index in np.linspace(0, len(pieces) - 1, min(len(pieces), _MOST_HFOV_PIECES)).astype(int)]


def further_sections(
    result: Scored, recording: Recording, oscillation: list[Excerpt], watch: ForcingWatch
) -> list[Section]:
    """Those for which the recording has data. One that fails says so, and leaves the rest of the report whole."""
    makers: dict[str, Callable[[], Iterator[Section]]] = {
        "Oscillation": partial(_oscillation, result, recording, oscillation, watch),
        "Diaphragm activity": partial(_emg, result, recording),
        "Ventilator audit": partial(_audit, result, recording),
        "Transport": partial(_transport, result, recording),
    }
    sections: list[Section] = []
    for title, make in makers.items():
        try:
            # Oscillation is found by scoring. The others read the recording's channels and log for themselves.
            remarks = [_WHOLE] * ("period" in result.summary and title != "Oscillation")
            sections += (replace(each, findings=[*each.findings, *remarks]) for each in make())
        except Exception as error:
            cause = error if isinstance(error, PvinetError) else f"{type(error).__name__}: {error}"
            sections.append(Section(title, [f"This part could not be made. {cause}"]))
    return sections


def _section(analysis: "Analysis", *remarks: str) -> Section:
    # The page has its own headings, and the title would bring a file's name into a font that may lack its letters.
    analysis.figure.suptitle("")
    tables = [
        [list(headings.values()), *([_cell(value) for value in row] for row in rows[list(headings)].to_numpy(object))]
        for stem, headings in _TABLES.items()
        if (rows := analysis.tables.get(stem)) is not None and len(rows)
    ]
    return Section(analysis.title, [*analysis.findings, *remarks], svg(analysis.figure, analysis.title), tables)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if float(value).is_integer() else words.number(value)


def _oscillation(result: Scored, recording: Recording, pieces: list[Excerpt], watch: ForcingWatch) -> Iterator[Section]:
    weight_kg, forced = result.summary["options"]["weight_kg"], list(_fot(recording, watch, bool(pieces)))
    analysis = physiology.analyse_hfov(as_recording(recording, pieces), weight_kg=weight_kg) if pieces else None
    # Scoring leaves out forcing as oscillation too, but it is no mode of ventilation.
    if analysis and not (forced and analysis.table["amplitude_mbar"].median() < SIZES_MBAR[1]):
        whole = words.duration(result.summary["excluded_s"]["hfov"])
        sampled = f"These figures are from pieces spread evenly through {whole}. `pvinet hfov` measures all of it."
        medians = analysis.findings[0].partition(". ")[2]
        yield replace(_section(analysis, *[sampled] * (len(pieces) == _MOST_HFOV_PIECES)), news=medians)
    yield from forced


def _fot(recording: Recording, watch: ForcingWatch, has_hfov: bool) -> Iterator[Section]:
    analysis = physiology.analyse_fot(as_recording(recording, watch.pieces)) if watch.pieces else None
    # Gentle HFOV looks like forcing. Only a series of pressure steps tells them apart.
    if analysis and (analysis.table["best"].any() or not has_hfov) and (analysis.table["rejected"] == "").any():
        yield _section(analysis, *["This is the first hour of forcing. `pvinet fot` reads all of it."] * watch.is_full)


def _emg(result: Scored, recording: Recording) -> Iterator[Section]:
    # Most recordings have no channel that could be one, and need not wait a second for SciPy.
    if not any(hint in name.lower() for name in recording.channels for hint in ("emg", "di")):
        return
    from pvinet.physiology.emg_analysis import emg_channels

    if not emg_channels(recording.channels):
        return
    if result.summary["duration_s"] > _LONGEST_EMG_S:
        yield Section("Diaphragm activity", [_TOO_LONG.format("emg")])
    elif analysis := physiology.analyse_emg(recording):
        yield _section(analysis)


def _audit(result: Scored, recording: Recording) -> Iterator[Section]:
    if recording.log is not None:
        for analysis in audit.audit_result(result):
            yield replace(_section(analysis), news=analysis.findings[0] if "alarm_types" in analysis.tables else "")


def _transport(result: Scored, recording: Recording) -> Iterator[Section]:
    """For a recording that holds the three axes of an accelerometer itself."""
    if sum(bool(re.match("acc|gforce|a_?[xyz]$", name, re.IGNORECASE)) for name in recording.channels) < 3:
        return
    if result.summary["duration_s"] > _LONGEST_TRANSPORT_S:
        yield Section("Transport", [_TOO_LONG.format("audit")])
    else:
        ventilation = audit.Ventilation(recording.log, result, result.summary["options"]["weight_kg"])
        yield _section(audit.audit_transport(ventilation, Signals(recording.channels), offset_s=0))
