"""The events of one stretch of signal: gathered from marks and findings, and let out in order of their start."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.detector import sigmoid
from pvinet.tables import Table
from rulebased.cycles import ARTEFACT, HFOV, TEMPO
from rulebased.intervals import RUN_COLUMNS, RunFinder
from rulebased.labels import RATE_HZ

# For newborns; multiplied by the population's tempo.
SHORTEST_ARTEFACT_S = 0.4
_EXCLUSION_BREAK_S = 0.5
# Other events wait for an artefact that began before them, so a long one is written in pieces.
_LONGEST_ARTEFACT_S = 60

_INFLATION, _EFFORT, _ARTEFACT, _HFOV, _FIRST_LABEL = range(5)
_START, _PEAK = map(RUN_COLUMNS.index, ("start", "peak"))


class _Rows(NamedTuple):
    """Events, with positions in samples from the stretch's start. `label` is a place in the log's names."""

    start: np.ndarray
    end: np.ndarray
    label: np.ndarray
    confidence: np.ndarray


class _Exclusion(NamedTuple):
    mark: int
    label: int
    finder: RunFinder


class EventLog:
    """Takes events in any order, and keeps each until no earlier one can come."""

    def __init__(self, population: str, labels: Sequence[str], origin: int) -> None:
        per_s = TEMPO[population] * RATE_HZ
        self._names = np.array(["inflation", "effort", "artefact", "hfov", *labels], object)
        self._origin = origin
        shortest, self._longest_break = round(SHORTEST_ARTEFACT_S * per_s), round(_EXCLUSION_BREAK_S * per_s)
        self._exclusions = (
            _Exclusion(ARTEFACT, _ARTEFACT, RunFinder(shortest, self._longest_break, _LONGEST_ARTEFACT_S * RATE_HZ)),
            _Exclusion(HFOV, _HFOV, RunFinder(shortest, self._longest_break)),
        )
        # The fields of `_Rows` by events. One array takes fewer calls to join and sort than four.
        self._waiting = [np.empty((len(_Rows._fields), 0))]

    def add_inflations(self, inflations: np.ndarray, confidence: np.ndarray) -> None:
        self._add(inflations, _INFLATION, confidence)

    def add_interactions(self, evidence: np.ndarray, flagged: np.ndarray, probability: np.ndarray) -> None:
        if flagged.any():
            self._add(evidence[flagged], _FIRST_LABEL + flagged.nonzero()[1], probability[flagged])

    def add_efforts(self, efforts: np.ndarray) -> None:
        """Take efforts that have ended, as rows of `RunFinder`."""
        self._add(efforts, _EFFORT, sigmoid(efforts[:, _PEAK]))

    def add_exclusions(self, marks: np.ndarray) -> None:
        """Take the next marks. The confidence of an excluded stretch is the share of it that was marked."""
        seen = np.bitwise_or.reduce(marks)
        for mark, label, finder in self._exclusions:
            if seen & mark or len(finder.open):
                ended = finder.push((marks & mark).astype(float))
                start, end, _, marked = ended.T
                self._add(ended, label, marked / (end - start))
            else:
                finder.skip(len(marks))

    def release(self, before: float) -> Table:
        """The events that start before this sample, and before any exclusion that is still open."""
        frontier = min([before, *(finder.open[0, _START] for *_, finder in self._exclusions if len(finder.open))])
        waiting = np.concatenate(self._waiting, axis=1)
        rows = _Rows(*waiting)
        order, count = np.lexsort((rows.label, rows.start)), np.count_nonzero(rows.start < frontier)
        self._waiting = [waiting.take(order[count:], axis=1)]
        rows = _Rows(*waiting.take(order[:count], axis=1))
        return {
            "start_s": (rows.start + self._origin) / RATE_HZ,
            "end_s": (rows.end + self._origin) / RATE_HZ,
            "label": self._names[rows.label.astype(int)],
            "confidence": rows.confidence.round(3),
        }

    def finish(self) -> Table:
        """All remaining events."""
        self.add_exclusions(np.zeros(self._longest_break + 1, int))
        return self.release(math.inf)

    def _add(self, bounds: np.ndarray, label: int | np.ndarray, confidence: np.ndarray) -> None:
        """`bounds` are rows that begin with start and end."""
        if len(bounds):
            start, end = bounds.T[:2]
            self._waiting.append(np.array(_Rows(start, end, np.full(len(start), label), confidence), float))
