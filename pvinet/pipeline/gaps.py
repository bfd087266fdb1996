"""Cutting a stream into parts that are all signal or all gap."""

from dataclasses import dataclass

import numpy as np

from rulebased.intervals import runs

# This many missing samples in a row are filled in by a straight line. More are a gap.
LONGEST_FILLED = 3
# No sensor measures this, in mbar or L/min: it is a logger's way of writing "no value".
_IMPOSSIBLE = 5000.0


@dataclass(frozen=True)
class Part:
    """Some samples: their pressure and flow, or None for a gap."""

    samples: int
    signals: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return self.samples

    def split(self, at: int) -> tuple["Part", "Part"]:
        at = min(at, self.samples)
        if self.signals is None:
            return Part(at), Part(self.samples - at)
        pressure, flow = self.signals
        return Part(at, (pressure[:at], flow[:at])), Part(self.samples - at, (pressure[at:], flow[at:]))


class Gapless:
    """Holds back a few missing samples until it is clear whether they begin a gap."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None  # the latest sample, unless a gap has followed it
        self._held = 0

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> list[Part]:
        parts, at = [], 0
        valid = (np.abs(pressure) < _IMPOSSIBLE) & (np.abs(flow) < _IMPOSSIBLE)
        if not self._held and 0 < np.count_nonzero(valid) == len(flow):  # nearly every live chunk
            self._last = pressure[-1], flow[-1]
            return [Part(len(flow), (pressure, flow))]
        for start, end in runs(valid).tolist():
            parts += self.skip(start - at)
            if self._held and self._last:
                filled = np.linspace(self._last, (pressure[start], flow[start]), self._held + 2)[1:-1]
                parts.append(Part(self._held, (filled[:, 0], filled[:, 1])))
            parts.append(Part(end - start, (pressure[start:end], flow[start:end])))
            self._last, self._held, at = (pressure[end - 1], flow[end - 1]), 0, end
        return parts + self.skip(len(flow) - at)

    def skip(self, samples: int) -> list[Part]:
        self._held += samples
        return self.finish() if self._held > (LONGEST_FILLED if self._last else 0) else []

    def finish(self) -> list[Part]:
        gap, self._last, self._held = Part(self._held), None, 0
        return [gap]
