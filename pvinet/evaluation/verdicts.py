"""What a labeller says of each cycle. Whatever they were not asked stays as the model has it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvinet.evaluation.matching import covered_s, owning_cycles
from pvinet.evaluation.truth import Truth
from pvinet.tables import Table

# Less artefact than this in a cycle is the edge of its neighbour's.
_LEAST_ARTEFACT_S = 0.3


class Verdicts(NamedTuple):
    """Per cycle: its (start, end), its kind, whether it is artefact, and a column of flags for each class."""

    spans: np.ndarray
    kind: np.ndarray
    artefact: np.ndarray
    flags: np.ndarray

    @classmethod
    def of(cls, breaths: Table | pd.DataFrame, classes: Sequence[str]) -> "Verdicts":
        return cls(
            np.column_stack([breaths["start_s"], breaths["end_s"]]).astype(float),
            np.asarray(breaths["kind"], object),
            np.asarray(breaths["artefact"]) > 0,
            np.column_stack([breaths[label] for label in classes]) > 0,
        )

    def where(self, chosen: np.ndarray) -> "Verdicts":
        return Verdicts(*(column[chosen] for column in self))

    @classmethod
    def join(cls, *parts: "Verdicts") -> "Verdicts":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def columns(self, classes: Sequence[str]) -> Table:
        """The inverse of `of`, but for the times."""
        return {"kind": self.kind, "artefact": self.artefact, **dict(zip(classes, self.flags.T, strict=True))}

    def as_text(self, classes: Sequence[str]) -> np.ndarray:
        """Each cycle as a cell of the column `detected`, such as `triggered;late_cycling`."""
        text = self.kind.copy()
        for name, flagged in zip(("artefact", *classes), (self.artefact, *self.flags.T), strict=True):
            text[flagged] += f";{name}"
        return text

    @classmethod
    def as_detected(cls, breaths: pd.DataFrame, classes: Sequence[str]) -> "Verdicts":
        """The model's own, also where labels have corrected the rows."""
        found = cls.of(breaths, classes)
        if "detected" not in breaths or breaths.empty:
            return found
        codes, cells = pd.factorize(breaths["detected"])
        words = [cell.split(";") for cell in cells]
        said = np.array([[name in each for name in ("artefact", *classes)] for each in words])[codes]
        return cls(found.spans, np.array([each[0] for each in words], object)[codes], said[:, 0], said[:, 1:])


class Labeller:
    """One recording's annotations. `exhaustive` are the labels whose absence means no; `classes` are the model's."""

    def __init__(self, table: pd.DataFrame, exhaustive: Collection[str], classes: Sequence[str]) -> None:
        self.truth, self.classes = Truth(table, exhaustive), classes
        cycles = self.truth["breath"]
        # The labeller's own cycles, if they marked any. Otherwise they judged the model's.
        self.cycles = cycles if "breath" in self.truth.exhaustive and len(cycles) else None
        # A cycle is known by a moment of its inspiration, since a model that splits it does so later.
        self.anchors = cycles[:, 0] + (cycles[:, 1] - cycles[:, 0]) / 4
        named = (*classes, "unassisted_breath", "triggered", "inflation")
        self._moments = {label: self._moments_of(label) for label in named}

    def judge(self, model: Verdicts) -> Verdicts:
        """The labeller's verdicts on these cycles."""
        spans, asked = model.spans, self.truth.exhaustive

        def answer(label: str, otherwise: np.ndarray) -> np.ndarray:
            return _hold_any(spans, self._moments[label]) | (otherwise & (label not in asked))

        unassisted = ~answer("inflation", model.kind != "unassisted")
        unassisted = answer("unassisted_breath", unassisted)
        kind = np.where(
            unassisted, "unassisted", np.where(answer("triggered", model.kind != "backup"), "triggered", "backup")
        )
        least_s = np.fmin((spans[:, 1] - spans[:, 0]) / 2, _LEAST_ARTEFACT_S)
        artefact = covered_s(spans, self.truth.scope.excluded) >= least_s
        if self.cycles is not None:
            artefact |= ~_hold_any(spans, self.anchors)
        if "artefact" not in asked:
            artefact |= model.artefact
        flags = np.column_stack([answer(label, own) for label, own in zip(self.classes, model.flags.T, strict=True)])
        return Verdicts(spans, kind.astype(object), artefact, flags & ~artefact[:, None])

    def _moments_of(self, label: str) -> np.ndarray:
        """For each row of a label, a moment in the cycle that holds most of it."""
        rows = self.truth[label]
        moments = rows.mean(axis=1)
        if self.cycles is not None:
            owner = owning_cycles(rows, self.cycles)
            moments = np.where(owner >= 0, self.anchors[owner], moments)
        return np.sort(moments)


def _hold_any(spans: np.ndarray, sorted_moments: np.ndarray) -> np.ndarray:
    first, last = np.searchsorted(sorted_moments, spans.T)
    return last > first
