"""One table of readings with the settings in force, whether they come from a ventilator's log or from waveforms."""

import math
from dataclasses import asdict, dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from pvinet.audit.options import GivenSettings
from pvinet.errors import PvinetError
from pvinet.options import check_range
from pvinet.tables import Scored
from pvinet.ventilator_log import MEASUREMENTS, SETTINGS, VentilatorLog

# Belteki (2023), sections 6.1.1.1.3 and 6.1.1.4: beyond these the circuit is open, or water is triggering.
_LARGEST_ML_PER_KG = 25
_LARGEST_L_PER_MIN_KG = 1
_FASTEST_PER_MIN = 130
# Why a reading is left out, as the column `excluded` says it. The first that applies is given.
ARTEFACTS = {
    "artefact": "artefact in the waveforms",
    "pip_below_peep": "PIP below PEEP",
    "volume_too_large": f"volume over {_LARGEST_ML_PER_KG} mL/kg",
    "minute_volume_too_large": f"minute volume over {_LARGEST_L_PER_MIN_KG} L/min/kg",
    "rate_too_high": f"rate over {_FASTEST_PER_MIN}/min",
}
EXCLUSIONS = {"other_mode": "modes without inflations", **ARTEFACTS, "missing": "missing values"}

_WITHOUT_INFLATIONS = ("HFOV", "CPAP", "NCPAP", "DUOPAP", "O2 therapy", "standby", "service")
_WITH_BREATHS_BETWEEN = ("SIMV", "SIMV-PS", "MMV")
# From waveforms, rate and minute volume are taken over this many cycles: about a ventilator's own averaging time.
_AVERAGED_CYCLES = 15
# A time-cycled inflation is found to within a few samples of its set length.
_TI_TOLERANCE_S = 0.035


@dataclass(frozen=True, eq=False)
class Ventilation:
    """What is known about one spell of ventilation: a log, scored waveforms, or both.

    Attributes:
        log: From `pvinet.io.read_log`, or a recording's `.log`. Its times must count from the waveforms' start.
        result: From `pvinet.score`.
        weight_kg: For values per kg and the exclusions that depend on them.
        given: Settings that the log lacks.

    >>> import pvinet
    >>> ventilation = Ventilation(result=pvinet.score(pvinet.example_path()), given=GivenSettings(vt_target_ml=5))
    >>> ventilation.readings["set_vt_target_ml"].unique().tolist()
    [5.0]
    """

    log: VentilatorLog | None = None
    result: Scored | None = None
    weight_kg: float | None = None
    given: GivenSettings = field(default_factory=GivenSettings)

    def __post_init__(self) -> None:
        check_range("weight", self.weight_kg, 0.2, 350, "kg")
        if self.log is None and self.result is None:
            raise PvinetError("There is nothing to audit. Give a ventilator's log, a scored recording, or both.")

    @property
    def from_log(self) -> bool:
        """Whether the readings are the ventilator's own measurements. If not, each is a cycle of the waveforms."""
        return self.log is not None and (self.result is None or len(self.log.measurements.columns) > 1)

    @property
    def start_time(self) -> datetime | None:
        """The clock at time 0, if there is one."""
        written = self.result.summary["input"]["start_time"] if self.result else None
        return (self.log.start_time if self.log else None) or (datetime.fromisoformat(written) if written else None)

    @cached_property
    def readings(self) -> pd.DataFrame:
        """A row per reading: `time_s`, the `duration_s` that it stands for, measurements as named in `VentilatorLog`,
        settings with `set_` before their names, `mode`, derived values, and why it is `excluded` (empty if it is not).
        """
        if self.log is not None and self.from_log:
            measured = _from_log(self.log)
        else:
            assert self.result is not None
            measured = _from_breaths(self.result.breaths, self.result.alarms, self.given.ti_s)
        absent = [name for name in MEASUREMENTS if name not in measured]
        readings = pd.concat([measured, self.settings_at(measured["time_s"])], axis=1)
        readings = _with_derived(readings.assign(**dict.fromkeys(absent, np.nan)), self.weight_kg or np.nan)
        return readings.assign(excluded=_exclusions(readings, self.weight_kg or np.nan))

    @property
    def trusted(self) -> pd.DataFrame:
        """The readings of every mode that are not artefacts."""
        return self.readings[~self.readings["excluded"].isin(list(ARTEFACTS))]

    def settings_at(self, time_s: pd.Series) -> pd.DataFrame:
        """Settings and `mode` at each time. A target or Pmax counts only while volume guarantee may be on."""
        nothing = pd.DataFrame({"time_s": []})
        settings = in_force(self.log.settings if self.log else nothing, time_s).reindex(columns=list(SETTINGS))
        modes = in_force(self.log.modes if self.log else nothing, time_s).reindex(columns=["mode", "volume_guarantee"])
        settings.loc[modes["volume_guarantee"].eq(False), ["vt_target_ml", "pmax_mbar"]] = np.nan
        given = {name: float(value) for name, value in asdict(self.given).items() if value is not None}
        return settings.assign(**given).add_prefix("set_").assign(mode=modes["mode"].astype(object).fillna(""))


def percent(chosen: pd.Series, among: pd.Series) -> float:
    """The share of `chosen` in the rows where `among` has a value."""
    known = among.notna()
    return float(100 * chosen[known].mean()) if known.any() else math.nan


def in_force(changes: pd.DataFrame, time_s: pd.Series) -> pd.DataFrame:
    """For each time, the latest row of a table of changes; empty before its first."""
    latest = np.searchsorted(changes["time_s"], time_s, side="right") - 1
    return changes.drop(columns="time_s").reset_index(drop=True).reindex(latest).set_axis(time_s.index)


def reading_interval_s(log: VentilatorLog) -> float:
    """The usual time from one measurement to the next."""
    steps = np.diff(log.measurements["time_s"])
    return float(np.median(steps)) if len(steps) else 1.0


def _from_log(log: VentilatorLog) -> pd.DataFrame:
    return log.measurements.assign(duration_s=reading_interval_s(log), mandatory=True, artefact=False)


def _from_breaths(breaths: pd.DataFrame, alarms: pd.DataFrame, ti_s: float | None) -> pd.DataFrame:
    mandatory = breaths["kind"] != "unassisted"
    if ti_s is not None:
        length_s = breaths["pressure_drop_start_s"] - breaths["pressure_rise_start_s"]
        mandatory &= (length_s - ti_s).abs() <= _TI_TOLERANCE_S
    artefact, duration_s = breaths["artefact"] > 0, breaths["end_s"] - breaths["start_s"]
    for fault in alarms[alarms["label"] == "flow_sensor_fault"].fillna({"end_s": np.inf}).itertuples():
        artefact |= (breaths["end_s"] > fault.start_s) & (breaths["start_s"] < fault.end_s)
    recent = pd.DataFrame({"s": duration_s, "ml": breaths["vte_ml"]}).mask(artefact, axis=0)
    recent = recent.rolling(_AVERAGED_CYCLES, min_periods=1).mean()
    return pd.DataFrame(
        {
            "time_s": breaths["start_s"],
            "duration_s": duration_s,
            "mandatory": mandatory,
            "artefact": artefact,
            "peep_mbar": breaths["peep_mbar"],
            "pip_mbar": breaths["pip_mbar"].where(mandatory),
            "vti_mand_ml": breaths["vti_ml"].where(mandatory),
            "vte_mand_ml": breaths["vte_ml"].where(mandatory),
            "leak_percent": breaths["leak_percent"].where(mandatory),
            "pip_spon_mbar": breaths["pip_mbar"].mask(mandatory),
            "vte_spon_ml": breaths["vte_ml"].mask(mandatory),
            "rr_per_min": 60 / recent["s"],
            "mv_l_min": 0.06 * recent["ml"] / recent["s"],
        }
    ).reset_index(drop=True)


def _with_derived(readings: pd.DataFrame, weight_kg: float) -> pd.DataFrame:
    """`volume_ml` is what volume guarantee steers by: leak-compensated if the ventilator logs that, else expired."""
    volume, spontaneous = (_first_logged(readings, f"vt_{kind}_ml", f"vte_{kind}_ml") for kind in ("mand", "spon"))
    minute_volume = _first_logged(readings, "mv_l_min", "mve_l_min")
    if "pip_spon_mbar" not in readings:
        # A log holds one PIP, and repeats the latest spontaneous volume when there are no such breaths.
        between = readings["mode"].isin(_WITH_BREATHS_BETWEEN) & readings["rr_spon_per_min"].ne(0) & (spontaneous > 0)
        supported_mbar = readings["peep_mbar"] + readings["set_pressure_support_mbar"]
        readings, spontaneous = readings.assign(pip_spon_mbar=supported_mbar.where(between)), spontaneous.where(between)
    # Rounding keeps a value that is logged exactly on a threshold from falling to either side of it.
    derived = {
        "volume_ml": volume,
        "volume_ml_per_kg": volume / weight_kg,
        "expired_ml_per_kg": _first_logged(readings, "vte_mand_ml", "vt_mand_ml") / weight_kg,
        "spontaneous_volume_ml": spontaneous,
        "volume_minus_target_ml": volume - readings["set_vt_target_ml"],
        "volume_minus_target_ml_per_kg": (volume - readings["set_vt_target_ml"]) / weight_kg,
        "volume_percent_of_target": 100 * volume / readings["set_vt_target_ml"].where(readings["set_vt_target_ml"] > 0),
        "inflating_mbar": readings["pip_mbar"] - readings["peep_mbar"],
        "pmax_minus_pip_mbar": readings["set_pmax_mbar"] - readings["pip_mbar"],
        "mv_l_min": minute_volume,
        "mv_l_min_per_kg": minute_volume / weight_kg,
        "dco2_ml2_s_per_kg2": readings["dco2_ml2_s"] / weight_kg**2,
    }
    return readings.assign(**{name: values.round(9) for name, values in derived.items()})


def _first_logged(readings: pd.DataFrame, preferred: str, other: str) -> pd.Series:
    return readings[preferred if readings[preferred].notna().any() else other]


def _exclusions(readings: pd.DataFrame, weight_kg: float) -> np.ndarray:
    needed = readings[["pip_mbar", "peep_mbar", "volume_ml", "mv_l_min", "rr_per_min"]].dropna(axis=1, how="all")
    reasons = {
        "other_mode": readings["mode"].isin(_WITHOUT_INFLATIONS),
        "artefact": readings["artefact"],
        "pip_below_peep": readings["inflating_mbar"] < 0,
        "volume_too_large": np.fmax(readings["volume_ml"], readings["spontaneous_volume_ml"])
        > _LARGEST_ML_PER_KG * weight_kg,
        "minute_volume_too_large": readings["mv_l_min_per_kg"] > _LARGEST_L_PER_MIN_KG,
        "rate_too_high": readings["rr_per_min"] > _FASTEST_PER_MIN,
        "missing": readings["mandatory"] & needed.isna().any(axis=1),
    }
    return np.select([found.to_numpy(bool) for found in reasons.values()], list(reasons), "").astype(object)
