"""The report's tables of breaths: kinds, sub-phases and holds (after Chong and others, Pediatr Res 2021), mechanics."""

import numpy as np
import pandas as pd

from pvinet.report import words
from pvinet.report.trends import is_asynchronous
from pvinet.report.waveforms import tempo
from pvinet.tables import Scored
from rulebased.labels import KINDS

# Headed groups of rows, each row a name and one cell for each period.
Groups = dict[str, dict[str, list[str]]]

_PERIODS = {3600: "hour", 600: "10 minutes", 60: "minute"}
_FEWEST_PERIODS = 3
# Flow passes through zero in every breath. Ventiliser cannot see a hold shorter than this either.
# For newborns; multiplied by the population's tempo.
_SHORTEST_HOLD_MS = 30
_SUB_PHASES = {
    "Pressure rise": ("pressure_rise_s",),
    "Time at PIP": ("pip_time_s",),
    "Pressure drop": ("pressure_drop_s",),
    "Time at PEEP": ("peep_time_s",),
    "Lung inflation": ("lung_inflation_s",),
    "Total inspiratory time": ("lung_inflation_s", "inspiratory_hold_s"),
    "Lung deflation": ("lung_deflation_s",),
    "Total expiratory time": ("lung_deflation_s", "expiratory_hold_s"),
}
_VOLUME = "Expired volume (mL)"
_MEASURES = {
    "PIP (mbar)": "pip_mbar",
    "PEEP (mbar)": "peep_mbar",
    _VOLUME: "vte_ml",
    "Leak (%)": "leak_percent",
}
_COLUMNS = (*_MEASURES.values(), *dict.fromkeys(sum(_SUB_PHASES.values(), ())))


def subphase_table(result: Scored) -> tuple[list[tuple[str, str]], Groups]:
    """The heading and start of each period, and their statistics. Only inflations have sub-phases."""
    breaths = result.breaths
    chosen = breaths[["start_s", *_COLUMNS]].assign(
        **{kind: breaths["kind"] == kind for kind in KINDS}, asynchronous=is_asynchronous(breaths)
    )[breaths["artefact"] == 0]
    periods = {(f"Whole {words.chosen_noun(result.summary)}", ""): chosen, **_extreme_periods(result, chosen)}
    columns = [_column(period, shortest_hold_ms(result)) for period in periods.values()]
    return list(periods), {
        group: {name: [column[group][name] for column in columns] for name in rows}
        for group, rows in columns[0].items()
    }


def _extreme_periods(result: Scored, breaths: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
    """The periods with the lowest and the highest asynchrony index, among those that are mostly scored."""
    length_s = next((s for s in _PERIODS if result.summary["scored_s"] >= _FEWEST_PERIODS * s), None)
    if length_s is None or breaths["unassisted"].all():
        return {}
    period = breaths["start_s"] // length_s
    shares = breaths["asynchronous"][~breaths["unassisted"]].groupby(period).agg(["mean", "size"])
    index = shares["mean"][shares["size"] >= 0.6 * shares["size"].quantile(0.75)]
    if index.min() == index.max():
        return {}
    return {
        (f"{word} {_PERIODS[length_s]}", f"from {words.moment(result, at * length_s)}"): breaths[period == at]
        for word, at in (("Calmest", index.idxmin()), ("Most asynchronous", index.idxmax()))
    }


def shortest_hold_ms(result: Scored) -> float:
    return _SHORTEST_HOLD_MS * tempo(result)


def _column(breaths: pd.DataFrame, least_ms: float) -> dict[str, dict[str, str]]:
    inflations = breaths[~breaths["unassisted"]]
    holds = {}
    for phase in ("inspiratory", "expiratory"):
        hold_ms = (1000 * inflations[f"{phase}_hold_s"]).round()
        held = hold_ms >= least_ms
        holds[f"Inflations with an {phase} hold"] = _share(held)
        holds[f"Length of that {phase} hold (ms)"] = spread(hold_ms[held], whole=True)
    cycles = {
        "All": f"{len(breaths):,}",
        "Triggered inflations": _share(breaths["triggered"]),
        "Backup inflations": _share(breaths["backup"]),
        "Unassisted breaths": _share(breaths["unassisted"]),
    }
    if inflations.empty:
        return {"Cycles": cycles, "Unassisted breaths": {_VOLUME: spread(breaths["vte_ml"])}}
    return {
        "Cycles": cycles | {"Inflations with an interaction": _share(inflations["asynchronous"])},
        "Inflations": {name: spread(inflations[column]) for name, column in _MEASURES.items()},
        "Sub-phases of inflations (ms)": {
            name: spread(1000 * sum(inflations[part] for part in parts), whole=True)
            for name, parts in _SUB_PHASES.items()
        },
        "Holds": holds,
    }


def mechanics_table(result: Scored) -> dict[str, str]:
    """Median and centiles of each measure that the breaths have."""
    breaths = result.breaths
    elastance = breaths["elastance_mbar_per_ml"]
    measures = {
        "Elastance (mbar/mL)": elastance,
        "Compliance (mL/mbar)": 1 / elastance[elastance > 0],
        "Specific elastance (mbar·kg/mL)": breaths["specific_elastance_mbar_kg_per_ml"],
        "Resistance (mbar·s/L)": breaths["resistance_mbar_s_per_l"],
        "Error of the fit (%)": breaths["mechanics_error_percent"][elastance.notna()],
    }
    return {name: spread(values, digits=3) for name, values in measures.items() if values.notna().any()}


def spread(values: pd.Series, whole: bool = False, digits: int = 2) -> str:
    """Median (5th–95th centile). `whole` numbers are not interpolated: durations come in steps of a sample."""
    numbers = values.to_numpy(float)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return "–"
    centiles = np.percentile(numbers, [50, 5, 95], method="nearest" if whole else "linear")
    median, low, high = (f"{x:,.0f}" if whole else words.number(x, digits) for x in centiles)
    return median if len(numbers) == 1 else f"{median} ({low}{' to ' if low.startswith('-') else '–'}{high})"


def _share(chosen: pd.Series) -> str:
    return f"{chosen.sum():,} ({words.percent(100 * chosen.mean())})" if len(chosen) else "–"
