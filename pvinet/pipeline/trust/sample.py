"""An even sample of a signal of any length, in fixed memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from pvinet.io.periods import Period
from pvinet.pipeline.trust.opinion import Excerpt
from pvinet.pipeline.trust.shape import Shape, measure
from rulebased.labels import RATE_HZ

T = TypeVar("T")

# Three breaths of a slow adult.
_SHAPE_SAMPLES, _MOST_SHAPES = 15 * RATE_HZ, 40
# Long enough for a detector to learn the lung. Together they are about 1% of a day.
_EXCERPT_SAMPLES, _MOST_EXCERPTS = 100 * RATE_HZ, 12


class Windows(Generic[T]):
    """What `digest` makes of windows at even steps. When there are `most`, every other one goes and the step doubles.

    Windows lie on a grid of the samples that were pushed, so they do not depend on how those arrive.
    """

    def __init__(self, length: int, most: int, digest: Callable[[np.ndarray, np.ndarray], T]) -> None:
        self.kept: list[T] = []
        self._length, self._most, self._digest = length, most, digest
        self._step, self._seen = length, 0
        self._open = np.empty((2, length))

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> None:
        first, self._seen = self._seen, self._seen + len(flow)
        while (start := len(self.kept) * self._step) < self._seen:
            low, high = max(start, first), min(start + self._length, self._seen)
            self._open[0, low - start : high - start] = pressure[low - first : high - first]
            self._open[1, low - start : high - start] = flow[low - first : high - first]
            if high < start + self._length:
                return
            self.kept.append(self._digest(*self._open))
            if len(self.kept) == self._most:
                self.kept, self._step = self.kept[::2], 2 * self._step

    def at_least_one(self) -> list[T]:
        """A signal that is shorter than a window is taken as it is."""
        return self.kept or [self._digest(*self._open[:, : self._seen])]


class SignalSample:
    """What trust needs to know of the signal in the scored period."""

    def __init__(self, period: Period | None = None) -> None:
        self._period = period
        self._shapes = Windows(_SHAPE_SAMPLES, _MOST_SHAPES, measure)
        self._excerpts = Windows(_EXCERPT_SAMPLES, _MOST_EXCERPTS, Excerpt)

    def push(self, start: int, pressure: np.ndarray, flow: np.ndarray) -> None:
        """Take in finite samples, from number `start` of the recording on."""
        if self._period:
            times_s = np.arange(start, start + len(flow)) / RATE_HZ
            chosen = self._period.keeps(np.column_stack([times_s, times_s]))
            pressure, flow = pressure[chosen], flow[chosen]
        self._shapes.push(pressure, flow)
        self._excerpts.push(pressure, flow)

    def excerpts(self) -> list[Excerpt]:
        return [*self._excerpts.kept]

    def shapes(self) -> list[Shape]:
        """Of the windows that hold breaths."""
        return [shape for shape in self._shapes.at_least_one() if shape]
