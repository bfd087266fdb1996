"""Intervals of samples, as rows of (start, end) with the end left out."""

import numpy as np

from rulebased.kernels import kernel

RUN_COLUMNS = ("start", "end", "peak", "above")


def runs(mask: np.ndarray) -> np.ndarray:
    """The stretches in which a boolean array is true.

    >>> runs(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def paint(intervals: np.ndarray, length: int) -> np.ndarray:
    """The boolean array that is true inside any of the intervals, which may overlap or reach past its ends."""
    starts, ends = np.clip(intervals, 0, length).T
    return np.cumsum(np.bincount(starts, minlength=length + 1) - np.bincount(ends, minlength=length + 1))[:-1] > 0


class RunFinder:
    """Finds the stretches in which a stream of scores is above zero, across short breaks.

    Rows have the columns of `RUN_COLUMNS`: the samples that bound the run, its highest score and the number of samples
    that were above zero.
    """

    def __init__(self, shortest: int, longest_break: int, longest: int = 2**62) -> None:
        self.shortest, self.longest_break = shortest, longest_break
        self._lengths = np.array([shortest, longest_break, longest])
        self._open = np.array([-1.0, 0, 0, 0])
        self._at = 0

    @property
    def open(self) -> np.ndarray:
        """The run that has not ended yet, as far as it goes: one row or none."""
        return self._open[None][: int(self._open[0] >= 0)]

    def push(self, scores: np.ndarray) -> np.ndarray:
        """The runs that these float64 scores bring to an end."""
        found: np.ndarray = np.empty((len(scores) // self.shortest + 2, len(RUN_COLUMNS)))
        count = _follow(scores, self._at, self._open, self._lengths, found)
        self._at += len(scores)
        return found[:count]

    def skip(self, samples: int) -> None:
        """Pass over samples that are known to be below zero while no run is open."""
        self._at += samples


@kernel
def _follow(scores: np.ndarray, first: int, run: np.ndarray, lengths: np.ndarray, found: np.ndarray) -> int:
    shortest, longest_break, longest = lengths
    start, end, peak, above = run
    count = 0
    for index in range(len(scores)):
        at, score = float(first + index), scores[index]
        if start >= 0 and (at - start >= longest or (score <= 0 and at - end >= longest_break)):
            if end - start >= shortest:
                found[count, 0], found[count, 1], found[count, 2], found[count, 3] = start, end, peak, above
                count += 1
            start = -1.0
        if score > 0:
            if start < 0:
                start, peak, above = at, score, 0.0
            end, peak, above = at + 1, max(peak, score), above + 1
    run[0], run[1], run[2], run[3] = start, end, peak, above
    return count
