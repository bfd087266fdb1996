"""From a signal's own even rate to 100 Hz. The result does not depend on how the input is cut into pieces."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rulebased.labels import RATE_HZ

# The low-pass filter keeps oscillation of 20 Hz whole, and takes 50 dB or more off what would fold back below 45 Hz.
CUTOFF_HZ = 40
HALF_WIDTH_S = 0.06
KAISER_BETA = 5.0
# Output times are rounded to this fraction of an input sample.
PHASES = 256
# Filtering copies a window per output sample. This many at a time stay in the processor's cache.
WINDOWS_AT_ONCE = 2_000


class Resampler:
    """Resamples one unbroken run of samples, shaped (signals, samples), whose first has index `start`.

    Slower signals are interpolated linearly, which adds no ringing to pressure edges. Faster ones pass a windowed-sinc
    filter without delay. The first and last samples are repeated beyond the ends.
    """

    def __init__(self, rate_hz: float, start: int = 0) -> None:
        self._step = rate_hz / RATE_HZ
        self._reach = math.ceil(HALF_WIDTH_S * rate_hz) if rate_hz > RATE_HZ else 1
        self._kernels = _kernels(rate_hz, self._reach) if rate_hz > RATE_HZ else None
        self._kept: np.ndarray | None = None
        self._kept_from = start - self._reach
        self._end = start
        self._next = self._first_output_from(start)

    def push(self, samples: np.ndarray) -> tuple[int, np.ndarray]:
        """The index at 100 Hz of the first sample that is newly final, and those samples."""
        self._end += samples.shape[1]
        if self._step == 1 or not samples.shape[1]:
            self._next += samples.shape[1]
            return self._next - samples.shape[1], samples
        before = np.repeat(samples[:, :1], self._reach, axis=1) if self._kept is None else self._kept
        return self._emit(np.concatenate([before, samples], axis=1), self._end - self._reach)

    def finish(self) -> tuple[int, np.ndarray]:
        """The samples that were waiting for later input."""
        if self._kept is None:
            return self._next, np.empty((0, 0))
        after = np.repeat(self._kept[:, -1:], self._reach, axis=1)
        return self._emit(np.concatenate([self._kept, after], axis=1), self._end)

    def _first_output_from(self, index: int) -> int:
        """The first output whose position in the input, computed as `_emit` does, is at or after an index."""
        output = math.floor(index / self._step) - 1
        while output * self._step < index:
            output += 1
        return output

    def _emit(self, samples: np.ndarray, before_index: int) -> tuple[int, np.ndarray]:
        first, self._next = self._next, max(self._next, self._first_output_from(before_index))
        position = np.arange(first, self._next) * self._step
        whole = position.astype(np.int64)
        left, fraction = whole - self._kept_from, position - whole
        if self._kernels is None:
            at = samples.take(left, axis=1)
            result = np.where(fraction == 0, at, at + fraction * (samples.take(left + 1, axis=1) - at))
        else:
            result = _filter(samples, left - self._reach + 1, fraction, self._kernels)
        self._kept = samples[:, -2 * self._reach :].copy()
        self._kept_from += samples.shape[1] - self._kept.shape[1]
        return first, result


def _kernels(rate_hz: float, reach: int) -> np.ndarray:
    """One row of weights for each position of an output between two input samples."""
    lag = np.arange(1 - reach, reach + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    weights = np.sinc(2 * CUTOFF_HZ * lag / rate_hz) * np.i0(KAISER_BETA * np.sqrt(1 - (lag / reach) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)


def _filter(samples: np.ndarray, starts: np.ndarray, fraction: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    result = np.empty((len(samples), len(starts)))
    for first in range(0, len(starts), WINDOWS_AT_ONCE):
        part = slice(first, first + WINDOWS_AT_ONCE)
        weights = kernels[np.rint(fraction[part] * PHASES).astype(np.int64)]
        for signal, filtered in zip(samples, result, strict=True):
            # Not a matrix product: its order of summation, and so its last bit, would depend on the number of rows.
            filtered[part] = (sliding_window_view(signal, kernels.shape[1])[starts[part]] * weights).sum(axis=1)
    return result
