"""Accuracy on simulated infants: the CNN, the rules, gradient boosting and Ventiliser, on the same patients."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pvinet.evaluation import Evaluation
from pvinet.evaluation.markdown import MISSING, number, percent, table, with_interval
from rulebased.labels import INTERACTIONS, KEY_POINTS
from training.benchmark import boosting, peer
from training.benchmark.breakdown import breakdown_table
from training.benchmark.cases import CNN, RULES, Case, detector, evaluate_cases, simulated_cases
from training.benchmark.chart import f1_chart
from training.benchmark.section import Section, Settings
from training.benchmark.targets import Target, above, at_least, at_most, f1_cell, figure_of, targets_table

SEEDS = {"neonatal": 1000, "held_out": 1001, "passive": 1002, "other_unit": 1004}
_TITLES = {"neonatal": "Unseen infants", "held_out": "Held-out structure"}
# Of 11,500 breaths of 23 infants (Chong and Belteki, Pediatr Res 2024).
_PUBLISHED_PERCENT = {
    "unassisted_breath": 12.3,
    **dict(zip(INTERACTIONS, (5.9, 1.2, 4.3, 0.07, 1.3, 1.0, 9.9, 31.2, 0.5), strict=True)),
}

Evaluations = dict[str, Evaluation]


class _Sizes(NamedTuple):
    """Patients, and for boosting its rounds."""

    tested: int
    passive: int
    boosting: int  # from each of two cohorts
    rounds: int
    peer: int
    peer_tuning: int


_FULL, _QUICK = _Sizes(500, 100, 300, 100, 50, 6), _Sizes(3, 2, 3, 3, 1, 1)

_METHOD = """\
The data is simulated, and the labels are the simulator's own truth, so these figures say nothing yet about real \
infants. Each cohort has {sizes.tested} infants of 60 s each. *Unseen infants* are new draws from the cohort that the \
CNN and the rules were developed on. *Held-out structure* has a lung that recruits and a ventilator driven by a \
blower, whose equations no training patient has. None of these infants was used to train a model or to fit a \
threshold, but the scores of the first of them **were watched during development**. Scoring follows \
[the rules of evaluation](reference/evaluation.md); brackets are 95% intervals from a bootstrap over patients.

*Boosting* is scikit-learn's histogram gradient boosting, one classifier per interaction, on {model.features} \
features: all that the rules give for a cycle and its two neighbours, their verdicts included. It learnt from \
{model.cycles:,} cycles of the training cohorts `neonatal` and `rare`, far fewer than the CNN saw, and its thresholds \
were picked on other patients. It keeps the rules' cycles and efforts."""


def measure(cohort: str, patients: int, name: str = CNN, model: str | None = None) -> Evaluation:
    """One detector (`CNN` or `RULES`) on the first patients of one of the benchmark's cohorts."""
    cases = simulated_cases(cohort, SEEDS[cohort], patients)
    return evaluate_cases(cases, map(detector(name, model), cases))


def false_efforts_per_100(passive: Evaluation) -> float:
    """Efforts found in infants who make none, per 100 true inflations."""
    return 100 * figure_of(passive, "effort", "false") / figure_of(passive, "inflation", "true")


def run(settings: Settings) -> Section:
    """Measure every method on every cohort."""
    sizes = _QUICK if settings.quick else _FULL
    booster = _fit_boosting(sizes)
    cases = {cohort: simulated_cases(cohort, SEEDS[cohort], sizes.tested) for cohort in _TITLES}
    found = {cohort: _evaluate(cases[cohort], booster, settings.model) for cohort in _TITLES}
    passive = {name: measure("passive", sizes.passive, name, settings.model) for name in (CNN, RULES)}
    false_efforts = {name: false_efforts_per_100(evaluation) for name, evaluation in passive.items()}
    inside = {name: measure("other_unit", sizes.passive, name, settings.model) for name in (CNN, RULES)}
    inside_target = at_least("Sensor inside the machine: effort F1", figure_of(inside[CNN], "effort"), 0.93)
    peer_text, peer_metrics = _beside_ventiliser(cases, found, sizes)
    parts = [
        _METHOD.format(sizes=sizes, model=booster),
        "### Targets for the CNN",
        targets_table([*_targets(found["neonatal"], found["held_out"], false_efforts[CNN]), inside_target]),
        "![F1 of each method and class on simulated infants](f1.png)",
        *(f"### {title}: F1\n\n{_f1_table(found[cohort])}" for cohort, title in _TITLES.items()),
        "### Passive infants",
        f"Efforts that are seen in {sizes.passive} infants of held-out structure who make none.",
        _passive_table(passive),
        "### A flow sensor inside the machine: F1",
        f"{sizes.passive} infants of the cohort `other_unit`, whose logger is also slow. Training has such sensors.",
        _f1_table(inside),
        "### Key points",
        "The share found within 150 ms, and the mean absolute error of those. The last cycle of a recording is cut "
        "short, and left out.",
        _key_point_table(found),
        "### Beside Ventiliser",
        peer_text,
        "### By weight, leak, mode and inflating pressure",
        "F1 in both cohorts together. Interactions are pooled, because a group has too few of the rare ones.",
        breakdown_table([c for cohort in _TITLES for c in cases[cohort]], list(found.values())),
        "### Class shares",
        "Shares of cycles, beside what clinicians found in 23 real infants (Chong and Belteki, Pediatr Res 2024).",
        _shares_table(found),
    ]
    metrics = {f"passive/{name}/false_efforts_per_100": value for name, value in false_efforts.items()}
    for cohort, evaluations in (found | {"other_unit": inside}).items():
        metrics |= _metrics(cohort, evaluations)
    chart = f1_chart({title: found[cohort] for cohort, title in _TITLES.items()})
    return Section("Accuracy on simulated infants", "\n\n".join(parts), metrics | peer_metrics, {"f1": chart})


def _fit_boosting(sizes: _Sizes) -> boosting.Boosting:
    rules = detector(RULES)
    cases = zip(
        simulated_cases("neonatal", 1010, sizes.boosting), simulated_cases("rare", 1011, sizes.boosting), strict=True
    )
    training = [(case, rules(case)) for pair in cases for case in pair]
    validation = [(case, rules(case)) for case in simulated_cases("neonatal", 1012, sizes.boosting // 2)]
    return boosting.Boosting(training, validation, sizes.rounds)


def _evaluate(cases: Sequence[Case], booster: boosting.Boosting, model: str | None) -> Evaluations:
    by_rules = list(map(detector(RULES), cases))
    results = {CNN: map(detector(CNN, model), cases), RULES: by_rules, boosting.NAME: booster.relabel(by_rules)}
    return {name: evaluate_cases(cases, found) for name, found in results.items()}


def _targets(unseen: Evaluations, held_out: Evaluations, false_efforts: float) -> list[Target]:
    cnn, mean_f1 = held_out[CNN], held_out[CNN].mean_f1()[0]
    classes = cnn.scores.loc[list(INTERACTIONS)].sort_values("f1")
    classes = classes[classes["true"] > 0] if classes["true"].any() else classes
    found_share, error_ms = cnn.key_point_totals()
    return [
        at_least("Unseen: effort F1", figure_of(unseen[CNN], "effort"), 0.95),
        above("Unseen: mean interaction F1", unseen[CNN].mean_f1()[0], "the rules", unseen[RULES].mean_f1()[0]),
        at_least("Held out: inflation F1", figure_of(cnn, "inflation"), 0.99),
        at_least("Held out: effort F1", figure_of(cnn, "effort"), 0.95),
        at_least("Held out: mean interaction F1", mean_f1, 0.9),
        at_least(f"Held out: lowest class F1 (`{classes.index[0]}`)", classes["f1"].iloc[0], 0.8),
        above("Held out: mean interaction F1", mean_f1, "the rules", held_out[RULES].mean_f1()[0]),
        above("Held out: mean interaction F1", mean_f1, "boosting", held_out[boosting.NAME].mean_f1()[0]),
        Target("Passive: false efforts per 100 inflations", "under 1", number(false_efforts, 2), false_efforts < 1),
        at_least("Held out: key points found (%)", 100 * found_share, 99, 1),
        at_most("Held out: mean error of key points (ms)", error_ms, 20, 1),
    ]


def _f1_table(found: Evaluations) -> str:
    def cell(name: str, label: str) -> str:
        return MISSING if name == boosting.NAME and label not in INTERACTIONS else f1_cell(found[name], label)

    rows = [
        [f"`{label}`", number(figure_of(found[CNN], label, "true"), 0), *(cell(name, label) for name in found)]
        for label in found[CNN].labels
        if label in (*INTERACTIONS, "breath", "inflation", "effort", "triggered", "unassisted_breath")
    ]
    rows.append(["**Mean of the interactions**", "", *(with_interval(*one.mean_f1()) for one in found.values())])
    return table(["Class", "Cases", *found], rows)


def _passive_table(passive: Evaluations) -> str:
    rows = []
    for name, evaluation in passive.items():
        false = [comparison.counts("effort")[2] for comparison in evaluation.comparisons]
        rows.append((name, number(false_efforts_per_100(evaluation), 2), np.count_nonzero(false), max(false)))
    return table(("Method", "Per 100 inflations", "Infants with any", "Most in one infant"), rows)


def _key_point_table(found: dict[str, Evaluations]) -> str:
    columns = {f"{_TITLES[cohort]}, {name}": found[cohort][name] for cohort in found for name in (CNN, RULES)}
    rows = [
        [
            f"`{label}`",
            *(_found(figure_of(e, label, "recall"), figure_of(e, label, "error_ms")) for e in columns.values()),
        ]
        for label in KEY_POINTS
    ]
    return table(
        ["Key point", *columns], [*rows, ["**All**", *(_found(*e.key_point_totals()) for e in columns.values())]]
    )


def _found(share: float, error_ms: float) -> str:
    return f"{percent(share)}, {number(error_ms, 0)} ms"


def _beside_ventiliser(
    cases: dict[str, list[Case]], found: dict[str, Evaluations], sizes: _Sizes
) -> tuple[str, dict[str, float]]:
    if not peer.is_installed():
        return peer.ABSENT, {}
    ventiliser = peer.tuned([case for cohort in cases.values() for case in cohort[: sizes.peer_tuning]])
    subset = [case for cohort in cases.values() for case in cohort[: sizes.peer]]
    evaluations = {
        name: Evaluation(pair for cohort in found.values() for pair in cohort[name].pairs[: sizes.peer])
        for name in (CNN, RULES)
    }
    evaluations[peer.NAME] = evaluate_cases(subset, map(ventiliser, subset))
    rows = [
        (name, f1_cell(e, "breath"), f1_cell(e, "inflation"), _found(*e.key_point_totals()))
        for name, e in evaluations.items()
    ]
    method = (
        f"Ventiliser finds breaths and key points, but no efforts or interactions. All three ran on the first "
        f"{sizes.peer} infants of each cohort. Ventiliser was told each infant's set PEEP and weight, and its settings "
        f"were tuned on {2 * sizes.peer_tuning} of these very infants: {ventiliser.describe(per_kg=True)}. The true "
        "key points follow pvinet's definitions, which favours pvinet."
    )
    metrics = {f"subset/{name}/breath_f1": figure_of(e, "breath") for name, e in evaluations.items()}
    return f"{method}\n\n{table(('Method', 'Breath F1', 'Inflation F1', 'Key points'), rows)}", metrics


def _shares_table(found: dict[str, Evaluations]) -> str:
    def share(cohort: str, label: str) -> str:
        truth = found[cohort][CNN]
        return percent(figure_of(truth, label, "true") / sum(one.cycles for one in truth.comparisons), 2)

    rows = [
        (f"`{label}`", f"{theirs:g}%", *(share(c, label) for c in found))
        for label, theirs in _PUBLISHED_PERCENT.items()
    ]
    return table(("Class", "Published", *_TITLES.values()), rows)


def _metrics(cohort: str, found: Evaluations) -> dict[str, float]:
    metrics: dict[str, float] = {}
    for name, evaluation in found.items():
        figures = {f"{label}_f1": f1 for label, f1 in evaluation.scores["f1"].items() if label not in KEY_POINTS}
        figures["mean_interaction_f1"] = evaluation.mean_f1()[0]
        figures["key_points_found"], figures["key_point_error_ms"] = evaluation.key_point_totals()
        metrics |= {f"{cohort}/{name}/{key}": float(value) for key, value in figures.items() if np.isfinite(value)}
    return metrics
