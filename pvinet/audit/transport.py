"""Vibration and sustained acceleration in transport, set against ventilation (Belteki 2023, section 6.1.6)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pvinet.audit.ventilation import Ventilation
from pvinet.pipeline.mechanics_fit import ML_PER_S
from pvinet.tables import Scored
from rulebased.labels import INTERACTIONS, RATE_HZ

# Section 6.1.6.2.
VIBRATING_M_S2 = 0.3
# The thesis counts pairs at its ventilator's resolution. These steps are coarser than a sensor's noise.
_PRESSURE_STEP_MBAR = 0.25
_VOLUME_STEPS = 50
_FEWEST_MINUTES_TO_CORRELATE = 5
_MEANS = (
    *("volume_ml", "volume_ml_per_kg", "volume_minus_target_ml", "pip_mbar", "pmax_minus_pip_mbar", "mv_l_min"),
    *("rr_per_min", "leak_percent", "fio2_percent"),
)


def loop_irregularity(pressure: ArrayLike, flow: ArrayLike, starts: ArrayLike, volume_step_ml: float) -> float:
    """The number of different pressure-volume pairs in some cycles. Loops that lie on each other add none.

    Pressure (mbar) counts in steps of 0.25. Flow (L/min, 100 Hz) is summed from zero at each of `starts`, which are
    sample numbers. NaN if a sample is missing.

    >>> pressure, flow = np.tile([5, 10, 15, 10], 3), np.tile([6, 6, -6, -6], 3)
    >>> loop_irregularity(pressure, flow, [0, 4, 8], volume_step_ml=0.1)
    4.0
    """
    pressure, flow, starts = np.asarray(pressure, float), np.asarray(flow, float), np.asarray(starts, int)
    if not len(starts) or not np.isfinite(pressure + flow).all():
        return np.nan
    volume = np.concatenate([np.cumsum(cycle) for cycle in np.split(flow, starts)[1:]]) * ML_PER_S / RATE_HZ
    pairs = np.rint(pressure[starts[0] :] / _PRESSURE_STEP_MBAR) + 1j * np.rint(volume / volume_step_ml)
    return float(len(np.unique(pairs)))


def ventilation_by_minute(ventilation: Ventilation, start_s: pd.Index) -> pd.DataFrame:
    readings = ventilation.trusted
    minutes = readings[list(_MEANS)].groupby(readings["time_s"] // 60 * 60)
    table = minutes.mean().assign(volume_sd_ml=minutes["volume_ml"].std()).reindex(start_s)
    return table if ventilation.result is None else table.join(_waveforms_by_minute(ventilation.result, start_s))


def _waveforms_by_minute(result: Scored, start_s: pd.Index) -> pd.DataFrame:
    breaths = result.breaths[result.breaths["artefact"] == 0]
    inflations = breaths[breaths["kind"] != "unassisted"]
    flags = inflations[list(INTERACTIONS)].assign(asynchrony_index=lambda flags: flags.any(axis=1))
    shares = 100 * flags.astype(float).groupby(inflations["start_s"] // 60 * 60).mean()
    table = shares.add_suffix("_percent").reindex(start_s)
    step_ml = breaths["vti_ml"].median() / _VOLUME_STEPS if len(breaths) else 0
    if result.recording is None or not step_ml > 0:
        return table
    # Cycles that were taken for artefact stay in: shaken loops may be just those.
    cycles = np.rint(result.breaths["start_s"].to_numpy() * RATE_HZ).astype(int)
    pressure, flow, pairs = result.recording.pressure, result.recording.flow, {}
    for second in start_s[(start_s >= 0) & ((start_s + 60) * RATE_HZ <= len(flow))]:
        first, last = int(second * RATE_HZ), int((second + 60) * RATE_HZ)
        starts = cycles[(cycles >= first) & (cycles < last)] - first
        pairs[second] = loop_irregularity(pressure[first:last], flow[first:last], starts, step_ml)
    return table.assign(loop_pairs=pd.Series(pairs, dtype=float))


def compare_minutes(minutes: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    """A row per measure. The extreme minutes are those of the thesis's tables 27 and 28."""
    values = minutes[["vibration_m_s2", "sustained_m_s2", *measures]]
    shaken = values["vibration_m_s2"] > VIBRATING_M_S2
    columns = {"median_without_vibration": values[~shaken], "median_with_vibration": values[shaken]}
    for name, among in (("vibration", values), ("sustained", values[~shaken])):
        ordered = among.sort_values(f"{name}_m_s2")
        columns |= {f"minute_of_least_{name}": ordered.head(1), f"minute_of_most_{name}": ordered.tail(1)}
    table = pd.DataFrame({name: rows.quantile(0.5) for name, rows in columns.items()})
    ranks = values.corr("spearman", min_periods=_FEWEST_MINUTES_TO_CORRELATE)
    correlations = {f"rank_correlation_with_{name}": ranks[f"{name}_m_s2"] for name in ("vibration", "sustained")}
    return table.assign(**correlations).rename_axis("measure")
