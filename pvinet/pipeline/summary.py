"""Running totals over the result tables, and the summary that they give."""

from collections import Counter
from typing import Any

import numpy as np

from pvinet.io.periods import Period
from pvinet.io.writing.results import FORMAT_VERSION
from pvinet.pipeline.mechanics import describe_mechanics
from pvinet.pipeline.streaming import Pipeline
from pvinet.pipeline.trust.doubts import doubts, marked_inflations, too_little
from pvinet.pipeline.trust.scope import out_of_scope
from pvinet.pipeline.trust.verdict import UNSUPPORTED, verdict
from pvinet.resources import VERSION
from pvinet.tables import Table, length
from rulebased.labels import ALARMS, EXCLUDED, EXCLUSIONS, INTERACTIONS, KINDS, LEFT_OUT, RATE_HZ, TRIGGER_FAULTS

NOTICE = "Research software, not a medical device. Not validated on clinician-labelled neonatal recordings."

# The reasons of trust that are also `warnings`: an option or a unit was given wrongly.
_MISTAKES = ("population", "flow_unit", "pressure_unit")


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
            **marked_inflations(breaths, inflations),
        }
        self._counts.update({name: int(chosen.sum()) for name, chosen in selections.items()})

    def trust(self, pipeline: Pipeline, period: Period | None = None) -> dict[str, Any]:
        """The summary's entry on how far the rows so far can be trusted."""
        scorer, excluded = pipeline.scorer, self._excluded
        signal = _chosen_samples(pipeline, period) - excluded["gap"] - excluded[EXCLUDED]
        amount = list(too_little(self._counts["scored_inflations"], signal, excluded["artefact"], excluded["hfov"]))
        # What is left between oscillations says nothing of the patient's size or support.
        shapes = [] if any(reason.sign == "oscillation" for reason in amount) else pipeline.sample.shapes()
        found = [*out_of_scope(shapes, pipeline.population, scorer.options.weight_kg), *amount]
        if pipeline.population and all(reason.level != UNSUPPORTED for reason in found):
            found += doubts(self._counts, pipeline.sample.excerpts(), scorer, pipeline.population)
        return verdict(found)

    def summary(self, pipeline: Pipeline, source: dict[str, Any], period: Period | None = None) -> dict[str, Any]:
        """The content of `summary.json`. `source` describes the input."""
        counts, population = self._counts, pipeline.population
        chosen, trust = _chosen_samples(pipeline, period), self.trust(pipeline, period)
        scored_s = max(chosen - self._excluded.total(), 0) / RATE_HZ
        watched_s = (chosen - self._excluded[EXCLUDED]) / RATE_HZ

        def rates(count: int) -> dict[str, Any]:
            percent = _ratio(100 * count, counts["scored_breaths"])
            return {"count": count, "percent_of_breaths": percent, "per_hour": _ratio(3600 * count, scored_s)}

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
            "trust": trust,
            "alarms": {
                label: {"count": self._alarms[label], "per_hour": _ratio(3600 * self._alarms[label], watched_s)}
                for label in ALARMS
            },
            "mechanics": describe_mechanics(pipeline.scorer.options.weight_kg, pipeline.scorer.options.tube_mm),
            "warnings": [
                text for sign, text in zip(trust["signs"], trust["reasons"], strict=True) if sign in _MISTAKES
            ],
        }


def _chosen_samples(pipeline: Pipeline, period: Period | None) -> int:
    return round((period.end_s - period.start_s) * RATE_HZ) if period else pipeline.received


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 2) if whole else None
