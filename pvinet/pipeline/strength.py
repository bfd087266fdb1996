"""How hard the patient works in each cycle, and how much gas stacked inflations leave in the lung."""

import numpy as np

from pvinet.pipeline.efforts import effort_lengths
from pvinet.tables import STRENGTH, Table
from rulebased.cycles import END, INSPIRATION_END, START
from rulebased.kernels import kernel, subroutine
from rulebased.labels import RATE_HZ
from rulebased.records import Record, record

# Flagged neighbours belong to two stacks if the first gave back this share of its own volume.
_EMPTIED_SHARE = 0.5


class Strength:
    """Measures the cycles of one stretch of signal, in order."""

    def __init__(self, population: str) -> None:
        # The effort that is under way: its length up to its last sample, the break since, and what no cycle has had.
        self._state = record("peak area retained_ml", "length pause relaxing shortest longest_break")
        self._state["shortest"], self._state["longest_break"] = effort_lengths(population)

    def measure(self, effort: np.ndarray, muscle_pressure: np.ndarray, spans: np.ndarray, breaths: Table) -> Table:
        """The columns of `STRENGTH`. The samples cover all `spans`, and `breaths` has a row per cycle."""
        out = np.zeros((len(STRENGTH), len(breaths["start_s"]) + 1))
        _weigh(effort, muscle_pressure, spans, self._state, out[0], out[1])
        # Copies, so that the kernel meets one layout of array however many rows there are.
        flagged, vti_ml, vte_ml = (breaths[name].copy() for name in ("multiple_trigger", "vti_ml", "vte_ml"))
        _stack(flagged, vti_ml, vte_ml, self._state, out[2])
        return dict(zip(STRENGTH, out[:, :-1].round(3), strict=True))


@kernel
def _weigh(
    effort: np.ndarray, muscle: np.ndarray, spans: np.ndarray, states: np.ndarray, peaks: np.ndarray, areas: np.ndarray
) -> None:
    """An effort that begins in an expiration and lasts into the next cycle belongs to that cycle, which it opened.

    A relaxing muscle can still trigger, so a cycle that opens just after an effort has the pressure that is left of it.
    """
    s, first, cycles = states[0], spans[0, START], 0
    for k in range(len(spans)):
        # An idle span has no row, and gets the spare place at the end.
        row = cycles if spans[k, INSPIRATION_END] >= 0 else -1
        cycles += int(row >= 0)
        if s["relaxing"] > 0:
            peaks[row] = max(muscle[spans[k, START] - first], 0.0)
        for i in range(spans[k, START] - first, spans[k, END] - first):
            s["relaxing"] -= 1
            if effort[i] > 0:
                s["length"], s["pause"] = s["length"] + s["pause"] + 1, 0
                s["peak"], s["area"] = max(s["peak"], muscle[i]), s["area"] + max(muscle[i], 0.0)
                if s["length"] >= s["shortest"]:
                    s["relaxing"] = s["shortest"]
            elif s["length"]:
                s["pause"] += 1
                if s["pause"] > s["longest_break"]:
                    _credit(s, peaks, areas, row)
                    s["length"] = s["pause"] = 0
        onset = spans[k, END] - s["length"] - s["pause"]
        if s["length"] >= s["shortest"] and onset < spans[k, INSPIRATION_END]:
            _credit(s, peaks, areas, row)


@subroutine
def _credit(s: Record, peaks: np.ndarray, areas: np.ndarray, row: int) -> None:
    if s["length"] >= s["shortest"]:
        peaks[row], areas[row] = max(peaks[row], s["peak"]), areas[row] + s["area"] / RATE_HZ
    s["peak"] = s["area"] = 0.0


@kernel
def _stack(flagged: np.ndarray, vti_ml: np.ndarray, vte_ml: np.ndarray, states: np.ndarray, out: np.ndarray) -> None:
    """An inflation that comes on top of another has its own volume and what the lung still held."""
    s = states[0]
    for k in range(len(flagged)):
        if flagged[k] and s["retained_ml"] > 0:
            out[k] = s["retained_ml"] + vti_ml[k]
        holds = flagged[k] > 0 and vte_ml[k] < _EMPTIED_SHARE * vti_ml[k]
        s["retained_ml"] = max(out[k], vti_ml[k]) - vte_ml[k] if holds else 0.0
