"""The comparisons of many recordings, pooled into scores with intervals."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from pvinet.annotated_set import KNOWN_LABELS, ONSET_LABELS
from pvinet.evaluation.comparison import EPISODE_LABELS, Comparison
from rulebased.labels import INTERACTIONS, KEY_POINTS

RESAMPLES = 2000
_CALIBRATION_BINS = 10

# How many numbers `_sums` gives. Precision and F1 rest on exhaustively labelled recordings alone.
_SUMS = 9


class Evaluation:
    """Scores from pairs of patient and comparison. A patient may have several.

    Counts are pooled over patients. `*_low` and `*_high` bound 95% intervals from a seeded bootstrap over patients.
    A figure that the labels cannot give is NaN.
    """

    def __init__(self, comparisons: Iterable[tuple[str, Comparison]]) -> None:
        self.pairs = pairs = list(comparisons)
        self.comparisons = [comparison for _, comparison in pairs]
        self.patient_names = list(dict.fromkeys(patient for patient, _ in pairs))
        present = dict.fromkeys(label for comparison in self.comparisons for label in comparison.outcomes)
        self.labels = [label for label in dict.fromkeys([*KNOWN_LABELS, *present]) if label in present]
        rows = {patient: row for row, patient in enumerate(self.patient_names)}
        self._sums = np.zeros((len(rows), len(self.labels), _SUMS))
        for patient, comparison in pairs:
            for label in comparison.outcomes:
                self._sums[rows[patient], self.labels.index(label)] += _sums(comparison, label)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Per label: `true`, `hits`, `missed`, `false`, `precision`, `recall`, `f1`, their bounds, and timing.

        `error_ms` is the mean absolute timing error of the hits, and `bias_ms` their mean lateness.
        """
        table = pd.DataFrame(_figures(self._sums.sum(axis=0)), pd.Index(self.labels, name="label"))
        # Every draw of a label that only one patient has gives the same recall, which would look like certainty.
        shared = (_figures(self._sums)["true"] > 0).sum(axis=0) > 1
        for name in ("precision", "recall", "f1", "error_ms"):
            table[f"{name}_low"], table[f"{name}_high"] = np.where(shared, interval(self._resampled[name]), np.nan)
        timed = [label in (*ONSET_LABELS, *KEY_POINTS, *EPISODE_LABELS) for label in self.labels]
        table.loc[~np.array(timed, bool), ["error_ms", "bias_ms", "error_ms_low", "error_ms_high"]] = np.nan
        return table

    @cached_property
    def patients(self) -> pd.DataFrame:
        """A row per patient and label, with counts, precision, recall and F1."""
        index = pd.MultiIndex.from_product([self.patient_names, self.labels], names=["patient", "label"])
        table = pd.DataFrame(_figures(self._sums.reshape(-1, self._sums.shape[-1])), index)
        return table.loc[:, :"f1"][(table["true"] > 0) | table["false"].notna()].reset_index()

    def mean_f1(self, labels: Sequence[str] = INTERACTIONS) -> tuple[float, float, float]:
        """The mean F1 of those labels that truly occur, and the bounds of its interval."""
        scores = self.scores
        chosen = (scores.index.isin(labels) & (scores["true"] > 0) & scores["f1"].notna()).to_numpy()
        draws = self._resampled["f1"][:, chosen]
        low, high = interval(ratio(np.nansum(draws, axis=1), np.isfinite(draws).sum(axis=1))[:, None])
        return float(scores["f1"][chosen].mean()), float(low[0]), float(high[0])

    def key_point_totals(self) -> tuple[float, float]:
        """Over all key points: the share that was found, and their mean absolute error in ms."""
        figures = _figures(self._sums[:, np.isin(self.labels, KEY_POINTS)].sum(axis=(0, 1)))
        return float(figures["recall"]), float(figures["error_ms"])

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """Per cycle label and tenth of probability: `cycles`, their mean `probability` and the true `share`."""
        rows = []
        for label in self.labels:
            judged = [c.outcomes[label] for c in self.comparisons if label in c.exhaustive and label in c.outcomes]
            if not judged or label in ONSET_LABELS:
                continue
            probability = np.concatenate([outcomes.probability for outcomes in judged])
            true = np.concatenate([outcomes.true for outcomes in judged])
            bins = np.minimum(np.floor(probability * _CALIBRATION_BINS), _CALIBRATION_BINS - 1)
            for chosen in (bins == index for index in range(_CALIBRATION_BINS)):
                if chosen.any():
                    rows.append((label, int(chosen.sum()), probability[chosen].mean(), true[chosen].mean()))
        return pd.DataFrame(rows, columns=["label", "cycles", "probability", "share"])

    def calibration_error(self) -> dict[str, float]:
        """Per label, the gap between probability and true share, averaged over cycles."""
        return {
            str(label): float(np.average((bins["probability"] - bins["share"]).abs(), weights=bins["cycles"]))
            for label, bins in self.calibration.groupby("label", sort=False)
        }

    @cached_property
    def _resampled(self) -> dict[str, np.ndarray]:
        return _figures(resample(self._sums))


def resample(sums: np.ndarray) -> np.ndarray:
    """Totals over patients (the first axis) for each bootstrap draw. One patient gives no draws."""
    count = len(sums)
    if count < 2:
        return sums[:0]
    return np.tensordot(np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES), sums, 1)


def interval(draws: np.ndarray) -> np.ndarray:
    """The 2.5th and 97.5th percentile of each column, over the draws in which it is defined."""
    defined = [column[np.isfinite(column)] for column in draws.T]
    bounds = [np.percentile(column, [2.5, 97.5]) if len(column) else [np.nan, np.nan] for column in defined]
    return np.array(bounds).reshape(-1, 2).T


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN where the whole is nothing."""
    return part / np.where(whole > 0, whole, np.nan)


def _sums(comparison: Comparison, label: str) -> list[float]:
    hits, missed, false = comparison.counts(label)
    outcomes, exhaustive = comparison.outcomes[label], label in comparison.exhaustive
    seconds = comparison.reviewed_s if label in EPISODE_LABELS else comparison.scored_s
    timing = np.nansum(np.abs(outcomes.error_s)), np.nansum(outcomes.error_s)
    return [hits, missed, false, *(n * exhaustive for n in (hits, missed, seconds)), *timing, outcomes.wrong_cause]


def _figures(sums: np.ndarray) -> dict[str, np.ndarray]:
    hits, missed, false, exhaustive_hits, exhaustive_missed, seconds, error_s, bias_s, wrong = np.moveaxis(sums, -1, 0)
    return {
        "true": (hits + missed).astype(int),
        "hits": hits.astype(int),
        "missed": missed.astype(int),
        "false": np.where(seconds > 0, false, np.nan),
        "precision": ratio(exhaustive_hits, exhaustive_hits + false),
        "recall": ratio(hits, hits + missed),
        "f1": ratio(2 * exhaustive_hits, 2 * exhaustive_hits + exhaustive_missed + false),
        "error_ms": 1000 * ratio(error_s, hits),
        "bias_ms": 1000 * ratio(bias_s, hits),
        "false_per_hour": 3600 * ratio(false, seconds),
        "wrong_cause": wrong.astype(int),
    }
