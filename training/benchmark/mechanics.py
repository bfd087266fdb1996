"""Elastance and resistance against the truth, beside the method of Kim and others; and the cost of the report."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pvinet
from pvinet.evaluation.markdown import MISSING, number, percent, table
from pvinet.physiology import published_mechanics
from training.benchmark.long_recording import simulated_signals
from training.benchmark.report_cost import report_cost
from training.benchmark.section import Section, Settings
from training.benchmark.targets import Target, at_most, targets_table
from training.benchmark.textbook_lung import TextbookLung
from training.simulator import simulate

# A lung that has one true elastance and resistance, behind a clean tube. The sensors keep all their faults.
ONE_TRUTH = {
    "lung": "single",
    "overdistension": 0,
    "flow_limitation": 0,
    "expiratory_resistance_factor": 1,
    "tube_factor": 1,
    "sensor_drop_mbar": 0,
}
_BREATHING = {"effort": {"log": [0.33, 1.2]}}
_RESISTANCE_TARGET = 0.15
_INFANTS, _REPORTED_S, _SIMULATED_S = 40, 3 * 86_400, 2 * 3600


class Scenario(NamedTuple):
    """Who is simulated, and the error of elastance that is aimed at. The cohort `textbook` is `TextbookLung`."""

    title: str
    parameters: dict[str, Any]
    target: float = 0.1
    duration_s: float = 40
    cohort: str = "neonatal"
    tube_known: bool = True


SCENARIOS = {
    "passive": Scenario("Passive, no leak", ONE_TRUTH | {"effort": 0, "leak": 0}, 0.05),
    "leak": Scenario("Passive, 30% leak", ONE_TRUTH | {"effort": 0, "leak": 0.3}),
    "breathing": Scenario("Breathing, any leak", ONE_TRUTH | _BREATHING, duration_s=180),
    "other_ventilator": Scenario("Passive, held-out ventilator", ONE_TRUTH, 0.05, cohort="passive"),
    "no_tube": Scenario("Passive, tube size not given", ONE_TRUTH | {"effort": 0}, 0.05, tube_known=False),
    "any_lung": Scenario("Passive, any lung and tube", {"effort": 0}),
    "any_lung_breathing": Scenario("Breathing, any lung and tube", _BREATHING, duration_s=180),
    "textbook": Scenario("Textbook, no tube", {"leak": 0, "tube": False}, 0.05, 20, "textbook", False),
    "textbook_leak": Scenario("Textbook, no tube, 30% leak", {"leak": 0.3, "tube": False}, 0.1, 20, "textbook", False),
    "textbook_tube": Scenario("Textbook, tube from weight", {"leak": 0, "tube": True}, 0.05, 20, "textbook"),
    "textbook_both": Scenario("Textbook, tube from weight, 30% leak", {"leak": 0.3, "tube": True}, 0.1, 20, "textbook"),
}

_METHOD = """\
Simulated newborns: {infants} a row, none used in development, for 40 s if passive and 3 minutes if breathing. The
sensors have noise, steps, offset, lag and unequal gain. An infant's error is that of its median over the breaths that
were not excluded. Cells give the median error over infants, and the 90th percentile in brackets. "Published" is the
method and filter of Kim and others (2019) on the same inflations of the same infants.

The first five rows have lungs of one linear compartment and a clean tube, so there is one true value. The next two
have the simulator's full range: viscoelastic, two-compartment and overdistended lungs, higher resistance in expiration,
and partly blocked tubes. Their "truth" is static elastance and airway resistance, which no fit to breaths should equal:
the difference shows what the numbers mean, as much as how wrong they are. Without tube size, resistance includes the
tube and is not scored. The textbook lungs, 20 s each, are one resistance and one elastance under pressure control, with
white noise; they share no code with the simulator that the model was trained on."""

_REPORT_METHOD = """\
A simulated recording of {hours:.3g} hours with {breaths:,} breaths, made of {simulated:.2g} hours repeated. The time is
the wall time that `--report` adds to `pvinet score`: keeping the signals, imports, reading the tables back, drawing and
writing. It took {cpu_s} s of processor time, and scoring {scoring_s} s.
The audit of a ventilator's log is not included."""


class _Infant(NamedTuple):
    """Signals, what pvinet is `told`, and the truth. Resistance is NaN where it has no one true value."""

    pressure: np.ndarray
    flow: np.ndarray
    told: dict[str, Any]
    elastance_mbar_per_ml: float
    resistance_mbar_s_per_l: float


def _infant(scenario: Scenario, seed: tuple[int, ...]) -> _Infant:
    if scenario.cohort == "textbook":
        rng = np.random.default_rng(seed)
        lung = TextbookLung.drawn(rng, **scenario.parameters)
        told: dict[str, Any] = {"weight_kg": lung.weight_kg} if scenario.tube_known else {}
        truth = lung.elastance_mbar_per_ml, lung.resistance_mbar_s_per_l
        return _Infant(*lung.signals(scenario.duration_s, rng), told, *truth)
    infant = simulate(seed, scenario.duration_s, scenario.cohort, **scenario.parameters)
    patient = infant.patient
    told = {"population": patient["population"], "tube_mm": patient["tube_mm"] if scenario.tube_known else None}
    resistance = 1000 * patient["airway_mbar_s_per_ml"] if scenario.tube_known else np.nan
    return _Infant(infant.pressure, infant.flow, told, 1 / patient["compliance_ml_per_mbar"], resistance)


def errors(scenario: Scenario, seed: tuple[int, ...], **scoring: Any) -> dict[str, float]:
    """One infant's relative errors, NaN where nothing was measured, and the share of inflations that were `used`."""
    infant = _infant(scenario, seed)
    result = pvinet.score(pvinet.Recording.from_arrays(infant.pressure, infant.flow), **infant.told, **scoring)
    breaths, tube_mm = result.breaths, result.summary["mechanics"]["tube_mm"]
    ours = breaths[(breaths["kind"] != "unassisted") & (breaths["artefact"] == 0)].dropna(subset="vte_ml")
    inspirations = ours["start_s"], ours["expiration_initiation_start_s"]
    published = published_mechanics(infant.pressure, infant.flow, *inspirations, tube_mm=tube_mm)

    found = {"used": 1 - ours["mechanics_excluded"].mean()}
    for prefix, fitted in (("", ours), ("published_", published)):
        kept = fitted[fitted["mechanics_excluded"] == 0]
        for name, column in (("elastance", "elastance_mbar_per_ml"), ("resistance", "resistance_mbar_s_per_l")):
            found[prefix + name] = abs(kept[column].median() / getattr(infant, column) - 1)
    return found


def run(settings: Settings) -> Section:
    """Measure every scenario, and one report."""
    infants = 1 if settings.quick else _INFANTS
    elastance, resistance = [], []
    metrics: dict[str, float] = {}
    for index, (name, scenario) in enumerate(SCENARIOS.items()):
        if settings.quick:
            scenario = scenario._replace(duration_s=15)
        found = pd.DataFrame([errors(scenario, (1700 + index, i), model=settings.model) for i in range(infants)])
        measured = found.dropna(subset="elastance")
        coverage = f"{len(measured)} of {infants}", percent(found["used"].median(), 0)
        elastance.append((scenario.title, *coverage, *_cells(measured, "elastance", scenario.target)))
        if measured["resistance"].notna().any():
            resistance.append((scenario.title, *_cells(measured, "resistance", _RESISTANCE_TARGET)))
        metrics |= {f"{name}/{key}": float(value) for key, value in measured.median().dropna().items()}
        metrics[f"{name}/infants_measured"] = len(measured) / infants
    simulated_s, reported_s = (4, 8) if settings.quick else (_SIMULATED_S, _REPORTED_S)
    cost = report_cost(simulated_signals(simulated_s)[:2], reported_s, settings.model, settings.scratch)
    metrics |= {f"report/{key}": value for key, value in cost._asdict().items()}
    facts = {"hours": reported_s / 3600, "simulated": simulated_s / 3600, "breaths": cost.breaths}
    scores = ("Error", "Infants within target", "Published")
    parts = (
        _METHOD.format(infants=infants),
        "### Targets",
        targets_table(_targets(metrics)),
        "### Elastance",
        table(("Simulated infants", "Infants measured", "Inflations used", *scores), elastance),
        "### Resistance",
        table(("Simulated infants", *scores), resistance),
        "### The report of a long recording",
        _REPORT_METHOD.format(cpu_s=number(cost.cpu_s, 1), scoring_s=number(cost.scoring_s, 1), **facts),
    )
    return Section("Lung mechanics and the report", "\n\n".join(parts), metrics)


def _targets(metrics: dict[str, float]) -> list[Target]:
    def error(name: str, quantity: str, goal: float) -> Target:
        what = f"{SCENARIOS[name].title}: median error of {quantity} (%)"
        return at_most(what, 100 * metrics.get(f"{name}/{quantity}", np.nan), round(100 * goal, 1), 1)

    clean, leaking = ("passive", "textbook", "textbook_tube"), ("leak", "textbook_leak", "textbook_both")
    published = metrics.get("breathing/published_elastance", np.nan)
    breathing = error("breathing", "elastance", published)
    return [
        *(error(name, "elastance", SCENARIOS[name].target) for name in (*clean, *leaking)),
        *(error(name, "resistance", _RESISTANCE_TARGET) for name in clean),
        breathing._replace(goal=f"under the published method's {number(100 * published, 1)}"),
        at_most("Size of a long recording's report (MB)", metrics["report/megabytes"], 10, 1),
        at_most(
            "Time that it adds, over that of scoring", metrics["report/wall_s"] / metrics["report/scoring_s"], 0.25, 2
        ),
    ]


def _cells(measured: pd.DataFrame, quantity: str, target: float) -> tuple[str, str, str]:
    within = f"{percent((measured[quantity] <= target).mean(), 0)} within {percent(target, 0)}"
    return _spread(measured[quantity]), within, _spread(measured[f"published_{quantity}"])


def _spread(found: pd.Series) -> str:
    return f"{percent(found.median())} ({percent(found.quantile(0.9))})" if found.notna().any() else MISSING
