"""Elastance and resistance per breath, as `pvinet score` gives them.

The model is that of Kim and others (Biomed Signal Process Control 2019). `docs/reference/mechanics.md` lists the
departures, and `pvinet.physiology.mechanics_published` holds the method as published.
"""

import math
from typing import Any

import numpy as np

from pvinet.pipeline import mechanics_fit as fit
from pvinet.pipeline.detector import Window
from pvinet.tables import MECHANICS, Table
from rulebased.cycles import DROP, RISE, START, TEMPO
from rulebased.labels import RATE_HZ
from rulebased.tube import tube_coefficients, tube_length_cm, usual_tube_mm

# What Kim and others accept as a breath (section 2.1).
_LEAST_VOLUME_ML = 0.5
_LEAST_INFLATING_MBAR = 1.0
_LONGEST_INSPIRATION_S = 1.1

# For newborns; multiplied by the population's tempo. `fit.Setup` says what each is for.
_BLOCK_S, _RELAXATION_S, _LEAD_S, _EXPIRATION_S = 0.03, 0.2, 0.04, 0.4
_GAS_KG_PER_M3 = 1.15


class MechanicsEstimator:
    """The mechanics of the cycles of one stretch of signal, in order."""

    def __init__(self, population: str, weight_kg: float | None, tube_mm: float | None) -> None:
        self._tempo, self._weight_kg = TEMPO[population], weight_kg or math.nan
        lengths = (round(s * self._tempo * RATE_HZ) for s in (_BLOCK_S, _RELAXATION_S, _LEAD_S, _EXPIRATION_S))
        self._setup = fit.Setup(*_tube_constants(tube_size(weight_kg, tube_mm)), *lengths)
        self._memory = fit.new_memory()

    def measure(self, window: Window, cycles: np.ndarray, effort: np.ndarray, first: int, breaths: Table) -> Table:
        """The columns of `MECHANICS`. `effort` holds logits from the window's sample `first` on, with none left out."""
        inspiration_s = (cycles[:, DROP] - cycles[:, START]) / RATE_HZ / self._tempo
        accepted = is_breath(breaths["vti_ml"], breaths["pip_mbar"] - breaths["peep_mbar"], inspiration_s)
        usable = np.where(accepted & (cycles[:, RISE] >= 0), fit.WHOLE - breaths["expiratory_work"], fit.BALANCE)
        usable[breaths["artefact"] > 0] = fit.NOTHING

        out = np.full((len(cycles), fit.PASSIVE + 1), np.nan)
        judged = slice(first, first + len(effort))
        signals = window.flow[judged], window.pressure[judged], effort
        fit.fit_cycles(*signals, cycles - first, usable, self._setup, *self._memory, out)
        elastance = out[:, fit.ELASTANCE]
        columns = (
            elastance.round(5),
            (elastance * self._weight_kg).round(4),
            (1000 * out[:, fit.RESISTANCE]).round(2),
            out[:, fit.ERROR].round(2),
            (out[:, fit.PASSIVE] == 1).astype(np.int64),
            np.isnan(elastance).astype(np.int64),
        )
        return dict(zip(MECHANICS, columns, strict=True))


def is_breath(inspired_ml: np.ndarray, inflating_mbar: np.ndarray, inspiration_s: np.ndarray) -> np.ndarray:
    """Which cycles Kim and others would try to fit."""
    large = (inspired_ml > _LEAST_VOLUME_ML) & (inflating_mbar > _LEAST_INFLATING_MBAR)
    return large & (inspiration_s <= _LONGEST_INSPIRATION_S)


def tube_size(weight_kg: float | None, tube_mm: float | None) -> float | None:
    """The inner diameter that is given, or else the usual one at this weight."""
    return tube_mm or (usual_tube_mm(weight_kg) if weight_kg else None)


def describe_mechanics(weight_kg: float | None, tube_mm: float | None) -> dict[str, Any]:
    """The summary's entry on what resistance means."""
    size = tube_size(weight_kg, tube_mm)
    if size is None:
        note = (
            "Resistance is total: it includes the tube, whose size is unknown. Give --tube or --weight to take it out."
        )
    else:
        origin = "as given" if tube_mm else f"the usual size at {weight_kg:g} kg"
        note = f"Resistance is without that of a clean {size:g} mm tube ({origin})."
    return {"tube_mm": size, "resistance": "total" if size is None else "without tube", "note": note}


def _tube_constants(tube_mm: float | None) -> tuple[float, float, float]:
    """The two coefficients of the tube's pressure drop, and the inertance of its gas in mbar s²/mL."""
    if tube_mm is None:
        return 0.0, 0.0, 0.0
    length_cm = tube_length_cm(tube_mm)
    area_mm2 = math.pi * tube_mm**2 / 4
    return *tube_coefficients(tube_mm, length_cm), 1e-4 * _GAS_KG_PER_M3 * length_cm / area_mm2
