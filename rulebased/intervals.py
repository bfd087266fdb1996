"""Intervals of samples, as rows of (start, end) with the end left out."""

import numpy as np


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
