"""Telling flow in a wrong unit from a blocked tube. Both move next to no gas, but only the first looks like breaths."""

import numpy as np

from pvinet.pipeline.trust.shape import is_ventilation, measure
from rulebased.labels import RATE_HZ

# The most that a flow in L/s can read when it is taken for L/min.
_FAINT_L_PER_MIN = {"neonatal": 0.3, "adult": 4.0}
_KEPT_SAMPLES = 20 * RATE_HZ

WRONG_UNIT = (
    "Flow has the shape of breaths, but has been far too small from the start. "
    "Check the unit of flow, then the sensor and the tube."
)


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

    def looks_like_breaths(self, now_s: float) -> bool:
        """Whether flow has been faint up to this moment of the last push, and yet fills a lung."""
        ahead = self._end - round(now_s * RATE_HZ)
        if ahead < 0:
            return False
        signals = self._signals[:, : self._signals.shape[1] - ahead][:, -_KEPT_SAMPLES:]
        shape = measure(*signals[:, ~np.isnan(signals[1])])
        return shape is not None and is_ventilation(shape)
