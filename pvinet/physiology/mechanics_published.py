"""Lung mechanics as Kim and others (2019) published them, and their test between groups."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvinet.errors import PvinetError
from pvinet.options import check_range
from pvinet.pipeline.mechanics import is_breath
from pvinet.pipeline.mechanics_fit import LARGEST_ERROR_PERCENT, LEAST_PRESSURE_MBAR, ML_PER_S, POOLED_BREATHS
from rulebased.labels import RATE_HZ
from rulebased.tube import LINEAR_COEFFICIENT, PRINTED_LINEAR_COEFFICIENT, tube_coefficients, tube_length_cm

_KEPT_PERCENTILES = (5, 95)
_PEEP_SAMPLES = 10
_FEWEST_SAMPLES = 3


def published_mechanics(
    pressure: ArrayLike,
    flow: ArrayLike,
    start_s: ArrayLike,
    end_s: ArrayLike,
    *,
    tube_mm: float | None = None,
    printed_coefficient: bool = False,
) -> pd.DataFrame:
    """Fit the paper's model to each inspiration and apply its filter, with no regard to leak or effort.

    Departures: inspirations are given rather than found by the paper's thresholds, and the tube's linear coefficient
    is 0.0319, as in the law that the paper cites.

    Args:
        pressure: mbar, at 100 Hz.
        flow: L/min, at 100 Hz.
        start_s: The start of each inspiration. PEEP is the mean pressure over the 0.1 s before it.
        end_s: The start of each expiration.
        tube_mm: Inner diameter of the tube. Without it, resistance includes the tube.
        printed_coefficient: Use the 0.319 that the paper prints.

    Returns:
        A row per inspiration: `start_s`, `elastance_mbar_per_ml`, `resistance_mbar_s_per_l` (over the latest 30),
        `mechanics_error_percent` (MARD) and `mechanics_excluded`. Excluded rows keep their values if they were fitted.

    >>> flow = np.r_[np.zeros(10), np.full(40, 0.6)]  # 10 mL/s
    >>> pressure = 5 + (flow > 0) * (0.1 * 10 + 2 * 10 * (np.arange(50) - 10) / 100)
    >>> fitted = published_mechanics(pressure, flow, [0.1], [0.5])
    >>> fitted[["elastance_mbar_per_ml", "resistance_mbar_s_per_l"]].round(2).values
    array([[  2., 100.]])
    """
    pressure, flow, start_s, end_s = (np.asarray(values, float) for values in (pressure, flow, start_s, end_s))
    if pressure.shape != flow.shape or start_s.shape != end_s.shape or flow.ndim != 1 or start_s.ndim != 1:
        raise PvinetError("Give pressure and flow as two equally long series, and as many end times as start times.")
    check_range("tube size", tube_mm, 2, 10, "mm")
    coefficient = PRINTED_LINEAR_COEFFICIENT if printed_coefficient else LINEAR_COEFFICIENT
    tube = tube_coefficients(tube_mm, tube_length_cm(tube_mm), coefficient) if tube_mm else (0.0, 0.0)
    bounds = np.rint(np.nan_to_num(np.column_stack([start_s, end_s]) * RATE_HZ, nan=-1).clip(-1, len(flow) + 1))
    breaths = {k: _inspiration(pressure, flow, start, end, tube) for k, (start, end) in enumerate(bounds.astype(int))}
    accepted = {k: breath for k, breath in breaths.items() if breath is not None}

    fitted = np.full((len(start_s), 3), np.nan)
    if accepted:
        fitted[list(accepted)] = _fit(list(accepted.values()))
    elastance, resistance, error = fitted.T
    kept = (error <= LARGEST_ERROR_PERCENT) & (elastance > 0)
    if kept.any():
        low, high = np.percentile(elastance[kept], _KEPT_PERCENTILES)
        kept &= (elastance >= low) & (elastance <= high)
    return pd.DataFrame(
        {
            "start_s": start_s,
            "elastance_mbar_per_ml": elastance,
            "resistance_mbar_s_per_l": 1000 * resistance,
            "mechanics_error_percent": error,
            "mechanics_excluded": (~kept).astype(int),
        }
    )


def _inspiration(
    pressure: np.ndarray, flow: np.ndarray, start: int, end: int, tube: tuple[float, float]
) -> np.ndarray | None:
    """Rows of volume, flow, pressure above PEEP behind the tube, and airway pressure; None if this is no breath."""
    if start < 1 or end > len(flow) or end - start < _FEWEST_SAMPLES:
        return None
    airway, q = pressure[start:end], flow[start:end] * ML_PER_S
    peep = pressure[max(start - _PEEP_SAMPLES, 0) : start].mean()
    volume = (np.cumsum(q) - (q + q[0]) / 2) / RATE_HZ
    if not is_breath(volume.max(), airway.max() - peep, np.asarray((end - start) / RATE_HZ)):
        return None
    return np.array([volume, q, airway - peep - q * (tube[0] + tube[1] * np.sqrt(abs(q))), airway])


def _fit(breaths: list[np.ndarray]) -> np.ndarray:
    """Rows of elastance, resistance and error. Resistance explains what each breath's own elastance cannot."""
    vv, vq, vp, qq, qp = np.array([(v @ v, v @ q, v @ p, q @ q, q @ p) for v, q, p, _ in breaths]).T
    shared, spread = (
        np.convolve(sums, np.ones(POOLED_BREATHS))[: len(breaths)] for sums in (qp - vq * vp / vv, qq - vq * vq / vv)
    )
    resistance = np.divide(shared, spread, out=np.zeros(len(breaths)), where=spread > 0).clip(0)
    elastance = (vp - resistance * vq) / vv
    error = [
        100 * np.mean(abs(p - e * v - r * q) / airway.clip(LEAST_PRESSURE_MBAR))
        for (v, q, p, airway), e, r in zip(breaths, elastance, resistance, strict=True)
    ]
    return np.column_stack([elastance, resistance, error])


@dataclass(frozen=True)
class GroupDifference:
    """The first group's median less the second's, with its confidence interval."""

    difference: float
    low: float
    high: float

    @property
    def significant(self) -> bool:
        """Whether the interval leaves out zero."""
        return self.low > 0 or self.high < 0


def compare_groups(
    first: ArrayLike, second: ArrayLike, *, confidence: float = 0.99, resamples: int = 10_000, seed: int = 0
) -> GroupDifference:
    """Bootstrap the difference between two medians. Missing values are left out.

    The paper gives it every breath. Breaths of one infant are not independent, so to say something about infants,
    give one median per infant. Departure: a resample is as large as its group, where the paper draws 10,000.

    >>> lower = compare_groups([1.0, 1.1, 1.2, 1.3, 1.4], [2.0, 2.1, 2.2, 2.3, 2.4])
    >>> round(lower.difference, 2), lower.significant
    (-1.0, True)
    """
    if not 0 < confidence < 1 or resamples < 1:
        raise PvinetError("Give the confidence as a share between 0 and 1, such as 0.99, and at least one resample.")
    one, other = (np.sort(values[np.isfinite(values)]) for values in (np.asarray(g, float) for g in (first, second)))
    if min(len(one), len(other)) < 2:
        raise PvinetError("Each group needs at least two values that are not missing.")
    rng = np.random.default_rng(seed)
    differences = _resampled_medians(one, resamples, rng) - _resampled_medians(other, resamples, rng)
    low, high = np.quantile(differences, [(1 - confidence) / 2, (1 + confidence) / 2])
    return GroupDifference(float(np.median(one) - np.median(other)), float(low), float(high))


def _resampled_medians(ordered: np.ndarray, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """Only a resample's middle ranks matter, and they follow beta laws: a million breaths cost no more than ten."""
    n, middle = len(ordered), (len(ordered) + 1) // 2
    lower = rng.beta(middle, n + 1 - middle, resamples)
    upper = lower if n % 2 else lower + (1 - lower) * rng.beta(1, n - middle, resamples)
    return ordered[(np.array([lower, upper]) * n).astype(int).clip(max=n - 1)].mean(axis=0)
