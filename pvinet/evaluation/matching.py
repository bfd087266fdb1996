"""Pairing moments and overlapping intervals. Intervals are rows of (start, end) in seconds."""

import numpy as np

# Times come rounded to the millisecond, so anything smaller is an error of floating point.
TINY_S = 1e-6


def match_onsets(true_s: np.ndarray, found_s: np.ndarray, tolerance_s: float) -> np.ndarray:
    """For each true moment the index of its found one, or -1. Both must be sorted.

    Pairs are one to one and as many as possible; among such pairings, the total timing error is least.

    >>> match_onsets(np.array([1.0, 2.0, 3.0]), np.array([0.9, 1.05, 3.1]), 0.15).tolist()
    [1, -1, 2]
    """
    reach = tolerance_s + TINY_S
    first, last = np.searchsorted(found_s, true_s - reach), np.searchsorted(found_s, true_s + reach, side="right")
    partner = np.where(last - first == 1, first, -1)
    # Neighbours that can reach the same found moment compete, and are solved as a group.
    edges = np.concatenate([[0], np.flatnonzero(first[1:] >= last[:-1]) + 1, [len(true_s)]])
    starts, ends = edges[:-1], edges[1:]
    if len(true_s):
        for group in np.flatnonzero((ends - starts > 1) | (last[starts] - first[starts] > 1)):
            rows, offset = slice(starts[group], ends[group]), first[starts[group]]
            chosen = _assign(true_s[rows], found_s[offset : last[ends[group] - 1]], reach)
            partner[rows] = np.where(chosen >= 0, chosen + offset, -1)
    return partner


def _assign(true_s: np.ndarray, found_s: np.ndarray, reach: float) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment

    distance = np.abs(true_s[:, None] - found_s)
    rows, columns = linear_sum_assignment(np.where(distance <= reach, distance, reach * (len(true_s) + 1)))
    near = distance[rows, columns] <= reach
    chosen = np.full(len(true_s), -1)
    chosen[rows[near]] = columns[near]
    return chosen


def merge(intervals: np.ndarray) -> np.ndarray:
    """The same time as sorted intervals that do not touch."""
    if not len(intervals):
        return np.empty((0, 2))
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    ends = np.maximum.accumulate(ends)
    breaks = starts[1:] > ends[:-1] + TINY_S
    return np.column_stack([starts[np.append(True, breaks)], ends[np.append(breaks, True)]])


def intersect(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The time that two sets of merged intervals share."""
    edges = np.unique(np.concatenate([one.ravel(), other.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    return merge(pieces[(covered_s(pieces, one) > TINY_S) & (covered_s(pieces, other) > TINY_S)])


def subtract(merged: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The time of merged intervals that is not in the merged ones that are `taken`.

    >>> subtract(np.array([[0.0, 9.0]]), np.array([[2.0, 3.0], [8.0, 12.0]])).tolist()
    [[0.0, 2.0], [3.0, 8.0]]
    """
    edges = np.unique(np.concatenate([merged.ravel(), taken.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    middle_s = pieces.mean(axis=1)
    return merge(pieces[(holders(middle_s, merged) >= 0) & (holders(middle_s, taken) < 0)])


def holders(moments_s: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """For each moment the index of the sorted interval that holds it, or -1."""
    latest = np.searchsorted(intervals[:, 0], moments_s, side="right") - 1
    return np.where(moments_s < np.append(intervals[:, 1], -np.inf)[latest], latest, -1)


def covered_s(intervals: np.ndarray, merged: np.ndarray) -> np.ndarray:
    """How many seconds of each interval lie inside the merged ones."""
    if not len(merged):
        return np.zeros(len(intervals))
    totals = np.repeat(np.append(0, np.cumsum(merged[:, 1] - merged[:, 0])), 2)[1:-1]
    until = np.interp(intervals, merged.ravel(), totals)
    return until[:, 1] - until[:, 0]


def with_length(intervals: np.ndarray) -> np.ndarray:
    """The intervals, with a moment stretched to a millisecond so that it can overlap something."""
    return np.column_stack([intervals[:, 0], np.maximum(intervals[:, 1], intervals[:, 0] + 0.001)])


def owning_cycles(intervals: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """For each interval the index of the sorted cycle that holds most of it, or -1 if none holds any.

    >>> owning_cycles(np.array([[0.8, 1.5], [5.0, 6.0]]), np.array([[0.0, 1.0], [1.0, 2.0]])).tolist()
    [1, -1]
    """
    starts, ends = with_length(intervals).T
    first = np.searchsorted(np.maximum.accumulate(cycles[:, 1]), starts + TINY_S)
    last = np.searchsorted(cycles[:, 0], ends - TINY_S)
    owner = np.where(last > first, first, -1)
    for row in np.flatnonzero(last - first > 1):
        held = np.diff(cycles[first[row] : last[row]].clip(starts[row], ends[row]))
        owner[row] += np.argmax(held.round(6))
    return owner
