"""Scoring one stretch of signal without gaps: samples to marks, marks to spans, spans to rows.

A live chunk ends one breath at most, so its time goes into the number of NumPy calls, not into their size. Bookkeeping
that would take a dozen of them is a kernel.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pvinet import tables
from pvinet.pipeline.cut_cycles import EDGE_SAMPLES, empty_cut_end, empty_cut_start
from pvinet.pipeline.detector import Findings, Window
from pvinet.pipeline.efforts import EffortTrack
from pvinet.pipeline.events import SHORTEST_ARTEFACT_S, EventLog
from pvinet.pipeline.mechanics import MechanicsEstimator
from pvinet.pipeline.piece import Piece
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.strength import Strength
from pvinet.tables import Table
from rulebased import cycles
from rulebased.cycles import ARTEFACT, DECIDED, DROP, END, HFOV, INSPIRATION_END, RISE, START
from rulebased.features import Measurer
from rulebased.kernels import kernel
from rulebased.labels import NEED_INFLATION, RATE_HZ
from rulebased.thresholds import THRESHOLDS

# Beyond these (mbar, L/min) neither detector has been developed, so the signal is marked as artefact.
_PRESSURE_RANGE = (-60.0, 90.0)
_LARGEST_FLOW = {"neonatal": 35.0, "adult": 320.0}

_NEED_WHOLE_INFLATION = ("false_trigger", "early_cycling", "expiratory_work", "work_shifting")
_EXCLUDED = ARTEFACT | HFOV


class Stretch:
    """The pipeline between two gaps. Sample 0 of the stretch is sample `origin` of the recording."""

    def __init__(self, scorer: Scorer, population: str, origin: int, flags_only: bool = False) -> None:
        """With `flags_only`, nothing is measured: breaths have their kind, `artefact` and interactions alone."""
        self._flags_only = flags_only
        self.population, self._origin, self._labels = population, origin, scorer.labels
        self._detector = scorer.new_detector(population)
        self._finder = cycles.CycleFinder(population)
        self._measurer = Measurer(population)
        self._mechanics = MechanicsEstimator(population, scorer.options.weight_kg, scorer.options.tube_mm)
        self._efforts = EffortTrack(population)
        self._strength = Strength(population)
        self._log = EventLog(population, scorer.labels, origin)
        self._window = Window(0, np.empty(0), np.empty(0), np.empty(0, cycles.MARK_TYPE))
        self._spans = np.empty((0, DECIDED + 1), np.int64)
        self._shortest_artefact = SHORTEST_ARTEFACT_S * cycles.TEMPO[population] * RATE_HZ
        self._needs_no_inflation = np.array([label not in NEED_INFLATION for label in scorer.labels])
        self._probability_columns = [f"p_{label}" for label in scorer.labels]

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> Piece:
        """Take in finite samples."""
        return self.mark(pressure, flow)()

    def finish(self) -> Piece:
        """End the stretch."""
        return self.mark_rest()()

    def mark(self, pressure: np.ndarray, flow: np.ndarray) -> Callable[[], Piece]:
        """The detector's first pass of `push`. What it returns does the rest, later or on another thread."""
        return partial(self._advance, pressure, flow, self._detector.mark(pressure, flow), False)

    def mark_rest(self) -> Callable[[], Piece]:
        """The same for `finish`."""
        return partial(self._finish, self._detector.finish())

    def _finish(self, marks: np.ndarray) -> Piece:
        piece = self._advance(np.empty(0), np.empty(0), marks, last=True)
        self._log.add_efforts(self._efforts.finish())
        return piece._replace(events=tables.concatenate([*filter(None, [piece.events]), self._log.finish()]))

    def _advance(self, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, last: bool) -> Piece:
        start, old_pressure, old_flow, old_marks = self._window
        pressure, flow = np.concatenate([old_pressure, pressure]), np.concatenate([old_flow, flow])
        fresh = slice(len(old_marks), len(old_marks) + len(marks))
        _mark_out_of_range(marks, pressure[fresh], flow[fresh], _LARGEST_FLOW[self.population])
        marked = Window(self._origin + start + fresh.start, pressure[fresh], flow[fresh], marks)
        self._window = Window(start, pressure, flow, np.concatenate([old_marks, marks]))

        spans = np.concatenate([self._spans, self._finder.push(marks), *([self._finder.finish()] if last else [])])
        if not len(spans):
            return Piece(marked)
        known_at = np.maximum(spans[:, DECIDED], spans[:, END] + self._detector.after)
        if last:
            known_at = np.minimum(known_at, start + fresh.stop)
        ready = known_at.searchsorted(start + fresh.stop, side="right")
        self._spans = spans[ready:]
        if not ready:
            return Piece(marked)
        piece = self._judge(marked, spans[:ready], known_at[:ready] + self._origin, last)
        unused = max(spans[ready - 1, END] - self._detector.before - start, 0)
        self._window = Window(start + unused, *(values[unused:] for values in self._window[1:]))
        return piece

    def _judge(self, marked: Window, spans: np.ndarray, known_at: np.ndarray, last: bool) -> Piece:
        start, pressure, flow, marks = self._window
        window = Window(start, pressure[: len(marks)], flow[: len(marks)], marks)
        local = np.maximum(spans - start, -1)
        findings = self._detector.judge(window, local)
        if last:
            self._drop_unfinished(findings, local[-1])

        first = local[0, START]
        judged = marks[first : local[-1, END]]
        effort, artefact = findings.effort.copy(), np.empty(len(spans), bool)
        _exclude_unreadable(judged, spans, self._shortest_artefact, effort, artefact)
        self._log.add_efforts(self._efforts.push(effort))
        self._log.add_exclusions(judged)
        efforts = self._efforts.dated(spans, known_at, self._origin)

        # Idle spans are rare, and a slice is much cheaper than a mask.
        is_cycle = spans[:, INSPIRATION_END] >= 0
        rows = slice(None) if np.count_nonzero(is_cycle) == len(spans) else is_cycle
        assisted, artefact = spans[rows, RISE] >= 0, artefact[rows]
        findings = _masked(findings, rows, (assisted[:, None] | self._needs_no_inflation) & ~artefact[:, None])
        if self._flags_only:
            kind, _ = self._efforts.kinds_and_delays(local[rows], findings.triggered, window.start)
            flags = dict(zip(self._labels, findings.flagged.T, strict=True))
            return Piece(marked, {"kind": kind, "artefact": artefact, **flags})
        breaths = self._breaths(window, local[rows], findings, artefact)
        breaths |= self._mechanics.measure(window, local[rows], findings.effort, first, breaths)
        breaths |= self._strength.measure(effort, findings.muscle_pressure(), spans, breaths)
        if last or spans[0, START] < EDGE_SAMPLES:
            self._empty_cut_cycles(breaths, window, local[rows], last and is_cycle[-1])

        self._log.add_inflations(spans[rows, RISE : DROP + 1][assisted], findings.confidence[assisted])
        self._log.add_interactions(findings.evidence + start, findings.flagged, findings.probability)
        events = self._log.release(min(spans[-1, END], self._efforts.open_since))
        return Piece(marked, breaths, known_at[rows], events, efforts, findings.muscle_pressure)

    def _empty_cut_cycles(self, breaths: Table, window: Window, cycles: np.ndarray, cut_short: bool) -> None:
        if len(cycles) and window.start + cycles[0, START] < EDGE_SAMPLES:
            empty_cut_start(breaths, cycles[0], window.pressure, window.flow)
        if cut_short:
            empty_cut_end(breaths, cycles[-1], window.flow, self.population)

    def _drop_unfinished(self, findings: Findings, span: np.ndarray) -> None:
        """Clear the last cycle's labels where what the signal no longer shows could overturn them."""
        edge = span[END] - round(THRESHOLDS[self.population].mismatch_s * RATE_HZ)
        for column, label in enumerate(self._labels):
            if label == "failed_trigger":
                unfinished = findings.evidence[-1, column, 1] >= edge
            else:
                unfinished = span[DROP] > span[END] - EDGE_SAMPLES and label in _NEED_WHOLE_INFLATION
            if unfinished:
                findings.flagged[-1, column] = findings.probability[-1, column] = 0

    def _breaths(self, window: Window, spans: np.ndarray, findings: Findings, artefact: np.ndarray) -> Table:
        offset = self._origin + window.start
        kind, delays = self._efforts.kinds_and_delays(spans, findings.triggered, window.start)
        features = self._measurer.measure(window.pressure, window.flow, spans, findings.key_points)
        numbers = np.concatenate([(findings.key_points + offset) / RATE_HZ, features, delays], axis=1).round(3) + 0.0
        start_s, end_s = (spans[:, : END + 1].T + offset) / RATE_HZ
        return {
            "start_s": start_s,
            "end_s": end_s,
            "kind": kind,
            **dict(zip(tables.BREATH_NUMBERS, numbers.T, strict=True)),
            "artefact": artefact.astype(np.int64),
            **dict(zip(self._labels, findings.flagged.T.astype(np.int64), strict=True)),
            **dict(zip(self._probability_columns, findings.probability.round(3).T, strict=True)),
        }


def _masked(findings: Findings, rows: slice | np.ndarray, possible: np.ndarray) -> Findings:
    """Some rows of the findings, without interactions where there can be none or they cannot be read."""
    return findings._replace(
        key_points=findings.key_points[rows],
        confidence=findings.confidence[rows],
        triggered=findings.triggered[rows],
        probability=findings.probability[rows] * possible,
        flagged=findings.flagged[rows] & possible,
        evidence=findings.evidence[rows],
    )


@kernel
def _mark_out_of_range(marks: np.ndarray, pressure: np.ndarray, flow: np.ndarray, largest_flow: float) -> None:
    """Add these samples to the artefact, in place, and take oscillation out of it."""
    low, high = _PRESSURE_RANGE
    for i in range(len(marks)):
        if marks[i] & HFOV:
            marks[i] -= marks[i] & ARTEFACT
        elif pressure[i] < low or pressure[i] > high or abs(flow[i]) > largest_flow:
            marks[i] |= ARTEFACT


@kernel
def _exclude_unreadable(
    marks: np.ndarray, spans: np.ndarray, shortest: float, effort: np.ndarray, artefact: np.ndarray
) -> None:
    """Note which spans are `artefact`. Unreadable samples lose their `effort`, which like `marks` begins with them."""
    for k in range(len(spans)):
        start, end = spans[k, START] - spans[0, START], spans[k, END] - spans[0, START]
        own, logits, unreadable = marks[start:end], effort[start:end], 0
        for i in range(len(own)):
            if own[i] & _EXCLUDED:
                unreadable, logits[i] = unreadable + 1, -1.0
        artefact[k] = unreadable >= shortest or unreadable == end - start
