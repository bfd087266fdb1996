"""Volume guarantee for readers: its tables, what they say, and their plot."""

from collections.abc import Iterator

import pandas as pd

from pvinet import shares
from pvinet.audit.presenting import AuditPart, clocked, counted, duration
from pvinet.audit.ventilation import EXCLUSIONS, Ventilation
from pvinet.audit.volume import (
    LOW_INFLATING_MBAR,
    LOW_VOLUME_PERCENT,
    by_leak,
    by_setting,
    count_exclusions,
    mandatory_and_supported,
    measure,
    rise_times,
)
from pvinet.audit.volume_plot import plot_volume
from pvinet.physiology.analysis import Analysis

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
        "volume_exclusions": count_exclusions(readings),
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
            f"{kind} volume was a median {shares.percent(figures['median_volume_percent_of_target'])} of its target, "
            f"and within a tenth of it in {shares.percent(figures['within_10_percent_of_target_percent'])} of {whole}."
        )
        leaking = used["volume_percent_of_target"][used["leak_percent"] >= _LARGE_LEAK_PERCENT].dropna()
        if len(leaking) >= _FEWEST_LEAKING:
            yield (
                f"While leak was {_LARGE_LEAK_PERCENT}% or more ({duration(used['duration_s'][leaking.index].sum())}), "
                f"it was {shares.percent(leaking.median())} of its target."
            )
    elif pd.notna(figures["median_volume_ml"]):
        yield f"{kind} volume was a median {figures['median_volume_ml']:.1f} mL."
    if weight_kg is None:
        yield "Give --weight for volumes per kg, and to exclude impossibly large volumes."
    elif pd.notna(figures["under_4_ml_per_kg_percent"]):
        yield (
            f"Expired volume was outside 4-6 mL/kg in {shares.percent(figures['outside_4_to_6_ml_per_kg_percent'])} "
            f"of {whole} and outside 4-8 mL/kg in {shares.percent(figures['outside_4_to_8_ml_per_kg_percent'])}; "
            f"{shares.percent(figures['under_4_ml_per_kg_percent'])} were under 4 mL/kg."
        )


def _describe_pressures(figures: pd.Series, whole: str) -> Iterator[str]:
    if pd.notna(figures["at_pmax_percent"]):
        yield (
            f"Pmax minus PIP was a median {figures['median_pmax_minus_pip_mbar']:.1f} mbar. PIP reached Pmax in "
            f"{shares.percent(figures['at_pmax_percent'])} of {whole} ({duration(figures['at_pmax_s'])})."
        )
    if figures["limited_by_pmax_s"] > 0:
        yield (
            f"Pmax held volume under {LOW_VOLUME_PERCENT}% of its target in "
            f"{shares.percent(figures['limited_by_pmax_percent'])} of {whole} "
            f"({duration(figures['limited_by_pmax_s'])})."
        )
    if pd.notna(figures["median_inflating_mbar"]):
        yield (
            f"Inflating pressure (PIP minus PEEP) was a median {figures['median_inflating_mbar']:.1f} mbar, and under "
            f"{LOW_INFLATING_MBAR} mbar in {shares.percent(figures['inflating_under_5_mbar_percent'])} of {whole}."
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
