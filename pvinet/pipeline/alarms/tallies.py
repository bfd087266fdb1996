"""What the detector found, counted by the tick in which it became known."""

import math

import numpy as np

from pvinet.pipeline.piece import Piece
from rulebased import cycles
from rulebased.kernels import kernel
from rulebased.labels import INTERACTIONS, RATE_HZ, TRIGGER_FAULTS
from rulebased.ticks import TICK

# The detector's marks and findings are at most this late. Alarms use them exactly this late, whatever the chunks.
DETECTOR_DELAY_S = {"neonatal": 0.8, "adult": 2.4}

# Columns of a tally. The first two are the latest sample of their kind, or 0; the others are counts and sums.
(
    JUDGED_UNTIL,
    EFFORT_UNTIL,
    EFFORTS,
    CYCLES,
    BREATHS,  # cycles that are not artefact; all that follows is of these
    INTERACTING,
    TRIGGER_FAULTY,
    FAILED,
    WORKED,
    IMPOSED,  # inflations that the patient did not ask for: backup ones and false triggers
    INFLATIONS,
    INFLATING,  # their peak pressure above PEEP
    STRENGTH,  # peak muscle pressure, of all breaths
    FITTED,  # breaths with mechanics, and the logarithms of those
    ELASTANCE,
    RESISTANCE,
) = range(16)
COLUMNS = RESISTANCE + 1

_COUNTED_MARKS = np.array([cycles.ARTEFACT, cycles.HFOV, *cycles.CONDITION_MARKS.values()], np.int64)
_NUMBERS = ("end_s", "pip_mbar", "peep_mbar", "effort_peak_mbar", "elastance_mbar_per_ml", "resistance_mbar_s_per_l")
_ROWS = (*INTERACTIONS, "artefact", *_NUMBERS)
_ARTEFACT, _END_S, _PIP, _PEEP, _STRENGTH, _ELASTANCE, _RESISTANCE = range(len(INTERACTIONS), len(_ROWS))
_BACKUP, _UNASSISTED = len(_ROWS), len(_ROWS) + 1
_FAILED, _FALSE, _WORKED = map(_ROWS.index, ("failed_trigger", "false_trigger", "expiratory_work"))
_TRIGGER_FAULTS = len(TRIGGER_FAULTS)
# Without its tube, a lung's resistance can come out as next to nothing.
_LEAST_RESISTANCE = 2.0


def tally(piece: Piece, first: int, tallies: np.ndarray) -> None:
    """Add a piece's breaths and efforts to the tallies, whose first tick takes what was known at sample `first`."""
    if piece.efforts is not None and len(piece.efforts):
        _add_efforts(piece.efforts, first, tallies)
    if piece.breaths is not None and piece.breaths_known_at is not None and len(piece.breaths_known_at):
        kind = piece.breaths["kind"]
        rows = np.array([*(piece.breaths[name] for name in _ROWS), kind == "backup", kind == "unassisted"], float)
        _add_breaths(piece.breaths_known_at, rows, first, tallies)


@kernel
def _add_efforts(efforts: np.ndarray, first: int, tallies: np.ndarray) -> None:
    for k in range(len(efforts)):
        row = (efforts[k, 2] - first) // TICK
        tallies[row, EFFORT_UNTIL] = efforts[k, 1]
        tallies[row, EFFORTS] += 1


@kernel
def _add_breaths(known_at: np.ndarray, rows: np.ndarray, first: int, tallies: np.ndarray) -> None:
    for k in range(len(known_at)):
        tick = tallies[(known_at[k] - first) // TICK]
        tick[JUDGED_UNTIL] = round(rows[_END_S, k] * RATE_HZ)
        tick[CYCLES] += 1
        if rows[_ARTEFACT, k]:
            continue
        interacting = faulty = 0.0
        for label in range(_ARTEFACT):
            interacting = max(interacting, rows[label, k])
            faulty = interacting if label < _TRIGGER_FAULTS else faulty
        tick[BREATHS] += 1
        tick[INTERACTING] += interacting
        tick[TRIGGER_FAULTY] += faulty
        tick[FAILED] += rows[_FAILED, k]
        tick[WORKED] += rows[_WORKED, k]
        tick[IMPOSED] += max(rows[_BACKUP, k], rows[_FALSE, k])
        if not rows[_UNASSISTED, k] and rows[_PIP, k] > rows[_PEEP, k]:
            tick[INFLATIONS] += 1
            tick[INFLATING] += rows[_PIP, k] - rows[_PEEP, k]
        if rows[_STRENGTH, k] > 0:
            tick[STRENGTH] += rows[_STRENGTH, k]
        if rows[_ELASTANCE, k] > 0 and not math.isnan(rows[_RESISTANCE, k]):
            tick[FITTED] += 1
            tick[ELASTANCE] += math.log(rows[_ELASTANCE, k])
            tick[RESISTANCE] += math.log(max(rows[_RESISTANCE, k], _LEAST_RESISTANCE))


def prevailing_marks(marks: np.ndarray) -> np.ndarray:
    """For each whole tick, the marks of exclusions and conditions that most of its samples have."""
    prevailing = np.zeros(len(marks) // TICK, np.int64)
    _count_marks(marks, prevailing)
    return prevailing


@kernel
def _count_marks(marks: np.ndarray, prevailing: np.ndarray) -> None:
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
