"""Running totals over the result tables, and the summary that they give."""

from collections import Counter
from typing import Any

import numpy as np

from pvinet.io.periods import Period
from pvinet.io.writing.results import FORMAT_VERSION
from pvinet.pipeline.mechanics import describe_mechanics
from pvinet.pipeline.streaming import Pipeline
from pvinet.resources import VERSION
from pvinet.tables import Table, length
from rulebased.labels import ALARMS, EXCLUDED, EXCLUSIONS, INTERACTIONS, KINDS, LEFT_OUT, RATE_HZ, TRIGGER_FAULTS

NOTICE = "Research software, not a medical device. Not validated on clinician-labelled neonatal recordings."

# Tidal volumes in mL that do not fit the population. Many of them mean that it was set wrongly.
_ORDINARY_ML = {"neonatal": (0, 80), "adult": (60, 4000)}


class Totals:
    """Counts that take the same memory for a minute and for a month."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        self._labels = labels
        self._counts: Counter[str] = Counter()
        self._alarms: Counter[str] = Counter()
        self._excluded: Counter[str] = Counter()

    def add(self, rows: dict[str, Table]) -> None:
        """Count new rows, given by table name."""
        breaths, events = rows["breaths"], rows["events"]
        self._alarms.update(rows["alarms"]["label"].tolist())
        if length(events):
            self._counts["efforts"] += int((events["label"] == "effort").sum())
            samples = np.rint((events["end_s"] - events["start_s"]) * RATE_HZ)
            self._excluded.update({label: int(samples[events["label"] == label].sum()) for label in LEFT_OUT})
        if not length(breaths):
            return
        scored = breaths["artefact"] == 0
        inflations = scored & (breaths["kind"] != "unassisted")
        selections = {
            "breaths": np.ones(len(scored), bool),
            "scored_breaths": scored,
            "scored_inflations": inflations,
            "asynchronous": inflations & np.any([breaths[label] for label in INTERACTIONS], axis=0),
            "trigger_faults": inflations & np.any([breaths[label] for label in TRIGGER_FAULTS], axis=0),
            **{kind: scored & (breaths["kind"] == kind) for kind in KINDS},
            **{f"label {label}": breaths[label] for label in self._labels},
            **{
                f"odd {name}": (breaths["vte_ml"] < low) | (breaths["vte_ml"] > high)
                for name, (low, high) in _ORDINARY_ML.items()
            },
        }
        self._counts.update({name: int(chosen.sum()) for name, chosen in selections.items()})

    def summary(self, pipeline: Pipeline, source: dict[str, Any], period: Period | None = None) -> dict[str, Any]:
        """The content of `summary.json`. `source` describes the input."""
        counts, population = self._counts, pipeline.population
        chosen = round((period.end_s - period.start_s) * RATE_HZ) if period else pipeline.received
        scored_s = max(chosen - self._excluded.total(), 0) / RATE_HZ
        watched_s = (chosen - self._excluded[EXCLUDED]) / RATE_HZ

        def rates(count: int) -> dict[str, Any]:
            percent = _ratio(100 * count, counts["scored_breaths"])
            return {"count": count, "percent_of_breaths": percent, "per_hour": _ratio(3600 * count, scored_s)}

        warnings = []
        if counts[f"odd {population}"] > max(0.4 * counts["breaths"], 5):
            warnings.append(f"Many tidal volumes are not {population}. Check the unit of flow, or set --population.")
        return {
            "format_version": FORMAT_VERSION,
            "pvinet_version": VERSION,
            "notice": NOTICE,
            "input": source,
            **pipeline.scorer.describe(),
            "population": population,
            "duration_s": pipeline.received / RATE_HZ,
            "scored_s": scored_s,
            "excluded_s": {label: self._excluded[label] / RATE_HZ for label in (LEFT_OUT if period else EXCLUSIONS)},
            **{name: counts[name] for name in ("breaths", "scored_breaths", "scored_inflations", "efforts")},
            "kinds": {kind: rates(counts[kind]) for kind in KINDS},
            "interactions": {label: rates(counts[f"label {label}"]) for label in self._labels},
            "asynchrony_index_percent": _ratio(100 * counts["asynchronous"], counts["scored_inflations"]),
            "trigger_fault_index_percent": _ratio(100 * counts["trigger_faults"], counts["scored_inflations"]),
            "alarms": {
                label: {"count": self._alarms[label], "per_hour": _ratio(3600 * self._alarms[label], watched_s)}
                for label in ALARMS
            },
            "mechanics": describe_mechanics(pipeline.scorer.options.weight_kg, pipeline.scorer.options.tube_mm),
            "warnings": warnings,
        }


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 2) if whole else None
