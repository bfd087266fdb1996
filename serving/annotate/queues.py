"""What to label next: the cycles that the model finds hard, or a random sample of the time."""

from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from pvinet.evaluation.matching import covered_s
from serving.annotate.proposals import Opinions

# More than anybody labels in one recording.
LONGEST_QUEUE = 3000
_DOUBTFUL = (0.2, 0.8)
_RARE_SHARE = 0.05
# About ten cycles: few enough to judge on one screen.
_STRETCH_S = {"neonatal": 10.0, "adult": 30.0}
# The cycles at the edges of a stretch may lie mostly outside it.
_DONE_SHARE = 0.75


class Item(NamedTuple):
    """A cycle or a stretch of time, and why it is offered."""

    start_s: float
    end_s: float
    reason: str
    label: str | None = None


def teaching(found: Opinions) -> list[Item]:
    """Uncertain, rare and disputed cycles in turn, and within each reason every class in turn."""
    # Chance spreads the cycles over the recording, as neighbours would teach the same thing.
    order = np.random.default_rng(0).permutation(np.flatnonzero(found.readable))

    def items(chosen: np.ndarray, reason: str, label: str | None = None) -> Iterator[Item]:
        return (Item(start_s, end_s, reason, label) for start_s, end_s in chosen[:LONGEST_QUEUE].tolist())

    uncertain, rare, disputed = [], [], []
    for column, label in enumerate(found.labels):
        probability, flagged = found.probability[order, column], found.flagged[order, column]
        doubtful = (probability > _DOUBTFUL[0]) & (probability < _DOUBTFUL[1])
        nearest = np.argsort(np.abs(probability[doubtful] - 0.5), kind="stable")
        uncertain.append(items(found.cycles[order[doubtful][nearest]], "uncertain", label))
        if flagged.sum() <= _RARE_SHARE * len(order):
            rare.append(items(found.cycles[order[flagged]], "rare", label))
        disputed.append(items(found.cycles[order[flagged != found.second[order, column]]], "disputed", label))
    disputed.append(items(found.cycles[order[~found.shared[order]]], "extra"))
    disputed.append(items(np.random.default_rng(0).permutation(found.missed), "missed"))
    queue: dict[float, Item] = {}
    for item in _in_turn(map(_in_turn, (uncertain, rare, disputed))):
        queue.setdefault(item.start_s, item)
    return list(islice(queue.values(), LONGEST_QUEUE))


def random_sample(readable_s: np.ndarray, duration_s: float, population: str) -> list[Item]:
    """The stretches that hold signal, shuffled. No detector has a say, and everybody gets the same order."""
    length_s = _STRETCH_S[population]
    starts = np.random.default_rng(round(duration_s)).permutation(np.unique(readable_s // length_s)) * length_s
    return [Item(start, min(start + length_s, duration_s), "random") for start in starts[:LONGEST_QUEUE].tolist()]


def drawn(order: np.ndarray) -> list[Item]:
    """The cycles of a blind sample, given as rows of (start, end) in the order of their drawing."""
    return [Item(start_s, end_s, "sample") for start_s, end_s in order[:LONGEST_QUEUE].round(3).tolist()]


def still_open(queue: list[Item], reviewed: np.ndarray) -> list[Item]:
    """The items that have not been reviewed."""
    spans = np.array([item[:2] for item in queue], float).reshape(-1, 2)
    # Scoring again may have moved a drawn cycle's edges, and no time may be in the sample twice.
    shares = np.array([1e-3 if item.reason == "sample" else _DONE_SHARE for item in queue])
    done = covered_s(spans, reviewed) >= shares * (spans[:, 1] - spans[:, 0])
    return [item for item, is_done in zip(queue, done, strict=True) if not is_done]


def _in_turn(queues: Iterable[Iterator[Item]]) -> Iterator[Item]:
    return (item for turn in zip_longest(*queues) for item in turn if item is not None)
