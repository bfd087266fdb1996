"""Scoring one stretch of signal without gaps: samples to marks, marks to spans, spans to rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvinet import tables
from pvinet.detector import Findings, Window
from pvinet.events import SHORTEST_ARTEFACT_S, EventLog
from pvinet.physiology.mechanics import MechanicsEstimator
from pvinet.scorer import Scorer
from pvinet.tables import Table
from rulebased import cycles
from rulebased.cycles import DECIDED, DROP, END, INSPIRATION_END, RISE, START
from rulebased.features import Measurer
from rulebased.labels import KINDS, NEED_INFLATION, RATE_HZ
from rulebased.thresholds import THRESHOLDS

# Beyond these (mbar, L/min) neither detector has been developed, so the signal is marked as artefact.
_PRESSURE_RANGE = (-25.0, 90.0)
_LARGEST_FLOW = {"neonatal": 35.0, "adult": 320.0}

_KINDS = np.array(KINDS, object)
_NEED_WHOLE_INFLATION = ("false_trigger", "early_cycling", "expiratory_work", "work_shifting")
_EXCLUDED = cycles.ARTEFACT | cycles.HFOV


class Piece(NamedTuple):
    """What some samples brought to an end. Positions count from the start of the recording.

    A row becomes final when a certain sample has been marked, whatever the size of the pieces. `known_at` is one past
    that sample, which lets alarms act on a finding exactly when a live monitor could have.
    """

    marked: Window
    breaths: Table | None = None
    breaths_known_at: np.ndarray | None = None
    events: Table | None = None
    efforts: np.ndarray | None = None  # rows of (start, end, known_at)
    muscle_pressure: Callable[[], np.ndarray] | None = None  # of the samples that were judged, in order


class Stretch:
    """The pipeline between two gaps. Sample 0 of the stretch is sample `origin` of the recording."""

    def __init__(self, scorer: Scorer, population: str, origin: int) -> None:
        self._population, self._origin, self._labels = population, origin, scorer.labels
        self._detector = scorer.new_detector(population)
        self._finder = cycles.CycleFinder(population)
        self._measurer = Measurer(population)
        self._mechanics = MechanicsEstimator(population, scorer.options.weight_kg, scorer.options.tube_mm)
        self._log = EventLog(population, scorer.labels, origin)
        self._window = Window(0, np.empty(0), np.empty(0), np.empty(0, cycles.MARK_TYPE))
        self._spans = np.empty((0, DECIDED + 1), np.int64)
        # An effort that ended just before a cycle may still have triggered it.
        self._last_effort = np.empty((0, 2))

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> Piece:
        """Take in finite samples."""
        start, old_pressure, old_flow, marks = self._window
        self._window = Window(start, np.concatenate([old_pressure, pressure]), np.concatenate([old_flow, flow]), marks)
        return self._advance(self._detector.mark(pressure, flow), last=False)

    def finish(self) -> Piece:
        """End the stretch."""
        piece = self._advance(self._detector.finish(), last=True)
        return piece._replace(events=tables.concatenate([*filter(None, [piece.events]), self._log.finish()]))

    def _advance(self, marks: np.ndarray, last: bool) -> Piece:
        start, pressure, flow, old_marks = self._window
        fresh = slice(len(old_marks), len(old_marks) + len(marks))
        marks = self._mark_out_of_range(pressure[fresh], flow[fresh], marks)
        marked = Window(self._origin + start + fresh.start, pressure[fresh], flow[fresh], marks)
        self._window = Window(start, pressure, flow, np.concatenate([old_marks, marks]))

        spans = np.concatenate([self._spans, self._finder.push(marks), *([self._finder.finish()] if last else [])])
        known_at = np.maximum(spans[:, DECIDED], spans[:, END] + self._detector.after)
        if last:
            known_at = np.minimum(known_at, start + fresh.stop)
        ready = np.searchsorted(known_at, start + fresh.stop, side="right")
        self._spans = spans[ready:]
        if not ready:
            return Piece(marked)
        piece = self._judge(marked, spans[:ready], known_at[:ready] + self._origin, last)
        unused = max(spans[ready - 1, END] - self._detector.before - start, 0)
        self._window = Window(start + unused, *(values[unused:] for values in self._window[1:]))
        return piece

    def _mark_out_of_range(self, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray) -> np.ndarray:
        low, high = _PRESSURE_RANGE
        marks[(pressure < low) | (pressure > high) | (np.abs(flow) > _LARGEST_FLOW[self._population])] |= (
            cycles.ARTEFACT
        )
        marks[marks & cycles.HFOV > 0] &= ~cycles.MARK_TYPE(cycles.ARTEFACT)
        return marks

    def _judge(self, marked: Window, spans: np.ndarray, known_at: np.ndarray, last: bool) -> Piece:
        start, pressure, flow, marks = self._window
        window = Window(start, pressure[: len(marks)], flow[: len(marks)], marks)
        local = np.where(spans >= 0, spans - start, -1)
        findings = self._detector.judge(window, local)
        if last:
            self._drop_unfinished(findings, local[-1])

        judged = marks[local[0, START] : local[-1, END]]
        unreadable = judged & _EXCLUDED > 0
        ended = self._log.add_efforts(np.where(unreadable, -1.0, findings.effort))
        self._log.add_exclusions(judged)
        closed_in = np.searchsorted(spans[:, END], ended[:, 1] + self._log.efforts.longest_break, side="right")
        efforts = np.column_stack([ended[:, :2] + self._origin, known_at[closed_in]]).astype(np.int64)

        unreadable_samples = np.add.reduceat(unreadable, local[:, START] - local[0, START], dtype=np.int64)
        shortest = SHORTEST_ARTEFACT_S * cycles.TEMPO[self._population] * RATE_HZ
        artefact = unreadable_samples >= np.minimum(shortest, spans[:, END] - spans[:, START])
        is_cycle = spans[:, INSPIRATION_END] >= 0
        findings = _masked(findings, is_cycle, spans[:, RISE] >= 0, artefact, self._labels)
        breaths = self._breaths(window, local[is_cycle], findings, artefact[is_cycle], ended)
        breaths |= self._mechanics.measure(window, local[is_cycle], findings.effort, local[0, START], breaths)

        assisted = spans[is_cycle, RISE] >= 0
        self._log.add_inflations(spans[is_cycle][assisted, RISE : DROP + 1], findings.confidence[assisted])
        self._log.add_interactions(findings.evidence + start, findings.flagged, findings.probability)
        events = self._log.release(spans[-1, END])
        return Piece(marked, breaths, known_at[is_cycle], events, efforts, findings.muscle_pressure)

    def _drop_unfinished(self, findings: Findings, span: np.ndarray) -> None:
        """Clear the last cycle's labels where what the signal no longer shows could overturn them."""
        edge = span[END] - round(THRESHOLDS[self._population].mismatch_s * RATE_HZ)
        for column, label in enumerate(self._labels):
            if label == "failed_trigger":
                unfinished = findings.evidence[-1, column, 1] >= edge
            else:
                unfinished = span[DROP] > span[END] - 3 and label in _NEED_WHOLE_INFLATION
            if unfinished:
                findings.flagged[-1, column] = findings.probability[-1, column] = 0

    def _breaths(
        self, window: Window, spans: np.ndarray, findings: Findings, artefact: np.ndarray, ended: np.ndarray
    ) -> Table:
        offset = self._origin + window.start
        kind = np.where(spans[:, RISE] < 0, 2, 1 - findings.triggered)
        features = self._measurer.measure(window.pressure, window.flow, spans, findings.key_points)
        delays = self._delays(np.where(spans >= 0, spans + window.start, -1), ended, kind == 0)
        numbers = np.concatenate([(findings.key_points + offset) / RATE_HZ, features, delays], axis=1).round(3) + 0.0
        start_s, end_s = (spans[:, : END + 1].T + offset) / RATE_HZ
        return {
            "start_s": start_s,
            "end_s": end_s,
            "kind": _KINDS[kind],
            **dict(zip(tables.BREATH_NUMBERS, numbers.T, strict=True)),
            "artefact": artefact.astype(np.int64),
            **dict(zip(self._labels, findings.flagged.T.astype(np.int64), strict=True)),
            **{
                f"p_{label}": values
                for label, values in zip(self._labels, findings.probability.round(3).T, strict=True)
            },
        }

    def _delays(self, spans: np.ndarray, ended: np.ndarray, triggered: np.ndarray) -> np.ndarray:
        """Seconds from the onset of each inflation's effort to its start, and from that effort's end to its cycling."""
        finder = self._log.efforts
        known = np.concatenate([self._last_effort, ended[:, :2]])
        self._last_effort = known[-1:]
        onsets, ends = np.concatenate([known, finder.open[:, :2], [[np.inf, np.inf]]]).T
        # A relaxing muscle can still trigger. Only what the cycle's own samples decide is used.
        own = np.searchsorted(ends, spans[:, RISE] - finder.shortest)
        decided = spans[:, END] - finder.shortest - finder.longest_break
        overlaps = (spans[:, RISE] >= 0) & (onsets[own] < np.minimum(spans[:, DROP], decided))
        finished = ends[own] + finder.longest_break < spans[:, END]
        trigger = np.where(overlaps & triggered & (onsets[own] <= spans[:, RISE]), spans[:, RISE] - onsets[own], np.nan)
        cycling = np.where(overlaps & finished, spans[:, DROP] - ends[own], np.nan)
        return np.column_stack([trigger, cycling]) / RATE_HZ


def _masked(
    findings: Findings, is_cycle: np.ndarray, assisted: np.ndarray, artefact: np.ndarray, labels: tuple[str, ...]
) -> Findings:
    """The findings of cycles alone, without interactions where there can be none or they cannot be read."""
    possible = assisted[:, None] | np.array([label not in NEED_INFLATION for label in labels])
    possible &= ~artefact[:, None]
    return findings._replace(
        key_points=findings.key_points[is_cycle],
        confidence=findings.confidence[is_cycle],
        triggered=findings.triggered[is_cycle],
        probability=(findings.probability * possible)[is_cycle],
        flagged=(findings.flagged & possible)[is_cycle],
        evidence=findings.evidence[is_cycle],
    )
