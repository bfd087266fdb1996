"""Cutting a recording into windows, and finding the stretches of windows in which a setting is held."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pvinet.physiology.impedance import Floats
from pvinet.recording import Recording
from rulebased.labels import RATE_HZ

Spans = Sequence[tuple[float, float]]

# Clinicians move pressure by 1 mbar or more.
PRESSURE_STEP_MBAR = 0.6
# Lungs change. Measurements further apart than this do not describe one manoeuvre.
LONGEST_MANOEUVRE_S = 3600


def windows(
    recording: Recording, length: int, hop: int, spans: Spans | None = None
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Batches of start times (s), pressure and flow: the complete windows of `length` samples inside the spans."""
    starts_s, ends_s = np.array(sorted([(0, np.inf)] if spans is None else spans), float).reshape(-1, 2).T
    if not len(starts_s):
        return
    held, held_from = np.empty((2, 0)), 0
    for chunk in recording.chunks():
        if chunk.start > ends_s.max() * RATE_HZ:
            return
        if chunk.start != held_from + held.shape[1]:
            held, held_from = held[:, :0], chunk.start
        held = np.concatenate([held, [chunk.pressure, chunk.flow]], axis=1)
        if held.shape[1] < length:
            continue
        cut = sliding_window_view(held, length, axis=1)[:, ::hop]
        first = held_from + hop * np.arange(cut.shape[1])
        span = np.searchsorted(starts_s, first / RATE_HZ, "right") - 1
        wanted = (span >= 0) & ((first + length) / RATE_HZ <= ends_s[span]) & np.isfinite(cut).all(axis=(0, 2))
        if wanted.any():
            yield first[wanted] / RATE_HZ, cut[0, wanted], cut[1, wanted]
        held, held_from = held[:, hop * len(first) :], held_from + hop * len(first)


def number_steps(values: Floats, tolerances: Sequence[float], times_s: Floats, longest_pause_s: float) -> np.ndarray:
    """Number the rows by step. One ends when a column leaves the step's mean by its tolerance, or the rows pause."""
    # A median over few rows keeps a step's edge where it is, and stops one odd window from splitting the step.
    smooth = pd.DataFrame(values).rolling(3, center=True).median().fillna(pd.DataFrame(values)).to_numpy()
    paused = np.diff(times_s, prepend=-np.inf) > longest_pause_s
    numbers = np.empty(len(values), int)
    step, total, count = -1, np.zeros(len(tolerances)), 0
    for row, value in enumerate(smooth / tolerances):
        if paused[row] or np.abs(value - total / count).max() > 1:
            step, total, count = step + 1, np.zeros(len(tolerances)), 0
        total, count, numbers[row] = total + value, count + 1, step
    return numbers
