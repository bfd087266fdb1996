"""The sections that only some recordings get: oscillation, diaphragm EMG and the ventilator's own log."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from pvinet import audit, physiology
from pvinet.errors import PvinetError
from pvinet.recording import Recording
from pvinet.report import words
from pvinet.report.excerpts import Excerpt, Span, as_recording
from pvinet.report.forcing import ForcingWatch
from pvinet.report.html import svg
from pvinet.report.waveforms import spans_of
from pvinet.result import Result

if TYPE_CHECKING:
    from pvinet.physiology import Analysis

# These keep a report quick. The commands `hfov` and `emg` have no such limits, and the sections say so.
_HFOV_PIECE_S, _MOST_HFOV_PIECES = 20, 180
_LONGEST_EMG_S = 2 * 3600
_SHORTEST_HFOV_S = 2


@dataclass(frozen=True)
class Section:
    """A heading, sentences, and perhaps a figure."""

    title: str
    findings: Sequence[str]
    figure: Markup | None = None


def hfov_spans(result: Result) -> list[Span]:
    """The oscillation, or pieces spread evenly through it if it lasts over an hour."""
    pieces = [
        (float(start_s), float(min(start_s + _HFOV_PIECE_S, end_s)))
        for first_s, end_s in spans_of(result.events, "hfov")
        for start_s in np.arange(first_s, end_s - _SHORTEST_HFOV_S, _HFOV_PIECE_S)
    ]
    return [pieces[index] for index in np.linspace(0, len(pieces) - 1, min(len(pieces), _MOST_HFOV_PIECES)).astype(int)]


def further_sections(
    result: Result, recording: Recording, oscillation: list[Excerpt], watch: ForcingWatch
) -> list[Section]:
    """Those for which the recording has data. One that fails says so, and leaves the rest of the report whole."""
    makers: dict[str, Callable[[], Iterator[Section]]] = {
        "High-frequency oscillation": partial(_hfov, result, recording, oscillation),
        "Forced oscillation": partial(_fot, recording, watch, bool(oscillation)),
        "Diaphragm activity": partial(_emg, result, recording),
        "Ventilator audit": partial(_audit, result, recording),
    }
    sections: list[Section] = []
    for title, make in makers.items():
        try:
            sections += make()
        except Exception as error:
            cause = error if isinstance(error, PvinetError) else f"{type(error).__name__}: {error}"
            sections.append(Section(title, [f"This part could not be made. {cause}"]))
    return sections


def _section(analysis: "Analysis", *remarks: str) -> Section:
    # The page has its own headings, and the title would bring a file's name into a font that may lack its letters.
    analysis.figure.suptitle("")
    return Section(analysis.title, [*analysis.findings, *remarks], svg(analysis.figure, analysis.title))


def _hfov(result: Result, recording: Recording, pieces: list[Excerpt]) -> Iterator[Section]:
    weight_kg = result.summary["options"]["weight_kg"]
    if pieces and (analysis := physiology.analyse_hfov(as_recording(recording, pieces), weight_kg=weight_kg)):
        whole = words.duration(result.summary["excluded_s"]["hfov"])
        sampled = f"These figures are from pieces spread evenly through {whole}. `pvinet hfov` measures all of it."
        yield _section(analysis, *[sampled] * (len(pieces) == _MOST_HFOV_PIECES))


def _fot(recording: Recording, watch: ForcingWatch, has_hfov: bool) -> Iterator[Section]:
    analysis = physiology.analyse_fot(as_recording(recording, watch.pieces)) if watch.pieces else None
    # Gentle HFOV looks like forcing. Only a series of pressure steps tells them apart.
    if analysis and (analysis.table["best"].any() or not has_hfov) and (analysis.table["rejected"] == "").any():
        yield _section(analysis, *["This is the first hour of forcing. `pvinet fot` reads all of it."] * watch.is_full)


def _emg(result: Result, recording: Recording) -> Iterator[Section]:
    # Most recordings have no channel that could be one, and need not wait a second for SciPy.
    if not any(hint in name.lower() for name in recording.channels for hint in ("emg", "di")):
        return
    from pvinet.physiology.emg_analysis import emg_channels

    if not emg_channels(recording.channels):
        return
    if result.summary["duration_s"] > _LONGEST_EMG_S:
        yield Section(
            "Diaphragm activity", ["The recording has this signal, but is too long for it here. Use `pvinet emg`."]
        )
    elif analysis := physiology.analyse_emg(recording):
        yield _section(analysis)


def _audit(result: Result, recording: Recording) -> Iterator[Section]:
    if recording.log is not None:
        for analysis in audit.audit_result(result):
            yield _section(analysis)
