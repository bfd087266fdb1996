"""Accuracy in groups of simulated infants."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pvinet.evaluation import Evaluation
from pvinet.evaluation.markdown import number, table
from pvinet.evaluation.scores import ratio
from rulebased.labels import INTERACTIONS
from training.benchmark import boosting
from training.benchmark.cases import CNN, RULES, Case

# Per trait, the edges between its groups and their names.
_GROUPS = {
    "weight_kg": ((0.75, 1.5, 3), ("Under 0.75 kg", "0.75-1.5 kg", "1.5-3 kg", "Over 3 kg")),
    "leak": ((1e-6, 0.25), ("No leak", "Leak under 25%", "Leak over 25%")),
    "inflating_mbar": ((4, 8, 14), ("Under 4 mbar", "4-8 mbar", "8-14 mbar", "Over 14 mbar")),
}
_COLUMNS = {
    "Inflations": (("inflation",), (CNN, RULES)),
    "Efforts": (("effort",), (CNN, RULES)),
    "Interactions": (INTERACTIONS, (CNN, RULES, boosting.NAME)),
}


def breakdown_table(cases: Sequence[Case], cohorts: Sequence[Mapping[str, Evaluation]]) -> str:
    """`cohorts` hold each method's evaluation; together, their comparisons are in the order of the cases."""
    counts = {}
    for title, (labels, methods) in _COLUMNS.items():
        for name in methods:
            comparisons = [comparison for cohort in cohorts for comparison in cohort[name].comparisons]
            counts[f"{title}, {name}"] = np.array([[c.counts(label) for label in labels] for c in comparisons])
    rows = [
        (group, int(chosen.sum()), *(number(_pooled_f1(column[chosen])) for column in counts.values()))
        for group, chosen in _groups(cases)
        if chosen.any()
    ]
    return table(("Group", "Infants", *counts), rows)


def _groups(cases: Sequence[Case]) -> Iterator[tuple[str, np.ndarray]]:
    for trait, (edges, names) in _GROUPS.items():
        values = np.array([case.traits[trait] for case in cases], float)
        for place, name in enumerate(names):
            yield name, (np.digitize(values, edges) == place) & np.isfinite(values)
    modes = np.array([case.traits["mode"] for case in cases])
    for mode in np.unique(modes):
        yield str(mode), modes == mode


def _pooled_f1(counts: np.ndarray) -> float:
    hits, missed, false = counts.sum(axis=(0, 1))
    return float(ratio(2 * hits, 2 * hits + missed + false))
