"""What a detector must do. `rules` and `cnn` both do it, so all that follows treats them alike.

A detector works in two passes over one stretch of signal without gaps. `mark` says, sample by sample and a little late,
what the ventilator is doing; `rulebased.cycles` turns those marks into spans; `judge` then looks at complete spans. Its
answers must not depend on how the signal was cut into pieces, nor on how many spans it is given at once. `mark`
may run ahead of `judge`, on another thread.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np


class Window(NamedTuple):
    """Signals with their marks (the bits of `rulebased.cycles`), from sample `start` on."""

    start: int
    pressure: np.ndarray
    flow: np.ndarray
    marks: np.ndarray


class Findings(NamedTuple):
    """A detector's verdict on some consecutive spans. Positions index the window. Rows of idle spans are ignored."""

    key_points: np.ndarray  # spans by KEY_POINTS, float; NaN for the pressure points of an unassisted breath
    confidence: np.ndarray  # per span, 0 to 1: that the inflation is one
    triggered: np.ndarray  # per span, bool
    probability: np.ndarray  # spans by the detector's labels
    flagged: np.ndarray  # spans by labels, bool
    evidence: np.ndarray  # spans by labels by (start, end), inside the span; read only where flagged
    effort: np.ndarray  # float64 logit per sample, from the first span's start to the last one's end
    muscle_pressure: Callable[[], np.ndarray]  # mbar for the same samples, positive in an effort


class Detector(Protocol):
    """One is made for each stretch without gaps. Sample 0 is the first of that stretch."""

    # `judge` may read this many samples before a span's start and after its end, fewer at the stretch's own ends.
    before: int
    after: int

    def mark(self, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Take in samples, and return the marks of those, so far unmarked, that can now be decided."""

    def finish(self) -> np.ndarray:
        """The marks of all remaining samples."""

    def judge(self, window: Window, spans: np.ndarray) -> Findings:
        """Judge the next spans: rows as in `rulebased.cycles`, with positions that index the window."""


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-logits.clip(-50, 50)))
