"""How well two annotated sets of the same recordings agree. Neither is taken for the truth."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from pvinet.annotated_set import KNOWN_LABELS, ONSET_LABELS, Entry, check_within
from pvinet.errors import PvinetError
from pvinet.evaluation.comparison import EPISODE_LABELS, TOLERANCE_S, compare_onsets
from pvinet.evaluation.matching import TINY_S, covered_s, intersect, merge, owning_cycles, with_length
from pvinet.evaluation.scores import interval, ratio, resample
from pvinet.evaluation.sets import score_entry
from pvinet.evaluation.truth import Scope, Truth
from pvinet.io import open_recording
from pvinet.options import ReadOptions, ScoreOptions
from rulebased.labels import KEY_POINTS

Pair = tuple[Entry, Entry]


def pair_entries(first: Sequence[Entry], second: Sequence[Entry]) -> list[Pair]:
    """The entries for the same file, or else for the only recording of that name in each set."""
    by_path = {entry.recording.resolve(): entry for entry in second}
    pairs = []
    for entry in first:
        mine, theirs = ([e for e in side if e.recording.name == entry.recording.name] for side in (first, second))
        other = by_path.get(entry.recording.resolve(), theirs[0] if len(mine) == len(theirs) == 1 else None)
        if other is not None:
            pairs.append((entry, other))
    if not pairs:
        raise PvinetError("The two sets share no recording. Their manifests must name the same files.")
    return pairs


def agreement(pairs: Sequence[Pair], options: ScoreOptions, reading: ReadOptions) -> pd.DataFrame:
    """Per class that both labelled exhaustively: counts, F1, Cohen's kappa with its interval, and timing.

    The options are for finding cycles, where neither set marks them.
    """
    per_pair = [_sums(pair, options, reading) for pair in pairs]
    present = dict.fromkeys(label for sums in per_pair for label in sums)
    labels = [label for label in dict.fromkeys([*KNOWN_LABELS, *present]) if label in present]
    if not labels:
        raise PvinetError("No class is in the labels column of both manifests, so there is nothing to compare.")
    patients = list(dict.fromkeys(first.patient for first, _ in pairs))
    totals = np.zeros((len(patients), len(labels), 9))
    for (first, _), sums in zip(pairs, per_pair, strict=True):
        for label, values in sums.items():
            totals[patients.index(first.patient), labels.index(label)] += values
    both, first_only, second_only, error_s, bias_s = totals.sum(axis=0)[:, :5].T
    timed = np.where(np.isin(labels, [*ONSET_LABELS, *KEY_POINTS]), both, 0)
    low, high = interval(kappa(resample(totals)[..., 5:]))
    columns = {
        "both": both.astype(int),
        "first_only": first_only.astype(int),
        "second_only": second_only.astype(int),
        "f1": ratio(2 * both, 2 * both + first_only + second_only),
        "kappa": kappa(totals.sum(axis=0)[:, 5:]),
        "kappa_low": low,
        "kappa_high": high,
        "error_ms": 1000 * ratio(error_s, timed),
        "bias_ms": 1000 * ratio(bias_s, timed),
    }
    return pd.DataFrame(columns, pd.Index(labels, name="label"))


def kappa(cells: np.ndarray) -> np.ndarray:
    """Cohen's kappa from the last axis: both say yes, only the first does, only the second does, neither does.

    >>> round(float(kappa(np.array([20, 5, 10, 15]))), 2)
    0.4
    """
    both, first, second, neither = np.moveaxis(cells, -1, 0)
    chance = (both + first) * (first + neither) + (both + second) * (second + neither)
    return ratio(2 * (both * neither - first * second), chance)


def _sums(pair: Pair, options: ScoreOptions, reading: ReadOptions) -> dict[str, list[float]]:
    """Per label: three counts, the sums of absolute and signed differences in time, and the four cells of kappa."""
    duration_s = open_recording(pair[0].recording, reading).duration_s
    first, second = (_truth(entry, duration_s) for entry in pair)
    scope = first.scope.shared_with(second.scope)

    @cache
    def cycles() -> np.ndarray:
        for truth in (first, second):
            if "breath" in truth.exhaustive and len(truth["breath"]):
                return truth["breath"]
        return score_entry(pair[0], options, reading).breaths[["start_s", "end_s"]].to_numpy(float)

    sums = {}
    for label in (label for label in pair[0].labels if label in second.exhaustive):
        one, other = first[label], second[label]
        if label in ONSET_LABELS or label in KEY_POINTS:
            met = compare_onsets(one, other, np.zeros(len(other)), scope, TOLERANCE_S[pair[0].population])
            cells = _cells_in_time(one, other, scope, duration_s) if label in ("inflation", "effort") else [0.0] * 4
            timing = [np.nansum(np.abs(met.error_s)), np.nansum(met.error_s)]
            sums[label] = [*_cells(met.true, met.found)[:3], *timing, *cells]
        else:
            scored = (scope.with_excluded_time() if label in EPISODE_LABELS else scope).holds_cycles(cycles())
            cells = _cells(*(_flags(rows, cycles(), label)[scored] for rows in (one, other)))
            sums[label] = [*cells[:3], 0, 0, *cells]
    return sums


def _truth(entry: Entry, duration_s: float) -> Truth:
    table = entry.read_annotations()
    check_within(table, duration_s, entry.annotations)
    return Truth(table, entry.labels)


def _flags(rows: np.ndarray, cycles: np.ndarray, label: str) -> np.ndarray:
    if label in EPISODE_LABELS:
        return covered_s(cycles, merge(with_length(rows))) > TINY_S
    return np.isin(np.arange(len(cycles)), owning_cycles(rows, cycles))


def _cells(one: np.ndarray, other: np.ndarray) -> list[float]:
    return [float(chosen.sum()) for chosen in (one & other, one & ~other, ~one & other, ~one & ~other)]


def _cells_in_time(one: np.ndarray, other: np.ndarray, scope: Scope, duration_s: float) -> list[float]:
    one, other = merge(one), merge(other)
    both, first, second, whole = map(scope.seconds_of, (intersect(one, other), one, other, np.array([[0, duration_s]])))
    return [both, first - both, second - both, whole - first - second + both]
