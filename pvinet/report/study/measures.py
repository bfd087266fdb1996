"""What a study reports of a patient, and how it is measured from one recording or pooled from several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from pvinet.report import words
from rulebased.labels import EXCLUDED, KINDS

NOT_JUDGED = "not judged"

_COLUMNS = ("pip_mbar", "peep_mbar", "vte_ml", "leak_percent", "effort_peak_mbar", "effort_ptp_mbar_s")


class Measure(NamedTuple):
    """A row of the paper's table, and a column of the other sheets."""

    key: str
    section: str
    name: str
    unit: str
    meaning: str

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def text(self, value: float) -> str:
        """A value without its unit."""
        if self.unit.startswith("%"):
            return words.percent(value).removesuffix("%")
        if self.unit == "kg":
            return f"{value:.{2 if value < 10 else 1}f}"
        return words.number(value) if self.unit else f"{value:,.0f}"


def measures(classes: Sequence[str]) -> list[Measure]:
    """All measures, for a detector with these classes of interaction."""
    of_inflations, of_breaths = "% of inflations", "% of breaths"
    expired = "The expired volume of all scored breaths, unassisted ones included, over the scored time."
    sections = {
        "Recordings": [
            ("weight_kg", "Weight", "kg", "As given. Of several recordings, the median."),
            ("scored_min", "Time scored", "min", "The chosen period, less exclusions, gaps, artefact and oscillation."),
            ("breaths", "Breaths", "", "Scored cycles: inflations and unassisted breaths without artefact."),
        ],
        "Ventilation": [
            ("pip_mbar", "Peak pressure", "mbar", "The median over inflations. 1 mbar is 1.02 cmH2O."),
            ("peep_mbar", "PEEP", "mbar", "The median over inflations."),
            ("vte_ml_per_kg", "Tidal volume", "mL/kg", "The median expired volume of inflations, over the weight."),
            ("vte_ml", "Tidal volume", "mL", "The median expired volume of inflations."),
            ("rate", "Respiratory rate", "/min", "Scored breaths, unassisted ones included, over the scored time."),
            ("inflation_rate", "Inflations", "/min", "Scored inflations over the scored time."),
            ("minute_ml_per_kg", "Minute volume", "mL/kg/min", expired),
            ("minute_l", "Minute volume", "L/min", expired),
            ("leak_percent", "Leak", "%", "The median share of an inflation's volume that did not come back."),
            ("triggered", "Triggered inflations", of_breaths, "Inflations that the ventilator gave on a trigger."),
            ("backup", "Backup inflations", of_breaths, "Inflations that the ventilator gave on its own timing."),
            ("unassisted", "Unassisted breaths", of_breaths, "Whole breaths at PEEP, without an inflation."),
            ("alarm_rate", "Alarms", "/h", "Episodes of pvinet's alarms, over the period less its exclusions."),
        ],
        "Interactions": [
            ("index", "Asynchrony index", of_inflations, "Scored inflations with any interaction."),
            (
                "checked_index",
                "Checked asynchrony index",
                of_inflations,
                "The detector's index, corrected by its error on a labelled random sample. A patient has one if each "
                "of their recordings has; these are weighted by their inflations.",
            ),
            ("fault_index", "Trigger faults alone", of_inflations, "Scored inflations with a fault of triggering."),
            *(
                (f"class {label}", words.title(label), of_breaths, words.MEANINGS.get(label, "A class of your own."))
                for label in classes
            ),
        ],
        "Effort, estimated from pressure and flow": [
            ("effort_rate", "Efforts", "/min", "Inspiratory efforts over the scored time, failed ones included."),
            ("effort_peak_mbar", "Peak muscle pressure", "mbar", "The median over the breaths that have an effort."),
            ("effort_ptp", "Pressure-time product", "mbar·s/min", "The area under muscle pressure, per scored minute."),
        ],
    }
    return [Measure(key, section, *rest) for section, rows in sections.items() for key, *rest in rows]


@dataclass(frozen=True, eq=False)
class Sample:
    """A result's summary, and its scored breaths with the few columns that are needed."""

    summary: dict[str, Any]
    breaths: pl.DataFrame

    @classmethod
    def read(cls, folder: Path, summary: dict[str, Any]) -> "Sample":
        table = pl.scan_csv(folder / "breaths.csv", infer_schema=False, glob=False).filter(pl.col("artefact") == "0")
        present = table.collect_schema().names()  # older results have no effort
        numbers = (
            (pl.col(name) if name in present else pl.lit(None)).cast(pl.Float64).alias(name) for name in _COLUMNS
        )
        breaths = table.select(*numbers, inflation=pl.col("kind") != "unassisted").collect()
        per_kg = pl.col("vte_ml") / pl.lit(summary["options"]["weight_kg"], pl.Float64)
        return cls(summary, breaths.with_columns(vte_ml_per_kg=per_kg))


def pool(samples: Sequence[Sample]) -> dict[str, float]:
    """The measures of these recordings, as if they were one. NaN is unknown."""
    summaries, breaths = [each.summary for each in samples], pl.concat(each.breaths for each in samples)

    def total(name: str) -> float:
        return sum(summary[name] for summary in summaries)

    def per_minute(column: str) -> float:
        having = [each for each in samples if each.breaths[column].count()]
        return _ratio(60 * float(breaths[column].sum()), sum(each.summary["scored_s"] for each in having))

    def of_inflations(percents: list[float | None]) -> float:
        counts = [summary["scored_inflations"] for summary in summaries]
        parts = (_known(percent) * count for percent, count in zip(percents, counts, strict=True) if count)
        return _ratio(sum(parts), sum(counts))

    def of_breaths(group: str, label: str) -> float:
        return _ratio(100 * sum(summary[group][label]["count"] for summary in summaries), total("scored_breaths"))

    medians = breaths.filter("inflation").median().row(0, named=True)
    medians["effort_peak_mbar"] = breaths.filter(pl.col("effort_peak_mbar") > 0)["effort_peak_mbar"].median()
    medians["weight_kg"] = pl.Series(
        [summary["options"]["weight_kg"] for summary in summaries], dtype=pl.Float64
    ).median()
    minutes, alarms = total("scored_s") / 60, sum(own["count"] for each in summaries for own in each["alarms"].values())
    watched_s = total("scored_s") + sum(
        seconds for summary in summaries for label, seconds in summary["excluded_s"].items() if label != EXCLUDED
    )
    return {
        **{name: _known(value) for name, value in medians.items()},
        "scored_min": minutes,
        "breaths": total("scored_breaths"),
        "rate": _ratio(total("scored_breaths"), minutes),
        "inflation_rate": _ratio(total("scored_inflations"), minutes),
        "minute_ml_per_kg": per_minute("vte_ml_per_kg"),
        "minute_l": per_minute("vte_ml") / 1000,
        **{kind: of_breaths("kinds", kind) for kind in KINDS},
        "alarm_rate": _ratio(3600 * alarms, watched_s),
        "index": of_inflations([summary["asynchrony_index_percent"] for summary in summaries]),
        "checked_index": of_inflations([(summary.get("checked_index") or {}).get("percent") for summary in summaries]),
        "fault_index": of_inflations([summary["trigger_fault_index_percent"] for summary in summaries]),
        **{f"class {label}": of_breaths("interactions", label) for label in summaries[0]["interactions"]},
        "effort_rate": _ratio(total("efforts"), minutes),
        "effort_ptp": per_minute("effort_ptp_mbar_s"),
    }


def trust_level(summary: dict[str, Any]) -> str:
    return summary.get("trust", {}).get("level", NOT_JUDGED)


def _known(value: float | None) -> float:
    return math.nan if value is None else value


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
