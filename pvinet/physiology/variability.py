"""Variability of a breath-by-breath series: Poincaré, detrended fluctuation analysis (DFA) and entropies.

These are the measures that van Poelgeest (2022) applied to diaphragm EMG. A series too short or too constant for a
measure gives NaN. Missing values (NaN) are left out; no Poincaré pair spans one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats
from scipy.spatial import KDTree

from pvinet.errors import PvinetError

Floats = NDArray[np.float64]

# Below this a fitted line takes so much of the fluctuation that white noise seems correlated.
_SMALLEST_SCALE = 10
# A fluctuation needs several segments behind it, and a slope needs more than an octave of scales.
_FEWEST_SEGMENTS = 4
FEWEST_FOR_DFA = 100
_ORDERS = np.arange(-5.0, 6.0)
# Pattern entropies cost the square of the length, and have long converged by this many values.
_ENTROPY_BLOCK = 5000
_FEWEST_FOR_ENTROPY = 10


def measure_variability(values: ArrayLike) -> dict[str, float]:
    """Every measure of this module, by its column name. `mean`, `sd`, `sd1` and `sd2` have the series' unit.

    >>> round(measure_variability(np.random.default_rng(0).normal(size=5000))["dfa_alpha"], 1)
    0.5
    """
    present = _present(values)
    sd1, sd2, ratio = poincare(values)
    return {
        "count": len(present),
        "mean": float(present.mean()) if len(present) else np.nan,
        "sd": float(present.std(ddof=1)) if len(present) > 1 else np.nan,
        "sd1": sd1,
        "sd2": sd2,
        "sd1_sd2_ratio": ratio,
        "dfa_alpha": dfa(present),
        "multifractal_width": multifractal_width(present),
        "shannon_entropy_bits": shannon_entropy(present),
        "approximate_entropy": approximate_entropy(present),
        "sample_entropy": sample_entropy(present),
    }


def poincare(values: ArrayLike) -> tuple[float, float, float]:
    """SD1, SD2 and SD1/SD2 of each value against the next. For timing, pass intervals, not the thesis's peak times.

    >>> [round(figure, 2) for figure in poincare([1, 2, 4, 3, 5])]
    [1.0, 1.53, 0.65]
    """
    series = _series(values)
    paired = np.isfinite(series[:-1]) & np.isfinite(series[1:])
    if paired.sum() < 2:
        return np.nan, np.nan, np.nan
    this, following = series[:-1][paired], series[1:][paired]
    sd1, sd2 = (float(np.std(following + sign * this, ddof=1) / np.sqrt(2)) for sign in (-1, 1))
    return sd1, sd2, sd1 / sd2 if sd2 > 1e-12 * np.abs(this).max() else np.nan


def dfa(values: ArrayLike) -> float:
    """The scaling exponent of linear DFA: 0.5 for white noise, 1 for 1/f noise, 1.5 for Brownian noise.

    >>> round(dfa(np.random.default_rng(0).normal(size=20000).cumsum()), 1)
    1.5
    """
    return float(_exponents(values, np.array([2.0]))[0])


def multifractal_width(values: ArrayLike) -> float:
    """Range of the singularity strength h(q) + q h'(q) over q = -5 to 5. The thesis takes the range of h(q) instead.

    >>> multifractal_width(np.random.default_rng(0).normal(size=20000)) < 0.2
    True
    """
    return float(np.ptp(np.gradient(_ORDERS * _exponents(values, _ORDERS), _ORDERS)))


def fluctuations(values: ArrayLike, orders: Floats) -> tuple[NDArray[np.int_], Floats]:
    """DFA's scales, and the fluctuation at each (rows) for each order q (columns). Empty if DFA is impossible."""
    series = _present(values)
    if len(series) < FEWEST_FOR_DFA or np.ptp(series) == 0:
        return np.empty(0, int), np.empty((0, len(orders)))
    profile = np.cumsum(series - series.mean())
    scales = np.unique(np.geomspace(_SMALLEST_SCALE, len(series) // _FEWEST_SEGMENTS, 20).round().astype(int))
    table = np.full((len(scales), len(orders)), np.nan)
    for row, scale in enumerate(scales):
        variances = _segment_variances(profile, scale)
        # A run of equal values has no fluctuation at all, which would be infinite at a negative order.
        logs = np.log(variances[variances > 1e-12 * series.var()]) / 2
        for column, q in enumerate(orders if len(logs) else ()):
            count = len(variances) if q > 0 else len(logs)
            table[row, column] = np.exp(special.logsumexp(q * logs, b=1 / count) / q if q else logs.mean())
    return scales, table


def shannon_entropy(values: ArrayLike, bins: int = 16) -> float:
    """Entropy in bits of the values' histogram, with equal bins from the least to the greatest.

    >>> shannon_entropy([1, 2, 3, 4])
    2.0
    """
    series = _present(values)
    if len(series) < 2:
        return np.nan
    return float(stats.entropy(np.histogram(series - series.min(), bins)[0], base=2))


def approximate_entropy(values: ArrayLike, length: int = 2, tolerance: float = 0.2) -> float:
    """Pincus's ApEn for patterns of `length` values that match within `tolerance` standard deviations.

    >>> round(approximate_entropy([1, 2] * 100), 3)
    0.0
    """

    def of_block(block: Floats, radius: float) -> float:
        short, long = (_matches(block, size, radius) for size in (length, length + 1))
        return float(np.log(short / len(short)).mean() - np.log(long / len(long)).mean())

    return _over_blocks(of_block, values, tolerance)


def sample_entropy(values: ArrayLike, length: int = 2, tolerance: float = 0.2) -> float:
    """Richman and Moorman's SampEn: no self-matches and, unlike in the thesis, as many short patterns as long ones.

    >>> sample_entropy([1, 2] * 100)
    0.0
    """

    def of_block(block: Floats, radius: float) -> float:
        short = (_matches(block[:-1], length, radius) - 1).sum()
        long = (_matches(block, length + 1, radius) - 1).sum()
        return float(np.log(short / long)) if long else np.nan

    return _over_blocks(of_block, values, tolerance)


def _series(values: ArrayLike) -> Floats:
    series = np.asarray(values, float)
    if series.ndim != 1:
        raise PvinetError("Variability is measured on one series of numbers. Pass a single column.")
    return series


def _present(values: ArrayLike) -> Floats:
    series = _series(values)
    return series[np.isfinite(series)]


def _segment_variances(profile: Floats, scale: int) -> Floats:
    """Variance about a fitted line in each segment, cut from both ends so that no value goes unused."""
    used = len(profile) // scale * scale
    segments = np.concatenate([profile[:used], profile[-used:]]).reshape(-1, scale)
    segments -= segments.mean(axis=1, keepdims=True)
    ramp = np.arange(scale) - (scale - 1) / 2
    return np.mean((segments - np.outer(segments @ ramp / (ramp @ ramp), ramp)) ** 2, axis=1)


def _exponents(values: ArrayLike, orders: Floats) -> Floats:
    scales, table = fluctuations(values, orders)
    known = np.isfinite(table).all(axis=1)
    if known.sum() < 2:
        return np.full(len(orders), np.nan)
    return np.polyfit(np.log(scales[known]), np.log(table[known]), 1)[0]


def _matches(series: Floats, length: int, radius: float) -> NDArray[np.int_]:
    """For each pattern, how many patterns (itself included) lie within the radius."""
    patterns = np.lib.stride_tricks.sliding_window_view(series, length)
    # Flags and rounded columns repeat a few patterns thousands of times.
    distinct, which = np.unique(patterns, axis=0, return_inverse=True)
    return KDTree(patterns).query_ball_point(distinct, radius, p=np.inf, return_length=True)[which.ravel()]


def _over_blocks(entropy: Callable[[Floats, float], float], values: ArrayLike, tolerance: float) -> float:
    series = _present(values)
    if len(series) < _FEWEST_FOR_ENTROPY:
        return np.nan
    blocks = np.array_split(series, -(-len(series) // _ENTROPY_BLOCK))
    return float(np.mean([entropy(block, tolerance * series.std()) for block in blocks]))
