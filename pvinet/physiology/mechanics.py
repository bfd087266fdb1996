"""Lung mechanics per breath."""

from typing import TYPE_CHECKING

import numpy as np

from pvinet.detector import Findings, Window

if TYPE_CHECKING:
    from pvinet.tables import Table

MECHANICS = (
    "elastance_mbar_per_ml",
    "specific_elastance_mbar_kg_per_ml",
    "resistance_mbar_s_per_l",
    "mechanics_error_percent",
    "passive",
    "mechanics_excluded",
)


class MechanicsEstimator:
    """The mechanics of the cycles of one stretch of signal, in order."""

    def __init__(self, population: str, weight_kg: float | None, tube_mm: float | None) -> None:
        pass

    def measure(self, window: Window, cycles: np.ndarray, findings: Findings, breaths: "Table") -> np.ndarray:
        """Cycles by `MECHANICS`."""
        return np.full((len(cycles), len(MECHANICS)), np.nan)
