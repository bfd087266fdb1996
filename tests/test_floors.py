"""Floors under the accuracy of what ships, so that a worse model cannot.

The simulated infants are the first of the benchmark's. `docs/benchmark.md` has the current figures.
A limit is the project's target unless its line names another. `pytest -s` prints each figure.
"""

from functools import cache

import pytest

from pvinet.pipeline.cnn.model import load_model
from rulebased.labels import INTERACTIONS
from training.benchmark import accuracy, real, real_lungs
from training.benchmark.cases import CNN, RULES, detector, evaluate_cases, simulated_cases
from training.benchmark.targets import figure_of

# The tenth neonatal label is so close a call that the arithmetic decides it.
_INT8 = load_model().arithmetic == "int8"
AT_LEAST = {
    "simulated: unseen effort F1": 0.95,
    "simulated: unseen mean interaction F1 over the rules'": 0.001,
    "simulated: held-out inflation F1": 0.99,
    "simulated: held-out effort F1": 0.95,
    # Boosting takes minutes to fit, so it is not run here. Keep this floor above its score in the benchmark.
    "simulated: held-out mean interaction F1": 0.86,  # target 0.9
    "simulated: held-out lowest class F1": 0.75,  # target 0.8
    "simulated: held-out mean interaction F1 over the rules'": 0.001,
    "simulated: held-out key points found": 0.99,
    "simulated: effort F1 with the sensor inside the machine": 0.93,  # these 30 meet it; the benchmark's 100 do not
    "real: oesophageal_f1": 0.92,
    "real: oesophageal F1 over the rules'": 0.001,
    "real: oesophageal_peak_r": 0.81,  # target 0.85
    "real: stacked_flagged_percent": 90,
    "real: hard_breath_f1": 0.95,
    "real: breath F1": 0.995,
    "real: breath F1 over the rules'": 0,
    "real: breath F1 of the rules": 0.96,
    "real: bench effort F1": 0.97,
    "real: bench effort F1 over the rules'": 0.001,
    "real: double trigger F1": 0.66,  # target 0.85
    "real: neonatal labels found": 10 if _INT8 else 9,  # target 10
}
AT_MOST = {
    "simulated: held-out key point error in ms": 20,
    "simulated: false efforts per 100 passive inflations": 0.99,
    "real: passive_efforts_per_100": 5,
    "real: anaesthesia_efforts_per_100": 10,
    "real: adults_changed_percent": 2,
    "real: infants_changed_percent": 2.1,  # target 2
    "real: labels on the normal and the unassisted breath": 0,
    "real: extra neonatal labels": 10,
}
PATIENTS = {"neonatal": 40, "held_out": 150, "passive": 50, "other_unit": 30}


@cache
def simulated_figures():
    cases = {cohort: simulated_cases(cohort, accuracy.SEEDS[cohort], count) for cohort, count in PATIENTS.items()}

    def measure(cohort, name):
        return evaluate_cases(cases[cohort], map(detector(name), cases[cohort]))

    unseen, held_out = measure("neonatal", CNN), measure("held_out", CNN)
    unseen_rules, held_out_rules = (measure(cohort, RULES).mean_f1()[0] for cohort in ("neonatal", "held_out"))
    return {
        "unseen effort F1": figure_of(unseen, "effort"),
        "unseen mean interaction F1 over the rules'": unseen.mean_f1()[0] - unseen_rules,
        "held-out inflation F1": figure_of(held_out, "inflation"),
        "held-out effort F1": figure_of(held_out, "effort"),
        "held-out mean interaction F1": held_out.mean_f1()[0],
        "held-out lowest class F1": held_out.scores.loc[list(INTERACTIONS), "f1"].min(skipna=False),
        "held-out mean interaction F1 over the rules'": held_out.mean_f1()[0] - held_out_rules,
        "held-out key points found": held_out.key_point_totals()[0],
        "held-out key point error in ms": held_out.key_point_totals()[1],
        "effort F1 with the sensor inside the machine": figure_of(measure("other_unit", CNN), "effort"),
        "false efforts per 100 passive inflations": accuracy.false_efforts_per_100(measure("passive", CNN)),
    }


@cache
def real_figures(data):
    def f1(set_name, label, name=CNN):
        return figure_of(real.measure(data, set_name, name), label)

    examples, efforts = real.example_totals(real.measure_examples(data)), f1("bench_efforts", "effort")
    lungs, rules_f1 = real_lungs.figures(data), real_lungs.oesophageal_efforts(data, RULES)["oesophageal_f1"]
    breaths, rules_breaths = f1("pb840_breaths", "breath"), f1("pb840_breaths", "breath", RULES)
    return lungs | {
        "oesophageal F1 over the rules'": lungs["oesophageal_f1"] - rules_f1,
        "breath F1": breaths,
        "breath F1 of the rules": rules_breaths,
        "breath F1 over the rules'": breaths - rules_breaths,
        "bench effort F1": efforts,
        "bench effort F1 over the rules'": efforts - f1("bench_efforts", "effort", RULES),
        "double trigger F1": f1("pb840_double_trigger", "multiple_trigger"),
        "neonatal labels found": examples.found,
        "labels on the normal and the unassisted breath": examples.on_plain_breaths,
        "extra neonatal labels": examples.extra,
    }


@pytest.fixture
def measured(name, request):
    data, figure = name.split(": ")
    figures = real_figures(request.getfixturevalue("reference_data")) if data == "real" else simulated_figures()
    print(f"{name} = {figures[figure]:.4g}")
    return figures[figure]


@pytest.mark.parametrize("name", AT_LEAST)
def test_floor(name, measured):
    assert measured >= AT_LEAST[name]


@pytest.mark.parametrize("name", AT_MOST)
def test_ceiling(name, measured):
    assert measured <= AT_MOST[name]
