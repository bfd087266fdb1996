"""How well volume guarantee kept its target (Belteki 2023, sections 6.1.1 to 6.1.3)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvinet.audit.presenting import AuditPart, clocked, counted, duration, percent
from pvinet.audit.ventilation import EXCLUSIONS, Ventilation
from pvinet.audit.volume_plot import plot_volume
from pvinet.physiology.analysis import Analysis

# Ventilators show PIP in whole mbar, so anything that rounds to Pmax has reached it.
_AT_PMAX_MBAR = 0.5
# Below this share of its target the Babylog calls a volume low.
_LOW_VOLUME_PERCENT = 90
_LOW_INFLATING_MBAR = 5
_LEAK_BAND_PERCENT = 10
_QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}
# From here on the thesis found that expired volume falls short.
_LARGE_LEAK_PERCENT = 50
# A few such readings are breaths that were cut short, not a leak.
_FEWEST_LEAKING = 10


def audit_volume(ventilation: Ventilation) -> Analysis | None:
    """Delivered against target volume, pressures against Pmax, rise time, and mandatory against supported breaths.

    Shares are of readings: seconds of a log, or inflations of waveforms. None if no reading is fit for use.

    >>> import pvinet
    >>> from pvinet.audit import GivenSettings
    >>> part = audit_volume(Ventilation(result=pvinet.score(pvinet.example_path()), given=GivenSettings(pmax_mbar=60)))
    >>> part.table.set_index("measure").loc["at_pmax_s", "all"]
    0.0
    """
    readings = ventilation.readings
    clean = readings[readings["excluded"] == ""]
    used = clean[clean["mandatory"]]
    if used[["volume_ml", "pip_mbar"]].isna().all(axis=None):
        return None
    guaranteed = used["set_vt_target_ml"].notna()
    groups = {"all": used, "with_guarantee": used[guaranteed], "without_guarantee": used[~guaranteed]}
    figures = pd.DataFrame({name: pd.Series(measure(rows), dtype=object) for name, rows in groups.items()})
    tables = {
        "volume_guarantee": figures.rename_axis("measure").reset_index(),
        "volume_by_leak": by_leak(used[guaranteed]),
        "volume_by_setting": clocked(by_setting(used), ventilation.start_time),
        "volume_exclusions": _exclusions(readings),
        "rise_time": rise_times(ventilation),
        "mandatory_and_supported": mandatory_and_supported(clean),
    }
    # A log is sampled by time, not by inflation.
    whole = "the time" if ventilation.from_log else "inflations"
    findings = (
        *_describe_basis(ventilation, figures, tables["volume_exclusions"]),
        *_describe_volumes(figures["all"], used, ventilation.weight_kg, whole),
        *_describe_pressures(figures["all"], whole),
        *_describe_breaths(tables["rise_time"], tables["mandatory_and_supported"], ventilation),
    )
    filled = {stem: table for stem, table in tables.items() if len(table)}
    return AuditPart("Volume guarantee", findings, filled, plot_volume(used, tables["volume_by_leak"]))


def measure(rows: pd.DataFrame) -> dict[str, float]:
    """The figures of some readings. NaN where they need a setting or a weight that is unknown."""
    of_target, off_per_kg = rows["volume_percent_of_target"], rows["volume_minus_target_ml_per_kg"]
    room, expired = rows["pmax_minus_pip_mbar"], rows["expired_ml_per_kg"]
    at_pmax = room <= _AT_PMAX_MBAR
    limited = at_pmax & (of_target < _LOW_VOLUME_PERCENT)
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
        "inflating_under_5_mbar_percent": percent(rows["inflating_mbar"] < _LOW_INFLATING_MBAR, rows["inflating_mbar"]),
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


def _exclusions(readings: pd.DataFrame) -> pd.DataFrame:
    left_out = readings["duration_s"].groupby(readings["excluded"].rename("reason"))
    table = pd.DataFrame({"readings": left_out.size(), "duration_s": left_out.sum()})
    return table.loc[[reason for reason in EXCLUSIONS if reason in table.index]].reset_index()


def _describe_basis(ventilation: Ventilation, figures: pd.DataFrame, exclusions: pd.DataFrame) -> Iterator[str]:
    count, seconds = figures["all"][["readings", "duration_s"]]
    inflation = "inflation" if ventilation.given.ti_s is None else "mandatory inflation"
    basis = f"{counted(count, 'reading')} of the log" if ventilation.from_log else counted(count, inflation)
    reasons = ", ".join(f"{row.readings:,} for {EXCLUSIONS[row.reason]}" for row in exclusions.itertuples())
    yield f"Based on {basis} ({duration(seconds)}). Left out: {reasons or 'none'}."
    guaranteed_s = figures.loc["duration_s", "with_guarantee"]
    if not guaranteed_s:
        yield "Volume guarantee was off, or its target is unknown. If it was on, give --target and --pmax."
    elif guaranteed_s < seconds:
        yield f"Volume guarantee was on, with a known target, for {duration(guaranteed_s)} of that."


def _describe_volumes(figures: pd.Series, used: pd.DataFrame, weight_kg: float | None, whole: str) -> Iterator[str]:
    kind = "Leak-compensated" if used["vt_mand_ml"].notna().any() else "Expired"
    if pd.notna(figures["median_volume_percent_of_target"]):
        yield (
            f"{kind} volume was a median {figures['median_volume_percent_of_target']:.0f}% of its target, and within a "
            f"tenth of it in {figures['within_10_percent_of_target_percent']:.1f}% of {whole}."
        )
        leaking = used["volume_percent_of_target"][used["leak_percent"] >= _LARGE_LEAK_PERCENT].dropna()
        if len(leaking) >= _FEWEST_LEAKING:
            yield (
                f"While leak was {_LARGE_LEAK_PERCENT}% or more ({duration(used['duration_s'][leaking.index].sum())}), "
                f"it was {leaking.median():.0f}% of its target."
            )
    elif pd.notna(figures["median_volume_ml"]):
        yield f"{kind} volume was a median {figures['median_volume_ml']:.1f} mL."
    if weight_kg is None:
        yield "Give --weight for volumes per kg, and to exclude impossibly large volumes."
    elif pd.notna(figures["under_4_ml_per_kg_percent"]):
        yield (
            f"Expired volume was outside 4-6 mL/kg in {figures['outside_4_to_6_ml_per_kg_percent']:.1f}% of {whole} "
            f"and outside 4-8 mL/kg in {figures['outside_4_to_8_ml_per_kg_percent']:.1f}%; "
            f"{figures['under_4_ml_per_kg_percent']:.1f}% were under 4 mL/kg."
        )


def _describe_pressures(figures: pd.Series, whole: str) -> Iterator[str]:
    if pd.notna(figures["at_pmax_percent"]):
        yield (
            f"Pmax minus PIP was a median {figures['median_pmax_minus_pip_mbar']:.1f} mbar. PIP reached Pmax in "
            f"{figures['at_pmax_percent']:.1f}% of {whole} ({duration(figures['at_pmax_s'])})."
        )
    if figures["limited_by_pmax_s"] > 0:
        yield (
            f"Pmax held volume under {_LOW_VOLUME_PERCENT}% of its target in {figures['limited_by_pmax_percent']:.1f}% "
            f"of {whole} ({duration(figures['limited_by_pmax_s'])})."
        )
    if pd.notna(figures["median_inflating_mbar"]):
        yield (
            f"Inflating pressure (PIP minus PEEP) was a median {figures['median_inflating_mbar']:.1f} mbar, and under "
            f"{_LOW_INFLATING_MBAR} mbar in {figures['inflating_under_5_mbar_percent']:.1f}% of {whole}."
        )


def _describe_breaths(rises: pd.DataFrame, supported: pd.DataFrame, ventilation: Ventilation) -> Iterator[str]:
    if len(rises):
        pairs = ", ".join(f"{row.median_s:.2f} s when set to {row.set_s:g} s" for row in rises.itertuples())
        yield f"Pressure rose in a median {pairs}."
    elif ventilation.result is not None:
        yield "Give --rise-time to compare the actual rise in pressure with the set one."
    for row in supported.itertuples():
        name, unit = ("Peak pressure", "mbar") if row.measure == "pip_mbar" else ("Volume", "mL")
        yield (
            f"{name} was {row.mandatory:.1f} {unit} in mandatory inflations and {row.supported:.1f} in the breaths "
            f"between them, where it was higher in {row.minutes_supported_higher_percent * row.minutes / 100:,.0f} of "
            f"{counted(row.minutes, 'minute')}."
        )
