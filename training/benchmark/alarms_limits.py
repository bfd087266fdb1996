"""Conventional limit alarms, as a baseline. Limits follow Belteki's thesis (2023), sections 6.2.2 and 7.2."""

import numpy as np
import pandas as pd

from rulebased.intervals import runs
from rulebased.labels import RATE_HZ
from training.simulator import Simulation

TIDAL_SHARE, INFLATIONS = 0.9, 8
LIMIT_SHARE = 0.25
DELAY_S = 15
# Minute volume and rate are means over this long, as a ventilator displays them.
MEAN_OVER_S = 30
# Staff set the limits around what they see in the first minutes.
SETTING_S = 120


def limit_alarms(breaths: pd.DataFrame, duration_s: float, delay_s: int = 0) -> pd.DataFrame:
    """Episodes (`raised_s`, `end_s`, `label`, `reason`) from a table with `end_s`, `kind` and `vte_ml`.

    Minute volume and rate must stay beyond their limits for `delay_s`. Tidal volume has its own wait.
    """
    seconds = int(duration_s)
    ends = breaths["end_s"].to_numpy().astype(int)
    volume, rate = (
        np.bincount(ends, weights, seconds)[:seconds] for weights in (breaths["vte_ml"].fillna(0), np.ones(len(ends)))
    )
    volume, rate = (_against_setting(values) for values in (volume, rate))
    episodes = {"tidal_volume_low": _low_tidal_volumes(breaths[breaths["kind"] != "unassisted"], duration_s)}
    for label, beyond in (
        ("minute_volume_low", volume < 1 - LIMIT_SHARE),
        ("minute_volume_high", volume > 1 + LIMIT_SHARE),
        ("rate_high", rate > 1 + LIMIT_SHARE),
    ):
        spans = runs(beyond) + np.array([1 + delay_s, 1])
        episodes[label] = spans[spans[:, 0] < spans[:, 1]]
    rows = [(float(start), float(end), label, "") for label, spans in episodes.items() for start, end in spans]
    table = pd.DataFrame(sorted(rows), columns=["raised_s", "end_s", "label", "reason"])
    return table.astype({"raised_s": float, "end_s": float})


def ventilator_breaths(sim: Simulation, breaths: pd.DataFrame) -> pd.DataFrame:
    """The true cycles with the expired volume that the flow sensor gives. A ventilator does not need the logger."""
    flow = np.where(np.isnan(sim.flow), sim.physics.flow, sim.flow)
    expired_ml = np.concatenate([[0], np.cumsum(np.maximum(-flow, 0))]) * 1000 / 60 / RATE_HZ
    starts, ends = sim.spans["breath"].T
    return breaths[["end_s", "kind"]].assign(vte_ml=expired_ml[ends] - expired_ml[starts])


def _against_setting(per_second: np.ndarray) -> np.ndarray:
    """The running mean as a share of that of the first minutes; NaN until the limits are set."""
    running = pd.Series(per_second).rolling(MEAN_OVER_S).mean().to_numpy()
    usual = per_second[:SETTING_S].mean()
    return np.where(np.arange(len(running)) >= SETTING_S, running / (usual or np.nan), np.nan)


def _low_tidal_volumes(inflations: pd.DataFrame, duration_s: float) -> np.ndarray:
    end_s, vte_ml = inflations["end_s"].to_numpy(), inflations["vte_ml"]
    target_ml = vte_ml[end_s <= SETTING_S].median()
    low = runs((vte_ml < TIDAL_SHARE * target_ml).to_numpy() & (end_s > SETTING_S))
    low = low[low[:, 1] - low[:, 0] >= INFLATIONS]
    return np.column_stack([end_s[low[:, 0] + INFLATIONS - 1], np.append(end_s, duration_s)[low[:, 1]]])
