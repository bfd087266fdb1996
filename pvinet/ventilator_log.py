"""The slow data of a ventilator, under the same names whatever the make."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

MEASUREMENTS = {
    "pip_mbar": "peak inspiratory pressure",
    "peep_mbar": "positive end-expiratory pressure",
    "map_mbar": "mean airway pressure",
    "vt_mand_ml": "leak-compensated tidal volume of inflations (Dräger)",
    "vti_mand_ml": "inspired tidal volume of inflations",
    "vte_mand_ml": "expired tidal volume of inflations",
    "vte_ml": "expired tidal volume of the latest breath of either kind (fabian)",
    "vt_spon_ml": "leak-compensated tidal volume of spontaneous breaths (Dräger)",
    "vte_spon_ml": "expired tidal volume of spontaneous breaths",
    "mv_l_min": "minute volume",
    "mvi_l_min": "inspired minute volume (Dräger)",
    "mve_l_min": "expired minute volume (Dräger)",
    "mv_mand_percent": "share of the minute volume that inflations deliver (fabian)",
    "rr_per_min": "respiratory rate",
    "rr_mand_per_min": "rate of inflations (Dräger)",
    "rr_spon_per_min": "rate of spontaneous breaths (Dräger)",
    "leak_percent": "leak",
    "fio2_percent": "inspired oxygen",
    "compliance_ml_mbar": "dynamic compliance",
    "resistance_mbar_s_l": "resistance",
    "amplitude_mbar": "amplitude of high-frequency oscillation",
    "frequency_hz": "frequency of oscillation (fabian)",
    "vt_hf_ml": "tidal volume of oscillation",
    "dco2_ml2_s": "gas transport coefficient",
}
SETTINGS = {
    "peep_mbar": "PEEP or CPAP",
    "pinsp_mbar": "inspiratory pressure",
    "pmax_mbar": "pressure limit under volume guarantee",
    "pressure_support_mbar": "pressure support above PEEP",
    "vt_target_ml": "target of volume guarantee",
    "ti_s": "inspiratory time",
    "ti_max_s": "longest inspiratory time (Dräger)",
    "te_s": "expiratory time (fabian)",
    "slope_s": "pressure rise time",
    "rr_per_min": "set or backup rate",
    "flow_trigger_l_min": "flow trigger (Dräger)",
    "fio2_percent": "inspired oxygen",
    "map_mbar": "mean airway pressure of oscillation",
    "amplitude_mbar": "amplitude of oscillation",
    "amplitude_max_mbar": "amplitude limit under volume guarantee",
    "frequency_hz": "frequency of oscillation",
    "vt_hf_target_ml": "target volume of oscillation",
}
ALARM_LIMITS = {
    "mv_high_l_min": "upper limit of minute volume",
    "mv_low_l_min": "lower limit of minute volume",
    "pip_high_mbar": "upper limit of peak pressure",
    "pip_low_mbar": "lower limit of peak pressure (fabian)",
    "rr_high_per_min": "upper limit of respiratory rate",
    "leak_high_percent": "upper limit of leak (fabian)",
}
MODES = ("CMV", "SIPPV", "SIMV", "SIMV-PS", "PSV", "MMV", "HFOV", "CPAP", "NCPAP", "DUOPAP", "O2 therapy", "standby")


@dataclass(frozen=True, eq=False)
class VentilatorLog:
    """Tables in order of `time_s`, the seconds from `start_time`; negative for what was logged before the waveforms.

    A wide table has only the columns that the log holds a value for. A table without data still has `time_s`.

    Attributes:
        device: "Dräger" or "fabian".
        start_time: Aware for Dräger, whose logger records UTC; local and naive for fabian.
        measurements: One row per time; columns from `MEASUREMENTS`, NaN where nothing was measured.
        settings: One row per change, carried forward; columns from `SETTINGS`.
        modes: One row per change: `mode` (one of `MODES`, else the device's own word) and `volume_guarantee`.
        alarms: `name` in the device's words and `active`, as logged: a start may lack its end, and the reverse.
        alarm_limits: One row per change, carried forward; columns from `ALARM_LIMITS`.
        messages: Logged texts (`id`, `text`), such as suction manoeuvres. None if the device logs none.
        notes: What was skipped or assumed in reading.
    """

    device: str
    start_time: datetime | None
    measurements: pd.DataFrame
    settings: pd.DataFrame
    modes: pd.DataFrame
    alarms: pd.DataFrame
    alarm_limits: pd.DataFrame
    messages: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
