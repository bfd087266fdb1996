"""A cheap look for forced oscillation while a recording goes by. The real analysis then needs only what was kept."""

import numpy as np

from pvinet.recording import Chunk
from pvinet.report.excerpts import Excerpt
from rulebased.labels import RATE_HZ

_BLOCK_S = 4
_BLOCK = _BLOCK_S * RATE_HZ
# Scaled so that a sine's line in the spectrum is its size, peak to peak.
_TAPER = (np.hanning(_BLOCK) * 8 / _BLOCK).astype(np.float32)
# Looser than the analysis itself, which decides: its 5 to 20 Hz, and its 0.5 to 8 mbar.
_BANDS_HZ = np.arange(4, 21)
SIZES_MBAR = (0.3, 8.5)
# Inflations have harmonics too, but those come in a row. Forcing stands this far above the bands 2 and 3 Hz away.
_PROMINENCE = 2
# An hour, which is the longest manoeuvre.
_MOST_KEPT = 3600 * RATE_HZ


class ForcingWatch:
    """Keeps each block of pressure with a lone line in its spectrum, and the blocks on either side."""

    def __init__(self) -> None:
        self.pieces: list[Excerpt] = []
        self._kept = 0
        self._held = Excerpt(0, np.empty(0), np.empty(0))

    @property
    def is_full(self) -> bool:
        return bool(self._kept >= _MOST_KEPT)

    def __call__(self, chunk: Chunk) -> None:
        if self.is_full:
            return
        start, pressure, flow = chunk
        if self._held.start + len(self._held.flow) == start:
            start = self._held.start
            pressure, flow = np.concatenate([self._held.pressure, pressure]), np.concatenate([self._held.flow, flow])
        blocks = len(flow) // _BLOCK
        done = self.pieces[-1].start + len(self.pieces[-1].flow) - start if self.pieces else 0
        for block in np.flatnonzero(_forced(pressure[: blocks * _BLOCK].reshape(blocks, _BLOCK))).tolist():
            first, last = max((block - 1) * _BLOCK, done, 0), min((block + 2) * _BLOCK, len(flow))
            if last > first:
                self.pieces.append(Excerpt(int(start + first), pressure[first:last].copy(), flow[first:last].copy()))
                self._kept, done = self._kept + last - first, last
        rest = max(blocks - 1, 0) * _BLOCK
        self._held = Excerpt(start + rest, pressure[rest:], flow[rest:])


def _forced(blocks: np.ndarray) -> np.ndarray:
    tapered = np.nan_to_num(blocks.clip(-1e3, 1e3).astype(np.float32), copy=False) * _TAPER
    lines = np.abs(np.fft.rfft(tapered)[:, : (_BANDS_HZ[-1] + 4) * _BLOCK_S])
    bands = np.maximum.reduce([lines[:, line::_BLOCK_S] for line in range(_BLOCK_S)])
    around = np.maximum.reduce([bands[:, _BANDS_HZ + away] for away in (-3, -2, 2, 3)])
    size = bands[:, _BANDS_HZ]
    return ((size > _PROMINENCE * around) & (size > SIZES_MBAR[0]) & (size < SIZES_MBAR[1])).any(axis=1)
