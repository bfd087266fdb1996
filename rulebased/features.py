"""What can be measured on a cycle once its key points are known. Both detectors' tables get these."""

import math

import numpy as np

from rulebased.cycles import DROP, END, INSPIRATION_END, RISE, START
from rulebased.interpreting import plain
from rulebased.kernels import kernel
from rulebased.labels import RATE_HZ

_MEASURED = (
    "pip_mbar",
    "peep_mbar",
    "vti_ml",
    "vte_ml",
    "leak_percent",
    "peak_inspiratory_flow_l_per_min",
    "peak_expiratory_flow_l_per_min",
    "pressure_flow_correlation",
)
# Each sub-phase lasts from one key point to another; 12 stands for the end of the cycle.
DURATIONS = {
    "lung_inflation_s": (0, 3),
    "inspiratory_hold_s": (3, 4),
    "lung_deflation_s": (4, 7),
    "expiratory_hold_s": (7, 12),
    "pressure_rise_s": (8, 9),
    "pip_time_s": (9, 10),
    "pressure_drop_s": (10, 11),
    "peep_time_s": (11, 12),
}
FEATURES = (*_MEASURED, *DURATIONS)

_FROM, _TO = np.array(list(DURATIONS.values())).T
_ML_PER_SAMPLE = 1000 / 60 / RATE_HZ  # at 1 L/min
_PEEP_SAMPLES = 10


class Measurer:
    """Measures the cycles of one stretch of signal, in order."""

    def __init__(self, population: str) -> None:
        self.population = population

    def measure(self, pressure: np.ndarray, flow: np.ndarray, cycles: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Cycles by `FEATURES`. `cycles` and their key `points` index the signals; an absent point is NaN."""
        features = np.empty((len(cycles), len(FEATURES)))
        _measure(flow, pressure, cycles, points, features)
        edges = np.column_stack([points, cycles[:, END]])
        features[:, len(_MEASURED) :] = (edges[:, _TO] - edges[:, _FROM]) / RATE_HZ
        return features


@kernel
def _measure(flow: np.ndarray, pressure: np.ndarray, cycles: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    cycles = plain(cycles)
    for k in range(len(cycles)):
        start, end, inspiration_end = cycles[k, START], cycles[k, END], cycles[k, INSPIRATION_END]
        outflow = int(points[k, 4])
        pip, inward, outward, peak_in, peak_out = -math.inf, 0.0, 0.0, 0.0, 0.0
        sp = sf = spp = sff = spf = 0.0
        for i in range(start, end):
            p, f = pressure[i], flow[i]
            if i < inspiration_end:
                pip = max(pip, p)
            if f < 0:
                outward, peak_out = outward - f, max(peak_out, -f)
            elif i < outflow:
                inward, peak_in = inward + f, max(peak_in, f)
            sp, sf, spp, sff, spf = sp + p, sf + f, spp + p * p, sff + f * f, spf + p * f
        n = end - start
        spread = (n * spp - sp * sp) * (n * sff - sf * sf)
        rest = max(end - _PEEP_SAMPLES, cycles[k, DROP] if cycles[k, RISE] >= 0 else start)
        peep = 0.0
        for i in range(rest, end):
            peep += pressure[i]
        out[k, 0], out[k, 1] = pip, peep / (end - rest) if end > rest else math.nan
        out[k, 2], out[k, 3] = inward * _ML_PER_SAMPLE, outward * _ML_PER_SAMPLE
        out[k, 4] = max(100 * (1 - outward / inward), 0.0) if inward > 0 else math.nan
        out[k, 5], out[k, 6] = peak_in, peak_out
        out[k, 7] = (n * spf - sp * sf) / math.sqrt(spread) if spread > 0 else math.nan
