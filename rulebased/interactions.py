"""The rules for the nine interactions."""

import numpy as np

from rulebased.cycles import END, START
from rulebased.labels import RATE_HZ
from rulebased.thresholds import Thresholds


def judge(signs: np.ndarray, spans: np.ndarray, population: str, limits: Thresholds) -> tuple[np.ndarray, np.ndarray]:
    mismatch = limits.mismatch_s * RATE_HZ
    margins = [
        signs["lead"] / (mismatch + 0.5),
        signs["hump"] / limits.visible_l_per_min * (1 - signs["triggered"]),
        signs["bump"],
        0 * signs["bump"],
        signs["stacked"],
        signs["held"] / mismatch,
        signs["outflow"] / (limits.outflow_s * RATE_HZ),
        signs["wave"] / limits.worked_share,
        signs["sag"],
    ]
    return np.column_stack(margins), np.repeat(spans[:, None, [START, END]], len(margins), axis=1)


def confidence(margins: np.ndarray) -> np.ndarray:
    """A margin as a score from 0 to 1 that is a half at the threshold."""
    squared = np.square(margins.clip(0, 1e3))
    return squared / (1 + squared)
