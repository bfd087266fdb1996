"""The signals of the span that is being read, and small questions to ask of them."""

from typing import NamedTuple

import numpy as np

from rulebased.kernels import subroutine
from rulebased.labels import RATE_HZ
from rulebased.records import Record

RING = 511  # a mask: the marker's buffers are one longer, which is more than an adult's `ahead` and `behind`


class Traces(NamedTuple):
    """Lightly smoothed, and valid from the span's `first` to its `last` sample."""

    lift: np.ndarray  # mbar above PEEP
    felt: np.ndarray  # the same, averaged over as long as the flow sensor averages
    flow: np.ndarray  # L/min that reach the lung: without leak and sensor offset
    volume: np.ndarray  # mL since the start of the span
    muscle: np.ndarray  # mbar, positive in an effort


@subroutine
def samples(s: Record, seconds: float) -> int:
    """A newborn's time as samples of this population."""
    return int(seconds * RATE_HZ * s["tempo"] + 0.5)


@subroutine
def highest(values: np.ndarray, start: int, end: int) -> int:
    """Where `values` is highest from `start` to `end`; `start` if that is empty."""
    if end <= start:
        return start
    best, extreme, rest = 0, values[start], values[start:end]
    for i in range(len(rest)):
        if rest[i] > extreme:
            best, extreme = i, rest[i]
    return start + best


@subroutine
def lowest(values: np.ndarray, start: int, end: int) -> int:
    """Where `values` is lowest from `start` to `end`; `start` if that is empty."""
    if end <= start:
        return start
    best, extreme, rest = 0, values[start], values[start:end]
    for i in range(len(rest)):
        if rest[i] < extreme:
            best, extreme = i, rest[i]
    return start + best
