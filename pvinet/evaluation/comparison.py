"""One recording's findings against its truth: every hit, miss and false finding."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvinet.annotated_set import ONSET_LABELS
from pvinet.evaluation.matching import TINY_S, covered_s, match_onsets, merge, owning_cycles, with_length
from pvinet.evaluation.truth import Scope, Truth
from pvinet.tables import Scored, Table
from rulebased.labels import ALARMS, EXCLUSIONS, KEY_POINTS

# How far apart a true and a found onset may lie.
TOLERANCE_S = {"neonatal": 0.15, "adult": 0.25}
EPISODE_LABELS = (*EXCLUSIONS, *ALARMS)
_KIND_OF = {"triggered": "triggered", "unassisted_breath": "unassisted"}


class Outcomes(NamedTuple):
    """For one label, a row per onset, cycle or episode that is scored."""

    span_s: np.ndarray  # (start, end); the truth's where there is one
    true: np.ndarray
    found: np.ndarray
    probability: np.ndarray  # the detector's, or NaN
    error_s: np.ndarray  # found minus true, or NaN
    wrong_cause: int = 0  # missed episodes during which another alarm sounded

    def where(self, chosen: np.ndarray) -> "Outcomes":
        span_s, true, found, probability, error_s = (column[chosen] for column in self[:-1])
        return Outcomes(span_s, true, found, probability, error_s, self.wrong_cause)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcomes of one recording.

    Attributes:
        outcomes: Per label. Where only positives were labelled, it holds only those.
        exhaustive: The labels for which false findings could be counted.
        unknown: Labels of the truth that the detector does not have.
        reviewed_s, scored_s: The time that was labelled, and the part of it that the truth does not exclude.
        cycles: The number of scored cycles.
        excluded_cycles: Those of them that the detector took for artefact.
    """

    outcomes: dict[str, Outcomes]
    exhaustive: frozenset[str]
    unknown: tuple[str, ...]
    reviewed_s: float
    scored_s: float
    cycles: int
    excluded_cycles: int

    def counts(self, label: str) -> tuple[int, int, int]:
        """Hits, misses and false findings."""
        true, found = self.outcomes[label].true, self.outcomes[label].found
        return int((true & found).sum()), int((true & ~found).sum()), int((~true & found).sum())


def compare(truth: pd.DataFrame, result: Scored, labels: Collection[str]) -> Comparison:
    """Score a result against an annotation table, as `docs/reference/evaluation.md` describes.

    Args:
        truth: `start_s`, `end_s` and `label`.
        result: From `pvinet.score`. Its population sets the tolerance.
        labels: The classes that were labelled exhaustively. Other classes in `truth` give recall only.

    >>> import pvinet
    >>> result = pvinet.score(pvinet.example_path())
    >>> truth = result.events[result.events.label == "inflation"].iloc[1:]
    >>> compare(truth, result, ["inflation"]).counts("inflation")[1:]
    (0, 1)
    """
    true = Truth(truth, labels)
    tolerance_s = TOLERANCE_S[result.summary["population"]]
    cycles = _Cycles(true, result.breaths, tolerance_s)
    events, alarms = _columns(result.events), _columns(result.alarms)
    outcomes = {}
    for label in true.labels:
        if label in ONSET_LABELS or label in KEY_POINTS:
            scored = compare_onsets(true[label], *_onsets(result.breaths, events, label), true.scope, tolerance_s)
        elif label in EPISODE_LABELS:
            scored = _episodes(true, alarms if label in ALARMS else events, label)
        elif label in _KIND_OF or f"p_{label}" in result.breaths:
            scored = cycles.compare(label)
        else:
            continue
        outcomes[label] = scored if label in true.exhaustive else scored.where(scored.true)
    whole = np.array([[0, result.summary["duration_s"]]])
    return Comparison(
        outcomes,
        true.exhaustive,
        tuple(label for label in true.labels if label not in outcomes),
        true.scope.with_excluded_time().seconds_of(whole),
        true.scope.seconds_of(whole),
        *cycles.totals(),
    )


def compare_onsets(
    true: np.ndarray, found: np.ndarray, confidence: np.ndarray, scope: Scope, tolerance_s: float
) -> Outcomes:
    """Pair sorted intervals by their starts."""
    partner = match_onsets(true[:, 0], found[:, 0], tolerance_s)
    extra = _unpaired(partner, len(found))
    # Near the edge of the scored time, the true partner of a finding may lie outside, where nobody labelled it.
    extra = extra[scope.holds_moments(found[extra, 0], tolerance_s)]
    kept = scope.holds_moments(true[:, 0])
    rows, spans = np.append(partner[kept], extra), np.concatenate([true[kept], found[extra]])
    is_true = np.arange(len(rows)) < kept.sum()
    error_s = np.where(is_true, _pick(found[:, 0], rows, np.nan) - spans[:, 0], np.nan)
    return Outcomes(spans, is_true, rows >= 0, _pick(confidence, rows, np.nan), error_s)


class _Cycles:
    """The true cycles, then the detector's that match none. Without true cycles, the detector's stand for them."""

    def __init__(self, truth: Truth, breaths: pd.DataFrame, tolerance_s: float) -> None:
        self._truth, self._breaths = truth, breaths
        found = _spans(breaths)
        self._reference = truth["breath"] if "breath" in truth.exhaustive and len(truth["breath"]) else found
        partner = match_onsets(self._reference[:, 0], found[:, 0], tolerance_s)
        extra = _unpaired(partner, len(found))
        self._rows, self._spans = np.append(partner, extra), np.concatenate([self._reference, found[extra]])
        self._scored = truth.scope.holds_cycles(self._spans)
        self._excluded = _pick(breaths["artefact"].to_numpy() > 0, self._rows, False)

    def totals(self) -> tuple[int, int]:
        scored = self._scored[: len(self._reference)]
        return int(scored.sum()), int((scored & self._excluded[: len(scored)]).sum())

    def compare(self, label: str) -> Outcomes:
        if label in _KIND_OF:
            flags, probability = self._breaths["kind"] == _KIND_OF[label], np.full(len(self._breaths), np.nan)
        else:
            flags, probability = self._breaths[label], self._breaths[f"p_{label}"].to_numpy(float)
        owner = owning_cycles(self._truth[label], self._reference)
        # A label where there is no cycle is a cycle that the detector missed.
        strays = self._truth[label][owner < 0]
        rows = np.append(np.where(self._excluded, -1, self._rows), np.full(len(strays), -1))
        true = np.append(np.isin(np.arange(len(self._rows)), owner), np.ones(len(strays), bool))
        outcomes = Outcomes(
            np.concatenate([self._spans, strays]),
            true,
            _pick(flags.to_numpy() > 0, rows, False),
            _pick(probability, rows, np.nan),
            np.full(len(rows), np.nan),
        )
        return outcomes.where(np.append(self._scored, self._truth.scope.holds_cycles(strays)))


def _onsets(breaths: pd.DataFrame, events: Table, label: str) -> tuple[np.ndarray, np.ndarray]:
    """The detector's intervals of a label in order, and its confidence in each."""
    if label in KEY_POINTS:
        moments = np.sort(breaths[f"{label}_s"].to_numpy(float))
        spans = np.repeat(moments[np.isfinite(moments), None], 2, axis=1)
    elif label == "breath":
        spans = _spans(breaths)
    else:
        rows = _rows_of(events, label)
        return _spans(rows), rows["confidence"]
    return spans, np.full(len(spans), np.nan)


def _episodes(truth: Truth, table: Table, label: str) -> Outcomes:
    """An episode is found if one of the detector's overlaps it. An alarm's error is the delay until it sounded."""
    rows = _rows_of(table, label)
    scope = truth.scope.with_excluded_time()
    every, found = merge(with_length(truth[label])), with_length(_spans(rows))
    true, false = every[scope.holds_cycles(every)], found[covered_s(found, every) <= TINY_S]
    false = false[scope.holds_cycles(false)]
    hit = covered_s(true, merge(found)) > TINY_S
    first = np.searchsorted(np.maximum.accumulate(found[:, 1]), true[:, 0] + TINY_S)
    noticed_s = rows["raised_s" if label in ALARMS else "start_s"]
    delay_s = _pick(noticed_s, np.where(hit, first, -1), np.nan) - true[:, 0]
    other = covered_s(true[~hit], merge(_spans(table))) > TINY_S
    spans = np.concatenate([true, false])
    return Outcomes(
        spans,
        np.arange(len(spans)) < len(true),
        np.append(hit, np.ones(len(false), bool)),
        np.full(len(spans), np.nan),
        np.append(delay_s, np.full(len(false), np.nan)),
        int(other.sum()) if label in ALARMS else 0,
    )


def _columns(frame: pd.DataFrame) -> Table:
    """A frame in order of time as plain arrays, which are a hundred times quicker to pick rows from."""
    order = np.argsort(frame["start_s"].to_numpy(), kind="stable")
    return {str(name): column.to_numpy()[order] for name, column in frame.items()}


def _rows_of(table: Table, label: str) -> Table:
    chosen = table["label"] == label
    return {name: column[chosen] for name, column in table.items()}


def _spans(table: pd.DataFrame | Table) -> np.ndarray:
    return np.column_stack([table["start_s"], table["end_s"]]).astype(float)


def _unpaired(partner: np.ndarray, count: int) -> np.ndarray:
    return np.flatnonzero(np.bincount(partner[partner >= 0], minlength=count) == 0)


def _pick(values: np.ndarray, rows: np.ndarray, otherwise: float) -> np.ndarray:
    """The values at these rows, where -1 means none."""
    return np.append(values, otherwise)[rows]
