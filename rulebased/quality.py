"""Signal that cannot be read as breaths: high-frequency oscillation and artefact.

Each function takes one sample and returns for how many samples back its mark now holds, or 0.
"""

import numpy as np

from rulebased.kernels import subroutine
from rulebased.records import Record, record

# Oscillators are set to 10 mbar or more; water in the circuit seldom swings pressure by half of that.
_OSCILLATION_MBAR = 4.5
# Once found, it may look smaller: a slow logger misses the peaks of a fast wave.
_ONGOING_OSCILLATION_MBAR = 2.5
# Half a period at 5 Hz is 10 samples; an uneven wave (1:2) needs 14.
_LONGEST_SWING = 15
_OSCILLATION_SWINGS = 6

# A breath turns its flow twice, or four times with an interaction. Coughs and handling turn it again and again.
_TURN_SHARE = 0.35  # of the usual peak flow
_LONGEST_TURN = 16  # samples, times the square root of the tempo
_ARTEFACT_TURNS = 6

# Pressure is lost when it stays below this share of a PEEP that was at least `_LEAST_PEEP_MBAR`.
_LOST_SHARE = 0.35
_LEAST_PEEP_MBAR = 2.5
# A higher pressure than this is a PEEP, however high the last one was.
_HIGHEST_LOST_MBAR = 4.0
# An open circuit has no suction. Pressure below this is the patient's doing, unless it lasts three times as long.
_SUCKED_MBAR = -3.0
_LOST_SAMPLES = 40  # times the tempo


def new_swings() -> np.ndarray:
    """The state of a counter of quick swings."""
    return record("extreme direction", "age length count")


@subroutine
def _count_swings(swings: Record, value: float, size: float, longest: int) -> bool:
    """Count successive swings of at least `size`, each within `longest` samples. True as one is added."""
    swings["age"] += 1
    swings["length"] += 1
    if swings["age"] > longest:
        swings["count"] = 0
    change = (value - swings["extreme"]) * swings["direction"]
    if change > 0:
        swings["extreme"] = value
    elif change < -size or swings["direction"] == 0:
        if swings["count"] == 0:
            swings["length"] = 3
        swings["direction"] = -1.0 if swings["direction"] > 0 else 1.0
        swings["extreme"], swings["age"] = value, 0
        swings["count"] += 1
        return True
    return False


@subroutine
def oscillating(swings: Record, pressure: float) -> int:
    """Pressure swings widely at 5 to 20 Hz."""
    size = _OSCILLATION_MBAR if swings["count"] < _OSCILLATION_SWINGS else _ONGOING_OSCILLATION_MBAR
    turned = _count_swings(swings, pressure, size, _LONGEST_SWING)
    if swings["count"] < _OSCILLATION_SWINGS:
        return 0
    return swings["length"] if turned and swings["count"] == _OSCILLATION_SWINGS else 1


@subroutine
def turbulent(swings: Record, flow: float, usual_peak: float, tempo: float) -> int:
    """Flow turns more often than any breath makes it."""
    longest = int(_LONGEST_TURN * (0.6 + 0.4 * tempo))
    turned = _count_swings(swings, flow, _TURN_SHARE * usual_peak, longest)
    if swings["count"] < _ARTEFACT_TURNS:
        return 0
    return swings["length"] if turned and swings["count"] == _ARTEFACT_TURNS else 1


@subroutine
def pressure_is_low(pressure: float, peep: float) -> bool:
    """Pressure is far below PEEP, as in a strong effort or, if it lasts, a disconnection."""
    return peep > _LEAST_PEEP_MBAR and pressure < min(_LOST_SHARE * peep, _HIGHEST_LOST_MBAR)


@subroutine
def low_weight(pressure: float) -> float:
    """What a sample of low pressure counts towards its being lost."""
    return 1 / 3 if pressure < _SUCKED_MBAR else 1.0


@subroutine
def pressure_lost(low_samples: float, tempo: float) -> int:
    """Pressure has been low for longer than an effort pulls it down."""
    needed = int(_LOST_SAMPLES * tempo)
    return 0 if low_samples < needed else needed if low_samples < needed + 1 else 1
