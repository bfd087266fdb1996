"""Telling newborns from adults by the size of their breaths."""

from typing import TYPE_CHECKING

import numpy as np

from rulebased.kernels import kernel
from rulebased.labels import RATE_HZ

if TYPE_CHECKING:
    from pvinet.recording import Recording

HEAVIEST_INFANT_KG = 10.0

# An infant's breath stays under the first volume, even a sigh at 10 kg under the second.
_INFANT_ML = 70.0
_ADULT_ML = 130.0
# Flow that stays outward for longer than this is suction or a faulty sensor.
_LONGEST_EXPIRATION = 4 * RATE_HZ
# Small breaths alone could be an adult's heartbeat or failed efforts, so they count only after an inflation.
_SMALLEST_ML = 0.7
_INFLATING_MBAR = 2.5
_INFANT_BREATHS = 3
_MOVING_L_PER_MIN = 0.1

_ML_PER_SAMPLE = 1000 / 60 / RATE_HZ
_UNDECIDED, _NEONATAL, _ADULT = 0.0, 1.0, 2.0


class PopulationProbe:
    """Watches a stream until its breaths settle the question."""

    def __init__(self) -> None:
        self._state = np.zeros(7)

    @property
    def verdict(self) -> str | None:
        """The population, once it is clear."""
        return {_NEONATAL: "neonatal", _ADULT: "adult"}.get(self._state[0])

    @property
    def guess(self) -> str:
        """The verdict, or else the best guess from what there has been."""
        return self.verdict or ("adult" if self._state[-1] > _INFANT_ML else "neonatal")

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> int:
        """Take in samples until the verdict. Returns how many that took: all of them, if there is still none."""
        # A verdict usually comes within seconds, which should not set off compilation of the kernel.
        for at in range(0, len(flow), 10 * RATE_HZ):
            used = _watch(flow[at : at + 10 * RATE_HZ], pressure[at : at + 10 * RATE_HZ], self._state)
            if self.verdict:
                return at + used
        return len(flow)


@kernel
def _watch(flow: np.ndarray, pressure: np.ndarray, state: np.ndarray) -> int:
    verdict, small_breaths, inward, outward, length, highest, largest = state
    used = 0
    while used < len(flow) and verdict == _UNDECIDED:
        f, p = flow[used], pressure[used]
        used += 1
        if f < -_MOVING_L_PER_MIN:
            outward, length = outward - f * _ML_PER_SAMPLE, length + 1
            if length < _LONGEST_EXPIRATION:
                largest = max(largest, min(inward, outward))
            verdict = _ADULT if largest > _ADULT_ML else verdict
        elif length > 0:
            if outward > _SMALLEST_ML:
                small = max(inward, outward, largest) < _INFANT_ML
                small_breaths = small_breaths + (highest - p > _INFLATING_MBAR) if small else 0.0
                verdict = _NEONATAL if small_breaths >= _INFANT_BREATHS else verdict
                # Flow that turns back for a moment has not used up what an adult breathed in.
                inward, highest = max(inward - outward, 0.0) if outward < 0.1 * inward else 0.0, p
            outward = length = 0.0
        elif f > _MOVING_L_PER_MIN:
            inward, highest = inward + f * _ML_PER_SAMPLE, max(highest, p)
    state[:] = np.array([verdict, small_breaths, inward, outward, length, highest, largest])
    return used


def guess_population(recording: "Recording") -> str:
    """The population that `--population auto` finds."""
    probe = PopulationProbe()
    for chunk in recording.chunks():
        probe.push(chunk.pressure, chunk.flow)
        if probe.verdict:
            break
    return probe.guess
