"""The checked index: the model's index over all breaths, corrected by its error on a blind random sample."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvinet.annotated_set import SAMPLED
from pvinet.evaluation.difference import Answers, Evidence, weigh
from pvinet.evaluation.matching import holders, merge
from pvinet.evaluation.verdicts import Labeller, Verdicts
from pvinet.io.periods import Period
from pvinet.shares import percent
from rulebased.labels import INTERACTIONS, TRIGGER_FAULTS

_INDICES = {"asynchrony": INTERACTIONS, "trigger faults": TRIGGER_FAULTS}
# The half-widths, in percentage points, for which the number of further labels is given.
_GOALS, _MOST_GOALS = (10, 5, 3, 2, 1), 3
# A true random sample is called uneven once in this many.
_UNEVEN_ODDS = 1000


def check_index(
    breaths: pd.DataFrame, annotations: pd.DataFrame, labels: Collection[str], period: dict[str, Any] | None = None
) -> dict[str, Any] | None:
    """The `checked_index` of a summary, or None if no inflation has been sampled and labelled.

    Args:
        breaths: Of a result, corrected by labels or not.
        annotations: `start_s`, `end_s` and `label`, with rows labelled `sampled`.
        labels: The classes that were labelled exhaustively.
        period: The summary's `period`, if it has one.

    >>> import pvinet
    >>> result = pvinet.score(pvinet.example_path())
    >>> sample = pvinet.evaluation.draw_sample(result, 100).assign(label="sampled")  # and no interaction in it
    >>> check_index(result.breaths, sample, INTERACTIONS)["low"]
    0.0
    """
    classes = [name for name in breaths if name in INTERACTIONS or f"p_{name}" in breaths]
    checker = Checker(Labeller(annotations, labels, classes), Period.from_summary(period) if period else None)
    checker.add(Verdicts.as_detected(breaths, classes))
    return checker.result()


class Checker:
    """Counts the model's verdicts as they come, and keeps those on the sample."""

    def __init__(self, labeller: Labeller, period: Period | None) -> None:
        self.labeller, self._period, self._classes = labeller, period, labeller.classes
        self._draws = merge(labeller.truth[SAMPLED])
        self._cycles, self._cycles_s = 0, 0.0
        # Per share, the model's denominator and numerator over all cycles.
        self._totals = {name: np.zeros(2) for name in (*_INDICES, *self._classes)}
        self._sampled: list[Verdicts] = []
        self._ranks: list[np.ndarray] = []

    def add(self, model: Verdicts) -> None:
        """Take in the next cycles."""
        for name, answers in _answers(model, self._classes).items():
            self._totals[name] += np.sum(answers, axis=1)
        drawn = np.flatnonzero(holders(model.spans.mean(axis=1), self._draws) >= 0)
        if len(drawn) or not self._sampled:
            self._sampled.append(model.where(drawn))
            self._ranks.append(self._cycles + drawn)
        self._cycles += len(model.spans)
        self._cycles_s += float(np.diff(model.spans).sum())

    def result(self) -> dict[str, Any] | None:
        asked = self.labeller.truth.exhaustive
        if not len(self._draws) or asked.isdisjoint(self._classes):
            return None
        model = Verdicts.join(*self._sampled)
        fraction = len(model.spans) / max(self._cycles, 1)
        if self.labeller.cycles is not None:
            # Where the model misses cycles, all of its own are not all that there are.
            fraction = min(fraction, float(np.diff(self._draws).sum()) / max(self._cycles_s, 1.0))
        fraction = max(fraction, 1e-6)
        # Rows that touch may be one stretch, written cycle by cycle. In a dense sample they touch by chance.
        draws = self._draws if fraction < 0.5 else self.labeller.truth[SAMPLED]
        draw, by_model, by_labeller = self._pair(model, draws)
        evidence = {
            name: weigh(float(flagged / max(counted, 1)), draw, by_model[name], by_labeller[name], fraction)
            for name, (counted, flagged) in self._totals.items()
        }
        if (index := evidence["asynchrony"]) is None:
            return None
        said = by_labeller["asynchrony"]
        alone = weigh(0.0, draw, Answers(said.counted, np.zeros_like(said.counted)), said, fraction)
        assert alone
        breaths, faults = len(draw), evidence["trigger faults"]
        return {
            **_share(index),
            "breaths": breaths,
            "inflations": int(index.counted),
            "draws": len(np.unique(draw)),
            "model_percent": _percent(index.model),
            "labels_alone": _share(alone),
            "more_labels": _more_labels(index, breaths),
            "trigger_faults": _with_model(faults) if faults and not asked.isdisjoint(TRIGGER_FAULTS) else None,
            "classes": {name: _with_model(own) for name in self._classes if name in asked and (own := evidence[name])},
            "notes": self._notes(index, model.spans, draws),
        }

    def _pair(self, model: Verdicts, draws: np.ndarray) -> tuple[np.ndarray, dict[str, Answers], dict[str, Answers]]:
        """The draw of each sampled cycle, and both sides' answers. A cycle that a side lacks is not counted by it."""
        labeller, draw = self.labeller, holders(model.spans.mean(axis=1), draws)
        if labeller.cycles is None:
            return draw, _answers(model, self._classes), _answers(labeller.judge(model), self._classes)
        own_draw = holders(labeller.cycles.mean(axis=1), draws)
        chosen = (own_draw >= 0) & (self._period.keeps(labeller.cycles) if self._period else True)
        row = holders(labeller.anchors[chosen], model.spans)
        # A last row, which -1 picks, stands in where a side has no cycle: unless the labeller says more, an inflation
        # that the model missed, and otherwise one that is not counted.
        no_flags = np.zeros((1, len(self._classes)), bool)
        missed = Verdicts(np.zeros((1, 2)), np.array(["triggered"], object), np.zeros(1, bool), no_flags)
        own = labeller.judge(Verdicts.join(model, missed).where(row)._replace(spans=labeller.cycles[chosen]))
        model = Verdicts.join(model, missed._replace(artefact=np.ones(1, bool)))
        is_first = np.diff(row, prepend=-1) > 0
        partner = np.where(is_first & (np.append(draw, -1)[row] == own_draw[chosen]), row, -1)
        extra = np.setdiff1d(np.arange(len(draw)), partner)
        own = Verdicts.join(own, model.where(np.full(len(extra), -1)))
        paired = model.where(np.append(partner, extra))
        return np.append(own_draw[chosen], draw[extra]), _answers(paired, self._classes), _answers(own, self._classes)

    def _notes(self, index: Evidence, spans: np.ndarray, draws: np.ndarray) -> list[str]:
        notes = []
        if unchecked := [name for name in INTERACTIONS if name not in self.labeller.truth.exhaustive]:
            names = ", ".join(unchecked).replace("_", " ")
            notes.append(f"The sample was not labelled for {names}. There the index takes the model's word.")
        if index.fraction >= 0.5:
            return notes
        if index.cycles > 2 * index.draws:
            unseen = 100 * (1 - 0.05 ** (1 / index.draws))
            notes.append(
                f"The sample came in {index.draws:.0f} stretches, which could all miss a part of up to "
                f"{percent(unseen)} of the recording. Errors that occur only there would go unseen. "
                "Single breaths are safer."
            )
        first = np.unique(holders(spans.mean(axis=1), draws), return_index=True)[1]
        if _is_uneven(np.concatenate(self._ranks)[first] / max(self._cycles, 1)):
            notes.append(
                "The sample is not spread over the scored time as a random one would be, so the interval may not hold. "
                "Was it drawn for a shorter period, or labelled in order of time?"
            )
        return notes


def _answers(verdicts: Verdicts, classes: Sequence[str]) -> dict[str, Answers]:
    """As in the summary, the indices are shares of scored inflations, and the classes of scored breaths."""
    scored = ~verdicts.artefact
    inflations = scored & (verdicts.kind != "unassisted")
    indices = {
        name: Answers(inflations, inflations & verdicts.flags[:, np.isin(classes, members)].any(axis=1))
        for name, members in _INDICES.items()
    }
    return indices | {name: Answers(scored, scored & own) for name, own in zip(classes, verdicts.flags.T, strict=True)}


def _is_uneven(places: np.ndarray) -> bool:
    """Whether sorted places from 0 to 1 pass the bound of Dvoretzky, Kiefer and Wolfowitz for uniform ones."""
    count = len(places)
    distance = np.abs(places - (np.arange(count) + 0.5) / max(count, 1)).max(initial=0)
    return bool(2 * count * distance**2 > math.log(2 * _UNEVEN_ODDS))


def _more_labels(index: Evidence, breaths: int) -> list[dict[str, int]]:
    low, high = index.interval()
    goals = [points for points in _GOALS if 2 * points < 100 * (high - low)][:_MOST_GOALS]
    # Near the end of a short recording, the same few labels reach several goals. The narrowest is named.
    needed = {math.ceil(breaths * (index.growth_for(points / 100) - 1)): points for points in goals}
    return [{"within_points": points, "breaths": more} for more, points in needed.items()]


def _share(evidence: Evidence) -> dict[str, float]:
    low, high = evidence.interval()
    return {"percent": _percent(evidence.estimate), "low": _percent(low), "high": _percent(high)}


def _with_model(evidence: Evidence) -> dict[str, float]:
    return _share(evidence) | {"breaths": int(evidence.counted), "model_percent": _percent(evidence.model)}


def _percent(share: float) -> float:
    return round(100 * share, 2)
