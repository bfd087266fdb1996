"""From numbered rows to runs of even samples, in which a few missing ones are filled and the rest are NaN."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pvinet.io.table.grid import LONGEST_FILL_S

# More missing rows than this end a run, so that a gap takes no memory.
LONGEST_PADDED_GAP = 200


class Run(NamedTuple):
    """Samples shaped (signals, samples) from index `start` on, counted at `rate_hz`. A gap follows if it `ends`."""

    start: int
    samples: np.ndarray
    ends: bool
    rate_hz: float


class RunBuilder:
    """Rows that share a number are merged: the first value of each signal counts."""

    def __init__(self, rate_hz: float) -> None:
        self.filled = 0
        self._rate_hz = rate_hz
        self._longest_fill = max(1, int(LONGEST_FILL_S * rate_hz))
        self._tail: np.ndarray | None = None
        self._last = -1
        self._given = 0

    def push(self, numbers: np.ndarray, values: np.ndarray) -> list[Run]:
        """The samples that these rows settle."""
        if not len(numbers):
            return []
        if numbers[0] == self._last + 1 and (numbers[1:] - numbers[:-1] == 1).all():
            return [self._extend(values)]
        numbers = np.maximum.accumulate(np.maximum(numbers, max(self._last, 0)))
        breaks = np.flatnonzero(np.diff(numbers, prepend=self._last) > LONGEST_PADDED_GAP).tolist()
        runs = []
        for first, end in pairwise(sorted({0, *breaks, len(numbers)})):
            if numbers[first] - self._last > LONGEST_PADDED_GAP:
                runs += self.finish()
                self._given = int(numbers[first])
                self._last = self._given - 1
            runs.append(self._extend(self._spread(numbers[first:end], values[:, first:end])))
        return runs

    def finish(self) -> list[Run]:
        """End the run, and give the samples that were waiting to see whether their gap would close."""
        if self._tail is None:
            return []
        run = self._give(self._tail, self._last + 1)
        self._tail = None
        return [run._replace(ends=True)]

    def _spread(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The samples after the last, which itself takes any values that it lacked."""
        spread = np.full((len(values), numbers[-1] - self._last + 1), np.nan)
        for signal, target in zip(values, spread, strict=True):
            present = ~np.isnan(signal)
            at = numbers[present] - self._last
            first = np.diff(at, prepend=-1) > 0
            target[at[first]] = signal[present][first]
        if self._tail is not None:
            self._tail[:, -1] = np.where(np.isnan(self._tail[:, -1]), spread[:, 0], self._tail[:, -1])
        return spread[:, 1:]

    def _extend(self, new: np.ndarray) -> Run:
        samples = new if self._tail is None else np.concatenate([self._tail, new], axis=1)
        self._last += new.shape[1]
        self._tail = samples[:, -2 * self._longest_fill - 3 :].copy()
        waiting = self._longest_fill + 1 if np.isnan(samples[:, -1]).any() else 0
        return self._give(samples, self._last + 1 - waiting)

    def _give(self, samples: np.ndarray, end: int) -> Run:
        offset = self._last + 1 - samples.shape[1]
        start, self._given = self._given, max(self._given, end)
        part = slice(start - offset, self._given - offset)
        missing = np.isnan(samples)
        if missing.any():
            samples = np.array([_fill(signal, self._longest_fill) for signal in samples])
            self.filled += int((missing[:, part] & ~np.isnan(samples[:, part])).any(axis=0).sum())
        return Run(start, samples[:, part], False, self._rate_hz)


def _fill(signal: np.ndarray, longest: int) -> np.ndarray:
    missing = np.isnan(signal)
    present, holes = np.flatnonzero(~missing), np.flatnonzero(missing)
    after = np.searchsorted(present, holes)
    inside = (after > 0) & (after < len(present))
    holes, left, right = holes[inside], present[after[inside] - 1], present[after[inside]]
    short = right - left - 1 <= longest
    holes, left, right = holes[short], left[short], right[short]
    filled = signal.copy()
    filled[holes] = signal[left] + (signal[right] - signal[left]) * ((holes - left) / (right - left))
    return filled
