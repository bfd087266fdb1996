"""How well volume guarantee kept its target (Belteki 2023, sections 6.1.1 to 6.1.3)."""

import numpy as np
import pandas as pd

from pvinet.audit.ventilation import EXCLUSIONS, Ventilation, percent

# Ventilators show PIP in whole mbar, so anything that rounds to Pmax has reached it.
_AT_PMAX_MBAR = 0.5
# Below this share of its target the Babylog calls a volume low.
LOW_VOLUME_PERCENT = 90
LOW_INFLATING_MBAR = 5
_LEAK_BAND_PERCENT = 10
_QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}


def measure(rows: pd.DataFrame) -> dict[str, float]:
    """The figures of some readings. NaN where they need a setting or a weight that is unknown."""
    of_target, off_per_kg = rows["volume_percent_of_target"], rows["volume_minus_target_ml_per_kg"]
    room, expired = rows["pmax_minus_pip_mbar"], rows["expired_ml_per_kg"]
    at_pmax = room <= _AT_PMAX_MBAR
    limited = at_pmax & (of_target < LOW_VOLUME_PERCENT)
    medians = (
        *("volume_ml", "volume_ml_per_kg", "set_vt_target_ml", "volume_percent_of_target", "volume_minus_target_ml"),
        *("volume_minus_target_ml_per_kg", "leak_percent", "pip_mbar", "inflating_mbar", "pmax_minus_pip_mbar"),
    )

    def seconds(chosen: pd.Series, among: pd.Series) -> float:
        return float(rows["duration_s"][chosen].sum()) if among.notna().any() else np.nan

    return {
        "readings": len(rows),
        "duration_s": float(rows["duration_s"].sum()),
        **{f"median_{name}": float(rows[name].dropna().median()) for name in medians},
        "within_10_percent_of_target_percent": percent((of_target - 100).abs() <= 10, of_target),
        "within_1_ml_per_kg_of_target_percent": percent(off_per_kg.abs() <= 1, off_per_kg),
        "at_pmax_percent": percent(at_pmax, room),
        "at_pmax_s": seconds(at_pmax, room),
        "limited_by_pmax_percent": percent(limited, room + of_target),
        "limited_by_pmax_s": seconds(limited, room + of_target),
        "limited_by_over_1_ml_per_kg_percent": percent(at_pmax & (off_per_kg < -1), room + off_per_kg),
        "pmax_minus_pip_under_5_mbar_percent": percent(room < 5, room),
        "inflating_under_5_mbar_percent": percent(rows["inflating_mbar"] < LOW_INFLATING_MBAR, rows["inflating_mbar"]),
        "under_4_ml_per_kg_percent": percent(expired < 4, expired),
        "over_6_ml_per_kg_percent": percent(expired > 6, expired),
        "over_8_ml_per_kg_percent": percent(expired > 8, expired),
        "outside_4_to_6_ml_per_kg_percent": percent(~expired.between(4, 6), expired),
        "outside_4_to_8_ml_per_kg_percent": percent(~expired.between(4, 8), expired),
    }


def by_leak(rows: pd.DataFrame) -> pd.DataFrame:
    """Volume against target in each band of leak that occurs."""
    bands = rows["leak_percent"].clip(0, 99) // _LEAK_BAND_PERCENT * _LEAK_BAND_PERCENT
    medians = ("volume_minus_target_ml", "volume_minus_target_ml_per_kg", "pmax_minus_pip_mbar")
    grouped = rows.groupby(bands.rename("leak_from_percent"))
    of_target = grouped["volume_percent_of_target"]
    table = {
        "readings": grouped.size(),
        **{f"{name}_percent_of_target": of_target.quantile(share) for name, share in _QUARTILES.items()},
        **{f"median_{name}": grouped[name].median() for name in medians},
        "at_pmax_percent": _at_pmax_percent(rows).groupby(bands).mean(),
    }
    found = pd.DataFrame(table).rename_axis("leak_from_percent").reset_index()
    found.insert(1, "leak_to_percent", found["leak_from_percent"] + _LEAK_BAND_PERCENT)
    return found


def _at_pmax_percent(rows: pd.DataFrame) -> pd.Series:
    """100 or 0 for each reading; NaN if Pmax is unknown."""
    return (100.0 * (rows["pmax_minus_pip_mbar"] <= _AT_PMAX_MBAR)).where(rows["pmax_minus_pip_mbar"].notna())


def by_setting(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each period in which mode, target and Pmax stayed the same."""
    settings = ["mode", "set_vt_target_ml", "set_pmax_mbar"]
    held = rows[settings].fillna(-1)
    rows = rows.assign(
        end_s=rows["time_s"] + rows["duration_s"],
        at_pmax=_at_pmax_percent(rows),
    )
    medians = ("volume_ml", "volume_percent_of_target", "pip_mbar", "pmax_minus_pip_mbar", "leak_percent")
    return rows.groupby(held.ne(held.shift()).any(axis=1).cumsum()).agg(
        start_s=("time_s", "first"),
        end_s=("end_s", "last"),
        **{name: (name, "first") for name in settings},
        readings=("time_s", "size"),
        **{f"median_{name}": (name, "median") for name in medians},
        at_pmax_percent=("at_pmax", "mean"),
    )


def rise_times(ventilation: Ventilation) -> pd.DataFrame:
    """The pressure rise in the waveforms, for each set rise time."""
    if ventilation.result is None:
        return pd.DataFrame()
    breaths = ventilation.result.breaths.dropna(subset="pressure_rise_s").query("artefact == 0")
    set_s = ventilation.settings_at(breaths["start_s"])["set_slope_s"].rename("set_s")
    rises = breaths["pressure_rise_s"].groupby(set_s)
    quartiles = {f"{name}_s": rises.quantile(share) for name, share in _QUARTILES.items()}
    return pd.DataFrame({"inflations": rises.size(), **quartiles}).reset_index()


def mandatory_and_supported(rows: pd.DataFrame) -> pd.DataFrame:
    """Medians of one-minute means, over the minutes that hold both mandatory inflations and breaths between them."""
    pairs = {"pip_mbar": ("pip_mbar", "pip_spon_mbar"), "volume_ml": ("volume_ml", "spontaneous_volume_ml")}
    minutes = rows[[name for pair in pairs.values() for name in pair]].groupby(rows["time_s"] // 60).mean()
    minutes = minutes.dropna(subset=list(pairs["volume_ml"]))
    table = []
    for name, pair in pairs.items():
        both = minutes[list(pair)].dropna()
        mandatory, supported = (both[column] for column in pair)
        if len(both):
            table.append(
                {
                    "measure": name,
                    "minutes": len(both),
                    "mandatory": mandatory.median(),
                    "supported": supported.median(),
                    "supported_over_mandatory": (supported / mandatory.where(mandatory > 0)).dropna().median(),
                    "minutes_supported_higher_percent": 100 * (supported > mandatory).mean(),
                }
            )
    return pd.DataFrame(table)


def count_exclusions(readings: pd.DataFrame) -> pd.DataFrame:
    left_out = readings["duration_s"].groupby(readings["excluded"].rename("reason"))
    table = pd.DataFrame({"readings": left_out.size(), "duration_s": left_out.sum()})
    return table.loc[[reason for reason in EXCLUSIONS if reason in table.index]].reset_index()
