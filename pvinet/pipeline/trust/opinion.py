"""A second opinion: the index of both detectors on the same excerpts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.stretch import Stretch
from rulebased.kernels import brief_work
from rulebased.labels import INTERACTIONS


class Opinions(NamedTuple):
    """Asynchrony indices in percent, and the fewer of the two detectors' inflations."""

    own_percent: float
    other_percent: float
    inflations: int


class Excerpt:
    """Some signal. It is scored only if someone asks, and then only once."""

    def __init__(self, pressure: np.ndarray, flow: np.ndarray) -> None:
        self._signals = np.array([pressure, flow], np.float32)
        self._counts: dict[str, np.ndarray] = {}

    def counts(self, scorer: Scorer, population: str) -> np.ndarray:
        """For the scorer's detector and the other: inflations with an interaction, and all inflations."""
        if population not in self._counts:
            signals = self._signals.astype(float)
            with brief_work():
                counts = [_count(signals, each, population) for each in (scorer, scorer.other)]
            self._counts[population] = np.array(counts)
        return self._counts[population]


def opinions(excerpts: Sequence[Excerpt], scorer: Scorer, population: str) -> Opinions:
    asynchronous, inflations = np.sum([excerpt.counts(scorer, population) for excerpt in excerpts], axis=0).T
    own, other = (100 * asynchronous / np.maximum(inflations, 1)).tolist()
    return Opinions(own, other, int(inflations.min()))


def _count(signals: np.ndarray, scorer: Scorer, population: str) -> tuple[int, int]:
    stretch = Stretch(scorer, population, 0, flags_only=True)
    asynchronous = inflations = 0
    for piece in (stretch.push(*signals), stretch.finish()):
        if breaths := piece.breaths:
            scored = (breaths["artefact"] == 0) & (breaths["kind"] != "unassisted")
            asynchronous += int((scored & np.any([breaths[label] for label in INTERACTIONS], axis=0)).sum())
            inflations += int(scored.sum())
    return asynchronous, inflations
