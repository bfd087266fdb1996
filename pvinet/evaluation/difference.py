"""A share that a model gives for all cycles, corrected by its error on a random sample, with a 95% interval.

The estimate is the difference estimator of survey sampling and of prediction-powered inference. The usual interval,
estimate ± 2 standard errors, has no width when the sample holds no error. So this is a score interval: it keeps each
share under which the sample would be no surprise. For single cycles that is Tango's interval for paired proportions,
with a continuity correction. `docs/guide/checking.md` gives the method in full.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

# The shares that are tried, in steps of the summary's last digit.
_SHARES = np.linspace(0, 1, 10_001)
# A few stretches cannot show that errors do not come in runs, so neighbours are taken to be this alike at least.
_LEAST_CORRELATION = 0.05


class Answers(NamedTuple):
    """For each sampled cycle: whether it counts in the share's denominator, and whether also in its numerator."""

    counted: np.ndarray
    flagged: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """What a sample says of a share.

    Attributes:
        model: The model's share of all cycles.
        missed, surplus: The sums of the errors that make that share too low, and too high.
        cycles, counted: The cycles that either side counts, and those that the labeller counts.
        draws: The independent draws, each a cycle or a stretch.
        fraction: The part of the recording that was sampled.
        seen_effect: By how much stretches raise the variance of the errors that were seen.
        unseen_effect: The same for errors that the sample may have passed by.
    """

    model: float
    missed: float
    surplus: float
    cycles: float
    counted: float
    draws: float
    fraction: float
    seen_effect: float = 1.0
    unseen_effect: float = 1.0

    @property
    def estimate(self) -> float:
        return min(max(self.model + (self.missed - self.surplus) / self.counted, 0.0), 1.0)

    def interval(self) -> tuple[float, float]:
        """The lowest and the highest share that fit the sample."""
        if self.fraction >= 1:
            return self.estimate, self.estimate
        if self.draws < 2:
            return 0.0, 1.0
        seen = self._variance(np.array(self.estimate))
        change = self._variance(_SHARES) - seen
        variance = self.seen_effect * seen + np.where(change > 0, self.unseen_effect, self.seen_effect) * change
        reach = stdtrit(self.draws - 1, 0.975) * np.sqrt((1 - self.fraction) * variance) + 0.5
        fitting = _SHARES[np.abs(_SHARES - self.estimate) * self.counted <= reach]
        return float(fitting.min(initial=self.estimate)), float(fitting.max(initial=self.estimate))

    def growth_for(self, half_width: float) -> float:
        """How many times as large the sample must be for this interval, if its errors go on as they began."""
        enough, too_few = 1 / self.fraction, 1.0
        while enough > 1.01 * too_few:
            tried = math.sqrt(enough * too_few)
            sizes = ("missed", "surplus", "cycles", "counted", "draws", "fraction")
            low, high = replace(self, **{name: tried * getattr(self, name) for name in sizes}).interval()
            enough, too_few = (tried, too_few) if high - low <= 2 * half_width else (enough, tried)
        return enough

    def _variance(self, share: np.ndarray) -> np.ndarray:
        """That of the summed errors of single cycles, if this were the true share."""
        n, net = self.cycles, (share - self.model) * self.counted / self.cycles
        # The likeliest rate of surplus flags, given the net error, solves a quadratic. It cannot pass the model's own.
        linear = (2 * n - self.missed + self.surplus) * net - self.missed - self.surplus
        root = np.sqrt(np.fmax(linear**2 + 8 * n * self.surplus * net * (1 - net), 0))
        surplus = np.fmin((root - linear) / (4 * n), self.model)
        return n * np.fmax(2 * surplus + net * (1 - net), 0)


def weigh(model_share: float, draw: np.ndarray, model: Answers, labeller: Answers, fraction: float) -> Evidence | None:
    """The evidence of sampled cycles, numbered by their `draw`. None if the labeller counts none of them.

    >>> flags, all_ = np.arange(200) < 60, np.ones(200, bool)
    >>> found = weigh(0.25, np.arange(200), Answers(all_, flags), Answers(all_, np.arange(200) < 64), 0.01)
    >>> [round(share, 3) for share in (found.estimate, *found.interval())]
    [0.27, 0.246, 0.304]
    """
    either = model.counted | labeller.counted
    if not labeller.counted.any():
        return None
    draw = np.unique(draw[either], return_inverse=True)[1]
    by_model, model_flags, by_labeller, flags = (column[either].astype(float) for column in (*model, *labeller))
    # A cycle that only one side counts changes the denominator, and so moves the share towards its own answer.
    errors = flags - model_flags + model_share * (by_model - by_labeller)
    sizes = np.bincount(draw)
    seen = _design_effect(errors - errors.sum() / by_labeller.sum() * by_labeller, draw)
    # Errors that were not seen are taken to come in runs as the flags of either side do.
    runs = [_design_effect(column - column.mean(), draw) for column in (flags, model_flags)]
    least = 1 + _LEAST_CORRELATION * ((sizes**2).sum() / sizes.sum() - 1)
    missed, surplus = errors[errors > 0].sum(), -errors[errors < 0].sum()
    counts = (float(missed), float(surplus), len(errors), float(by_labeller.sum()), len(sizes))
    return Evidence(model_share, *counts, fraction, seen, max(seen, least, *runs))


def _design_effect(residuals: np.ndarray, draw: np.ndarray) -> float:
    """The variance of a sum over these draws, against that of as many independent cycles; at least 1."""
    sums, alone = np.bincount(draw, residuals), (residuals**2).sum()
    if len(sums) < 2 or alone < 1e-9:
        return 1.0
    unbiased = len(sums) / (len(sums) - 1) * (len(draw) - 1) / len(draw)
    return max(float(unbiased * (sums**2).sum() / alone), 1.0)
