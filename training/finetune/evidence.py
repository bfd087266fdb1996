"""What tuning changed: on patients that it never saw, and on simulated ones for the classes that it was not taught."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvinet.annotated_set import KIND_LABELS, ONSET_LABELS, Entry
from pvinet.evaluation import Comparison, Evaluation, compare
from pvinet.evaluation.scores import interval, ratio, resample
from pvinet.evaluation.sets import compare_entries
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.pipeline.offline import score_in_memory
from pvinet.recording import Recording
from rulebased.labels import INTERACTIONS, KEY_POINTS
from training.simulator import simulate

CHECKED_CLASSES = (*ONSET_LABELS, *KIND_LABELS, *INTERACTIONS)
# Per population: a cohort in which every class occurs, and the seconds of each patient.
_CHECK_COHORTS = {"neonatal": ("rare", 60), "adult": ("adult", 180)}
_CHECK_SEED = 99


@dataclass(frozen=True)
class Change:
    """The mean F1 of some classes before and after, and a 95% interval of the difference over patients."""

    classes: list[str]
    before: float
    after: float
    low: float
    high: float

    @property
    def gain(self) -> float:
        return self.after - self.before


def change(before: Evaluation, after: Evaluation, classes: Collection[str]) -> Change:
    """Compare two detectors on the same patients, over those of the classes that occur and that both have."""
    shared = [label for label in after.labels if label in classes and _has_f1(before, label) and _has_f1(after, label)]
    if not shared:
        return Change([], *[np.nan] * 4)
    means = [float(evaluation.scores["f1"][shared].mean()) for evaluation in (before, after)]
    # Both get the same draws of patients, so what makes a patient hard for both cancels out.
    hits, errors = np.moveaxis(resample(np.stack([_counts(before, shared), _counts(after, shared)], axis=1)), -1, 0)
    gains = np.diff(ratio(2 * hits, 2 * hits + errors), axis=1)[:, 0]
    low, high = interval(ratio(np.nansum(gains, axis=1), np.isfinite(gains).sum(axis=1))[:, None])
    return Change(shared, means[0], means[1], float(low[0]), float(high[0]))


def scored(entries: Sequence[Entry], model: Path | None, reading: ReadOptions) -> Iterator[tuple[str, Comparison]]:
    """Each recording's patient and comparison, for a model or else for the rules."""
    options = ScoreOptions(model=str(model)) if model else ScoreOptions("rules")
    return zip((entry.patient for entry in entries), compare_entries(entries, options, reading), strict=True)


def on_simulation(models: Sequence[Path], populations: Collection[str], patients: int) -> list[Evaluation]:
    """Each model on the same simulated patients, which neither training nor tuning uses."""
    pairs: list[list[tuple[str, Comparison]]] = [[] for _ in models]
    for population in populations:
        cohort, seconds = _CHECK_COHORTS[population]
        for index in range(patients):
            simulation = simulate((_CHECK_SEED, index), seconds, cohort)
            recording, truth = Recording.from_arrays(simulation.pressure, simulation.flow), simulation.events
            truth = truth[~truth["label"].isin(KEY_POINTS)]
            for own, model in zip(pairs, models, strict=True):
                result = score_in_memory(recording, ScoreOptions(model=str(model), population=population))
                own.append((f"{population} {index}", compare(truth, result, CHECKED_CLASSES)))
    return [Evaluation(own) for own in pairs]


def _has_f1(evaluation: Evaluation, label: str) -> bool:
    scores = evaluation.scores
    return label in scores.index and bool(scores["true"][label] > 0 and np.isfinite(scores["f1"][label]))


def _counts(evaluation: Evaluation, labels: list[str]) -> np.ndarray:
    """Patients by labels by (hits, errors)."""
    counts = np.zeros((len(evaluation.patient_names), len(labels), 2))
    for patient, comparison in evaluation.pairs:
        for column, label in enumerate(labels):
            if label in comparison.exhaustive and label in comparison.outcomes:
                hits, missed, false = comparison.counts(label)
                counts[evaluation.patient_names.index(patient), column] += hits, missed + false
    return counts
