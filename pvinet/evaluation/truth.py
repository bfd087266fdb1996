"""An annotation table made ready for scoring, and the time in which it can be trusted."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvinet.annotated_set import REVIEWED, SAMPLED, SCOPE_LABELS
from pvinet.evaluation.matching import TINY_S, covered_s, intersect, merge, subtract, with_length
from rulebased.labels import EXCLUDED, EXCLUSIONS

_NONE = np.empty((0, 2))
_ALWAYS = np.array([[-1.0, 1e8]])


@dataclass(frozen=True, eq=False)
class Scope:
    """The time that is scored: inside `reviewed` and outside `excluded`, both merged intervals in seconds."""

    reviewed: np.ndarray
    excluded: np.ndarray

    def holds_moments(self, moments_s: np.ndarray, margin_s: float = 0) -> np.ndarray:
        """Whether each moment is scored, with all the time within a margin of it."""
        around = with_length(np.column_stack([moments_s - margin_s, moments_s + margin_s]))
        return self._holds(around, around[:, 1] - around[:, 0] - TINY_S)

    def holds_cycles(self, cycles: np.ndarray) -> np.ndarray:
        """Whether each cycle is mostly reviewed, and free of excluded time."""
        cycles = with_length(cycles)
        return self._holds(cycles, (cycles[:, 1] - cycles[:, 0]) / 2)

    def shared_with(self, other: "Scope") -> "Scope":
        return Scope(intersect(self.reviewed, other.reviewed), merge(np.concatenate([self.excluded, other.excluded])))

    def with_excluded_time(self) -> "Scope":
        """For the labels that themselves mark excluded time, or go with it."""
        return Scope(self.reviewed, _NONE)

    def seconds_of(self, merged: np.ndarray) -> float:
        """How much of these intervals is scored."""
        reviewed = intersect(merged, self.reviewed)
        return float(np.diff(reviewed).sum() - covered_s(reviewed, self.excluded).sum())

    def _holds(self, intervals: np.ndarray, least_s: np.ndarray) -> np.ndarray:
        return (covered_s(intervals, self.reviewed) >= least_s) & (covered_s(intervals, self.excluded) <= TINY_S)


class Truth:
    """The rows of each label as sorted (start, end) in seconds. `exhaustive` are the labels whose absence means no."""

    def __init__(self, table: pd.DataFrame, exhaustive: Collection[str]) -> None:
        times, (codes, names) = table[["start_s", "end_s"]].to_numpy(float), pd.factorize(table["label"])
        order = np.argsort(times[:, 0], kind="stable")
        self._rows = {name: times[order[codes[order] == code]] for code, name in enumerate(names)}
        self.exhaustive = frozenset(exhaustive)
        self.labels = tuple(label for label in dict.fromkeys([*exhaustive, *names]) if label not in SCOPE_LABELS)
        looked_at = np.concatenate([self[REVIEWED], self[SAMPLED]])
        reviewed = subtract(merge(looked_at if len(looked_at) else _ALWAYS), merge(self[EXCLUDED]))
        # Nothing unlabelled can lie before the recording's start.
        reviewed[reviewed <= 0] = _ALWAYS[0, 0]
        self.scope = Scope(reviewed, merge(np.concatenate([self[label] for label in EXCLUSIONS])))

    def __getitem__(self, label: str) -> np.ndarray:
        return self._rows.get(label, _NONE)
