"""Simulated infants under conditions that training left out, and the signs that might foretell a wrong index."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_in_memory
from pvinet.pipeline.trust.doubts import marked_inflations
from pvinet.recording import Recording
from pvinet.tables import Scored
from rulebased.labels import EXCLUSIONS, INTERACTIONS, RATE_HZ
from training.benchmark.cases import CNN, RULES
from training.simulator import simulate
from training.simulator.simulation import Simulation

ORDINARY = "Ordinary"
# A cohort, and changes to it. All but the first are held out of training.
CONDITIONS: dict[str, tuple[str, dict[str, Any]]] = {
    ORDINARY: ("neonatal", {}),
    "Another lung and ventilator": ("held_out", {}),
    "No effort": ("passive", {}),
    "Weak efforts": ("held_out", {"effort": {"log": [0.08, 0.3]}}),
    "Leak of 55-80%": ("held_out", {"leak": [0.55, 0.8]}),
    "Noisy sensors": ("held_out", {"pressure_noise_mbar": [0.15, 0.6], "flow_noise_l_per_min": [0.08, 0.3]}),
    "A 25 Hz logger": (
        "held_out",
        {"sample_rate_hz": 25, "flow_filter_s": [0.03, 0.08], "pressure_filter_s": [0.03, 0.08]},
    ),
    "Signals 60-120 ms out of step": (
        "held_out",
        {"skew_s": {"share": 0.5, "then": [0.06, 0.12], "else": [-0.12, -0.06]}},
    ),
    "Another unit": ("unseen_unit", {}),
}
# An index this many points off is wrong enough to mislead.
WRONG_POINTS = 10


def _share(sign: str) -> Callable[[pd.DataFrame], float]:
    def share(inflations: pd.DataFrame) -> float:
        columns = {str(name): column.to_numpy() for name, column in inflations.items()}
        return float(marked_inflations(columns, np.ones(len(inflations), bool))[sign].mean())

    return share


# Each is higher where the index should be worse, and is measured on the scored inflations.
_SIGNS: dict[str, Callable[[pd.DataFrame], float]] = {
    "Close calls": _share("close_calls"),
    "Interactions that rest on weak efforts": _share("weak_efforts"),
    "Error of the passive model": lambda rows: rows["mechanics_error_percent"].median(),
    "Inflations that the passive model cannot fit": lambda rows: rows["mechanics_excluded"].mean(),
    "Leak": lambda rows: rows["leak_percent"].median(),
}
_DISAGREEMENT, _NOISE = "The detectors' disagreement", "Noise in flow, over its peak"
SIGNS = (*_SIGNS, _DISAGREEMENT, _NOISE)


def infants(condition: str, seed: int, patients: int, duration_s: float) -> Iterator[Simulation]:
    cohort, changes = CONDITIONS[condition]
    number = list(CONDITIONS).index(condition)
    return (simulate((seed, number, index), duration_s, cohort, **changes) for index in range(patients))


def scored(
    pressure: np.ndarray, flow: np.ndarray, method: str, model: str | None, weight_kg: float | None = None
) -> Scored:
    options = ScoreOptions(method.lower(), model if method == CNN else None, weight_kg=weight_kg)
    return score_in_memory(Recording.from_arrays(pressure, flow), options)


def judged(pressure: np.ndarray, flow: np.ndarray, model: str | None) -> list[dict[str, Any]]:
    """A row per detector, with its index, its trust and every sign."""
    results = {method: scored(pressure, flow, method, model) for method in (CNN, RULES)}
    indices = np.array([result.summary["asynchrony_index_percent"] for result in results.values()], float)
    noise = np.nanmean(np.abs(np.diff(flow, 4)))
    rows = []
    for (method, result), index in zip(results.items(), indices, strict=True):
        inflations, trust = result.breaths.query("artefact == 0 and kind != 'unassisted'"), result.summary["trust"]
        signs = {name: sign(inflations) if len(inflations) else np.nan for name, sign in _SIGNS.items()}
        signs[_DISAGREEMENT] = np.ptp(indices)
        signs[_NOISE] = noise / inflations["peak_inspiratory_flow_l_per_min"].median()
        rows.append({"method": method, "index": index, "level": trust["level"], "signs": trust["signs"], **signs})
    return rows


def measure(condition: str, seed: int, patients: int, duration_s: float, model: str | None) -> pd.DataFrame:
    """`judged` for each infant, with the `error` of the index in points."""
    rows = []
    for infant in infants(condition, seed, patients, duration_s):
        truth = true_index(infant)
        found = judged(infant.pressure, infant.flow, model)
        rows += [row | {"condition": condition, "error": abs(row["index"] - truth)} for row in found]
    return pd.DataFrame(rows)


def true_index(infant: Simulation) -> float:
    breaths = infant.breaths
    counted = breaths["kind"] != "unassisted"
    for label in EXCLUSIONS:
        for start_s, end_s in infant.spans.get(label, np.empty((0, 2))) / RATE_HZ:
            counted &= (breaths["end_s"] <= start_s) | (breaths["start_s"] >= end_s)
    return 100 * float(breaths.loc[counted, list(INTERACTIONS)].any(axis=1).mean())


def foretelling(rows: pd.DataFrame, sign: str) -> float:
    """The area under the ROC curve with which a sign tells wrong indices from the others."""
    rows = rows.dropna(subset=["error", sign])
    wrong = rows["error"] > WRONG_POINTS
    return float(roc_auc_score(wrong, rows[sign])) if wrong.nunique() == 2 else np.nan
