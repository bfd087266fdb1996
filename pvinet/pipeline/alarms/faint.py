"""Telling flow in a wrong unit from a blocked tube. Both move next to no gas, but only the first looks like breaths."""

import numpy as np

from rulebased.labels import RATE_HZ

# The most that a flow in L/s can read when it is taken for L/min.
_FAINT_L_PER_MIN = {"neonatal": 0.3, "adult": 4.0}
_KEPT_SAMPLES = 20 * RATE_HZ
_BLOCK, _FEWEST_BLOCKS = 4, 25
# In standard deviations. Breathing infants have about 0.8 and 0.3; a blocked tube has 0 and, being noise, 1.6.
_LEAST_BY_VOLUME, _ROUGHEST = 0.25, 1.0

WRONG_UNIT = (
    "Flow has the shape of breaths, but has been far too small from the start. "
    "Check the unit of flow, then the sensor and the tube."
)
PERHAPS_WRONG_UNIT = "Flow has been this small from the start, so check the unit of flow too."


class FaintFlow:
    """Keeps the latest samples for as long as flow has never had an ordinary size."""

    def __init__(self, population: str) -> None:
        self._limit = _FAINT_L_PER_MIN[population]
        self._signals, self._end = np.empty((2, 0)), 0
        self._was_ordinary = False

    def push(self, start: int, pressure: np.ndarray, flow: np.ndarray) -> None:
        """Take in the samples from number `start` on. NaN is a missing one."""
        if self._was_ordinary:
            self._signals = self._signals[:, :0]
            return
        ordinary = np.abs(flow) > self._limit
        self._was_ordinary = bool(ordinary.any())
        faint = int(ordinary.argmax()) if self._was_ordinary else len(flow)
        skipped = np.full((2, min(start - self._end, _KEPT_SAMPLES)), np.nan)
        pieces = [self._signals[:, -_KEPT_SAMPLES:], skipped, np.array([pressure[:faint], flow[:faint]])]
        self._signals = np.concatenate(pieces, axis=1)
        self._end = start + faint

    def until(self, now_s: float) -> np.ndarray | None:
        """The latest pressure and flow, if flow has been faint up to this moment of the last push."""
        ahead = self._end - round(now_s * RATE_HZ)
        if ahead < 0:
            return None
        signals = self._signals[:, : self._signals.shape[1] - ahead][:, -_KEPT_SAMPLES:]
        return signals[:, ~np.isnan(signals[1])]


def fills_a_lung(pressure: np.ndarray, flow: np.ndarray) -> bool:
    """Whether pressure follows volume, and flow stands clear of its noise. One inflation is enough to tell.

    Behind a blocked tube the lung stays empty, so pressure follows flow alone, or nothing.
    """
    blocks = len(flow) // _BLOCK
    if blocks < _FEWEST_BLOCKS:
        return False
    pressure, flow = (signal[: blocks * _BLOCK].reshape(blocks, _BLOCK).mean(axis=1) for signal in (pressure, flow))
    terms, ramp = np.array([flow, np.cumsum(flow), pressure]), np.linspace(-1, 1, blocks)
    terms -= terms.mean(axis=1, keepdims=True)
    # A leak or an offset makes volume drift.
    terms -= np.outer(terms @ ramp / (ramp @ ramp), ramp)
    spread = terms.std(axis=1, keepdims=True)
    if spread.min() < 1e-9 or np.diff(flow, 2).std() > _ROUGHEST * flow.std():
        return False
    _, by_volume = np.linalg.lstsq((terms[:2] / spread[:2]).T, terms[2] / spread[2])[0]
    return bool(by_volume > _LEAST_BY_VOLUME)
