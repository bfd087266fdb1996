"""Turning each cycle head's logit into a probability and a flag, on validation patients."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from pvinet.pipeline.cnn import heads
from rulebased.labels import POPULATIONS
from training.batches import whole_batches
from training.loss import predict
from training.network import Network
from training.store import Store
from training.targets import NO, YES

# With fewer cycles of either kind, fitting adds more noise than it takes away.
FEWEST_CYCLES = 30
# For a calibrated probability the best threshold is half the best F1, so there is no use in looking far from 0.5.
_THRESHOLDS = np.arange(0.3, 0.61, 0.05).round(2)


@dataclass(frozen=True)
class Calibrated:
    """One head on one population's validation cycles."""

    population: str
    label: str
    slope: float
    intercept: float
    threshold: float
    probability: np.ndarray
    truth: np.ndarray

    @property
    def fitted(self) -> bool:
        """Whether there were cycles enough to fit anything."""
        return _enough(self.truth)

    @property
    def f1(self) -> float:
        return _f1(self.probability >= self.threshold, self.truth)


def calibrate(network: Network, stores: Iterable[Store], labels: tuple[str, ...]) -> list[Calibrated]:
    """Platt scaling and the threshold of best F1, for each population and label that the stores have cycles of."""
    logits, targets, adult = [], [], []
    with torch.no_grad():
        for batch in (batch for store in stores for batch in whole_batches(store)):
            outputs = predict(network.eval(), batch)
            logits.append(outputs.cycle_logits.numpy())
            targets.append(outputs.cycle_targets.numpy())
            adult.append(np.zeros(len(targets[-1]), bool))
            number = batch["cycle_number"][batch["input"][:, 0, heads.INPUTS.index("adult")] > 0]
            adult[-1][number[number >= 0].numpy()] = True
    if not logits:
        return []
    all_logits, all_targets, is_adult = np.concatenate(logits), np.concatenate(targets), np.concatenate(adult)
    fits = []
    for population in POPULATIONS:
        for column, label in enumerate(labels):
            known = (is_adult == (population == "adult")) & (all_targets[:, column] >= NO)
            if known.any():
                fits.append(_fit(population, label, all_logits[known, column], all_targets[known, column] == YES))
    return fits


def as_metadata(fits: list[Calibrated]) -> dict[str, dict]:
    """The `calibration` and `thresholds` fields of a model's metadata."""
    metadata: dict[str, dict] = {"calibration": {}, "thresholds": {}}
    for fit in fits:
        metadata["calibration"].setdefault(fit.population, {})[fit.label] = [fit.slope, fit.intercept]
        metadata["thresholds"].setdefault(fit.population, {})[fit.label] = fit.threshold
    return metadata


def _fit(population: str, label: str, logits: np.ndarray, truth: np.ndarray) -> Calibrated:
    if not _enough(truth):
        return Calibrated(population, label, 1.0, 0.0, 0.5, expit(logits), truth)
    regression = LogisticRegression().fit(logits[:, None], truth)
    slope, intercept = round(float(regression.coef_[0, 0]), 4), round(float(regression.intercept_[0]), 4)
    probability = expit(slope * logits + intercept)
    threshold = max(_THRESHOLDS, key=lambda level: _f1(probability >= level, truth))
    return Calibrated(population, label, slope, intercept, float(threshold), probability, truth)


def _enough(truth: np.ndarray) -> bool:
    return bool(min(truth.sum(), (~truth).sum()) >= FEWEST_CYCLES)


def _f1(found: np.ndarray, truth: np.ndarray) -> float:
    return float(2 * (found & truth).sum() / max(found.sum() + truth.sum(), 1))
