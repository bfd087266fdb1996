"""What the detector found, counted by the tick in which it became known."""

import numpy as np

from pvinet.pipeline.piece import Piece
from rulebased import cycles
from rulebased.kernels import kernel
from rulebased.labels import INTERACTIONS, RATE_HZ, TRIGGER_FAULTS
from rulebased.ticks import TICK

# Columns of a tally. The first two are the latest sample of their kind, or 0; the others are counts.
JUDGED_UNTIL, EFFORT_UNTIL, EFFORTS, BREATHS, INTERACTING, TRIGGER_FAULTY, FAILED, WORKED = range(8)
COLUMNS = WORKED + 1

_COUNTED_MARKS = np.array([cycles.ARTEFACT, cycles.HFOV, *cycles.CONDITION_MARKS.values()], np.int64)
_TRIGGER_FAULTS, _ARTEFACT_ROW = len(TRIGGER_FAULTS), len(INTERACTIONS)
_FAILED_ROW, _WORKED_ROW = INTERACTIONS.index("failed_trigger"), INTERACTIONS.index("expiratory_work")


def tally(piece: Piece, first_tick: int, tallies: np.ndarray) -> None:
    """Add a piece's breaths and efforts to the tallies of the ticks from `first_tick` on."""
    if piece.efforts is not None and len(piece.efforts):
        _add_efforts(piece.efforts, first_tick, tallies)
    if piece.breaths is not None and piece.breaths_known_at is not None and len(piece.breaths_known_at):
        flags = np.array([piece.breaths[name] for name in (*INTERACTIONS, "artefact")])
        _add_breaths(piece.breaths_known_at, np.ascontiguousarray(piece.breaths["end_s"]), flags, first_tick, tallies)


@kernel
def _add_efforts(efforts: np.ndarray, first_tick: int, tallies: np.ndarray) -> None:
    for k in range(len(efforts)):
        row = efforts[k, 2] // TICK - first_tick
        tallies[row, EFFORT_UNTIL] = efforts[k, 1]
        tallies[row, EFFORTS] += 1


@kernel
def _add_breaths(known_at: np.ndarray, end_s: np.ndarray, flags: np.ndarray, first: int, tallies: np.ndarray) -> None:
    for k in range(len(known_at)):
        row = known_at[k] // TICK - first
        tallies[row, JUDGED_UNTIL] = round(end_s[k] * RATE_HZ)
        if flags[_ARTEFACT_ROW, k]:
            continue
        interacting = faulty = 0
        for label in range(_ARTEFACT_ROW):
            interacting |= flags[label, k]
            faulty |= flags[label, k] if label < _TRIGGER_FAULTS else 0
        tallies[row, BREATHS] += 1
        tallies[row, INTERACTING] += interacting
        tallies[row, TRIGGER_FAULTY] += faulty
        tallies[row, FAILED] += flags[_FAILED_ROW, k]
        tallies[row, WORKED] += flags[_WORKED_ROW, k]


@kernel
def prevailing_marks(marks: np.ndarray) -> np.ndarray:
    """For each whole tick, the marks of exclusions and conditions that most of its samples have."""
    prevailing = np.zeros(len(marks) // TICK, np.int64)
    for k in range(len(prevailing)):
        seen = 0
        for i in range(k * TICK, (k + 1) * TICK):
            seen |= int(marks[i])
        for mark in _COUNTED_MARKS:
            if seen & mark:
                count = 0
                for i in range(k * TICK, (k + 1) * TICK):
                    count += 1 if marks[i] & mark else 0
                prevailing[k] |= mark if 2 * count > TICK else 0
    return prevailing
