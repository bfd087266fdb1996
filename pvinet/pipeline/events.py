"""The events of one stretch of signal: gathered from marks and findings, and let out in order of their start."""

import math
from collections.abc import Sequence

import numpy as np

from pvinet.pipeline.detector import sigmoid
from pvinet.tables import Table
from rulebased.cycles import ARTEFACT, HFOV, TEMPO
from rulebased.intervals import RunFinder
from rulebased.labels import RATE_HZ

# For newborns; multiplied by the population's tempo.
_SHORTEST_EFFORT_S = 0.07
_EFFORT_BREAK_S = 0.03
SHORTEST_ARTEFACT_S = 0.4
_EXCLUSION_BREAK_S = 0.5
# Other events wait for an artefact that began before them, so a long one is written in pieces.
_LONGEST_ARTEFACT_S = 60

_INFLATION, _EFFORT, _ARTEFACT, _HFOV, _FIRST_LABEL = range(5)


class EventLog:
    """Rows here are (start, end, label number, confidence), with positions in samples from the stretch's start."""

    def __init__(self, population: str, labels: Sequence[str], origin: int) -> None:
        per_s = TEMPO[population] * RATE_HZ
        self._names = np.array(["inflation", "effort", "artefact", "hfov", *labels], object)
        self._origin = origin
        self.efforts = RunFinder(round(_SHORTEST_EFFORT_S * per_s), round(_EFFORT_BREAK_S * per_s))
        lengths = round(SHORTEST_ARTEFACT_S * per_s), round(_EXCLUSION_BREAK_S * per_s)
        self._exclusions = (
            (ARTEFACT, _ARTEFACT, RunFinder(*lengths, _LONGEST_ARTEFACT_S * RATE_HZ)),
            (HFOV, _HFOV, RunFinder(*lengths)),
        )
        self._rows = [np.empty((0, 4))]

    def add_inflations(self, inflations: np.ndarray, confidence: np.ndarray) -> None:
        self._add(inflations, _INFLATION, confidence)

    def add_interactions(self, evidence: np.ndarray, flagged: np.ndarray, probability: np.ndarray) -> None:
        if flagged.any():
            self._add(evidence[flagged], _FIRST_LABEL + flagged.nonzero()[1], probability[flagged])

    def add_efforts(self, logits: np.ndarray) -> np.ndarray:
        """Take the next effort logits, and return the efforts that have ended as rows of `RunFinder`."""
        ended = self.efforts.push(logits)
        self._add(ended, _EFFORT, sigmoid(ended[:, 2]))
        return ended

    def add_exclusions(self, marks: np.ndarray) -> None:
        """Take the next marks. The confidence of an excluded stretch is the share of it that was marked."""
        seen = np.bitwise_or.reduce(marks)
        for mark, number, finder in self._exclusions:
            if seen & mark or len(finder.open):
                ended = finder.push((marks & mark).astype(float))
                self._add(ended, number, ended[:, 3] / (ended[:, 1] - ended[:, 0]))
            else:
                finder.skip(len(marks))

    def release(self, judged: float) -> Table:
        """The events before which no other can start, now that `judged` samples are."""
        finders = (self.efforts, *(finder for _, _, finder in self._exclusions))
        frontier = min([judged, *(finder.open[0, 0] for finder in finders if len(finder.open))])
        rows = np.concatenate(self._rows)
        rows = rows[np.lexsort((rows[:, 2], rows[:, 0]))]
        count = np.searchsorted(rows[:, 0], frontier)
        self._rows = [rows[count:]]
        start, end = (rows[:count, :2].T + self._origin) / RATE_HZ
        label, confidence = self._names[rows[:count, 2].astype(int)], rows[:count, 3].round(3)
        return {"start_s": start, "end_s": end, "label": label, "confidence": confidence}

    def finish(self) -> Table:
        """All remaining events."""
        longest_break = self._exclusions[0][2].longest_break
        self.add_efforts(np.zeros(longest_break + 1))
        self.add_exclusions(np.zeros(longest_break + 1, int))
        return self.release(math.inf)

    def _add(self, bounds: np.ndarray, number: int | np.ndarray, confidence: np.ndarray) -> None:
        if len(bounds):
            rows = np.empty((len(bounds), 4))
            rows[:, :2], rows[:, 2], rows[:, 3] = bounds[:, :2], number, confidence
            self._rows.append(rows)
