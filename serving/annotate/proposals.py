"""What one detector proposes for a recording, with the other's opinion of each cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvinet.evaluation.comparison import TOLERANCE_S
from pvinet.evaluation.matching import covered_s, match_onsets, merge
from pvinet.io.annotations import result_to_table
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_in_memory
from pvinet.recording import Recording
from rulebased.labels import EXCLUSIONS


@dataclass(frozen=True, eq=False)
class Opinions:
    """Both detectors on the cycles of the one that proposes. The tables are cycles by `labels`.

    Attributes:
        readable: Whether each cycle is free of artefact. The others would teach nothing.
        second: What the other detector flags; where it has no such cycle or class, what the first one does.
        shared: Whether the other detector has each cycle.
        missed: The cycles that only the other detector has.
    """

    labels: list[str]
    cycles: np.ndarray
    readable: np.ndarray
    probability: np.ndarray
    flagged: np.ndarray
    second: np.ndarray
    shared: np.ndarray
    missed: np.ndarray


@dataclass(frozen=True, eq=False)
class Proposals:
    """`table` has the form of an annotation file, and is never saved."""

    table: pd.DataFrame
    opinions: Opinions

    def near(self, from_s: float, to_s: float) -> pd.DataFrame:
        """The rows that reach into a stretch."""
        return self.table[(self.table["end_s"] >= from_s) & (self.table["start_s"] <= to_s)]

    def hints(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        """For each cycle of a stretch, the probability of each class and the classes that the other detector flags."""
        found = self.opinions
        return [
            {
                "start_s": found.cycles[row, 0],
                "end_s": found.cycles[row, 1],
                "probability": dict(zip(found.labels, found.probability[row].tolist(), strict=True)),
                "second": np.array(found.labels)[found.second[row] & found.shared[row]].tolist(),
            }
            for row in np.flatnonzero((found.cycles[:, 1] > from_s) & (found.cycles[:, 0] < to_s))
        ]


def propose(recording: Recording, options: ScoreOptions, labels: Sequence[str]) -> Proposals:
    """Score a recording with both detectors. The options name the one that proposes, and a population."""
    other = replace(options, detector="rules" if options.detector == "cnn" else "cnn", model=None, thresholds=None)
    result = score_in_memory(recording, options)
    ours, theirs = result.breaths, score_in_memory(recording, other).breaths
    known = [label for label in labels if f"p_{label}" in ours]
    cycles, their_cycles = (breaths[["start_s", "end_s"]].to_numpy(float) for breaths in (ours, theirs))
    partner = match_onsets(cycles[:, 0], their_cycles[:, 0], TOLERANCE_S[options.population])
    shared, flagged = partner >= 0, ours[known].to_numpy(bool)
    second = flagged.copy()
    for column, label in enumerate(known):
        if label in theirs:
            second[shared, column] = theirs[label].to_numpy(bool)[partner[shared]]
    excluded = merge(result.events.loc[result.events["label"].isin(EXCLUSIONS), ["start_s", "end_s"]].to_numpy(float))
    missed = np.delete(their_cycles, partner[shared], axis=0)
    opinions = Opinions(
        known,
        cycles,
        covered_s(cycles, excluded) == 0,
        ours[[f"p_{label}" for label in known]].to_numpy(float),
        flagged,
        second,
        shared,
        missed[covered_s(missed, excluded) == 0],
    )
    return Proposals(result_to_table(result).astype({"label": "category"}), opinions)
