"""Dividing patients, never recordings or breaths, between training and testing."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

_SHUFFLES = 50


def split_patients(counts: Mapping[str, Counter[str]], sizes: list[int], seed: int) -> list[list[str]]:
    """Groups of these sizes. Of some seeded shuffles, the one is taken that shares out every class most evenly.

    >>> counts = {"a": Counter(hiccup=9), "b": Counter(hiccup=9), "c": Counter(), "d": Counter()}
    >>> [len({"a", "b"} & set(group)) for group in split_patients(counts, [2, 2], seed=0)]
    [1, 1]
    """
    patients = sorted(counts)
    labels = sorted({label for own in counts.values() for label in +own})
    rows = np.array([[counts[patient][label] for label in labels] for patient in patients], float)
    shares, edges, rng = rows / rows.sum(axis=0), np.cumsum(sizes)[:-1], np.random.default_rng(seed)

    def unevenness(groups: list[np.ndarray]) -> float:
        return sum(((shares[group].sum(axis=0) - len(group) / len(patients)) ** 2).sum() for group in groups)

    best = min((np.split(rng.permutation(len(patients)), edges) for _ in range(_SHUFFLES)), key=unevenness)
    return [[patients[index] for index in sorted(group)] for group in best]


def set_aside(counts: Mapping[str, Counter[str]], share: float, seed: int) -> tuple[list[str], list[str]]:
    """The patients that stay, and a share that is set aside: at least one, unless that would leave none."""
    aside = min(max(round(share * len(counts)), share > 0), len(counts) - 1)
    kept, others = split_patients(counts, [len(counts) - aside, aside], seed)
    return kept, others
