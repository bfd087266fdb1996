"""Elastance and resistance against the simulator's truth, beside the method of Kim and others as published."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pvinet
from pvinet.evaluation.markdown import MISSING, percent, table
from pvinet.physiology import published_mechanics
from training.benchmark.section import Section, Settings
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


class Scenario(NamedTuple):
    """Who is simulated, and the error of elastance that is aimed at."""

    title: str
    parameters: dict[str, Any]
    target: float = 0.1
    duration_s: float = 60
    cohort: str = "neonatal"
    tube_known: bool = True


SCENARIOS = {
    "passive": Scenario("Passive, no leak", ONE_TRUTH | {"effort": 0, "leak": 0}, 0.05),
    "leak": Scenario("Passive, 30% leak", ONE_TRUTH | {"effort": 0, "leak": 0.3}),
    "breathing": Scenario("Breathing, any leak", ONE_TRUTH | _BREATHING, duration_s=300),
    "other_ventilator": Scenario("Passive, held-out ventilator", ONE_TRUTH, 0.05, cohort="passive"),
    "no_tube": Scenario("Passive, tube size not given", ONE_TRUTH | {"effort": 0}, 0.05, tube_known=False),
    "any_lung": Scenario("Passive, any lung and tube", {"effort": 0}),
    "any_lung_breathing": Scenario("Breathing, any lung and tube", _BREATHING, duration_s=300),
}

_METHOD = """\
Simulated newborns: {infants} a row, none used in development, for one minute if passive and five if breathing. The
sensors have noise, steps, offset, lag and unequal gain. An infant's error is that of its median over the breaths that
were not excluded. Cells give the median error over infants, and the 90th percentile in brackets. "Published" is the
method and filter of Kim and others (2019) on the same inflations of the same infants.

The first five rows have lungs of one linear compartment and a clean tube, so there is one true value. The last two
have the simulator's full range: viscoelastic, two-compartment and overdistended lungs, higher resistance in expiration,
and partly blocked tubes. Their "truth" is static elastance and airway resistance, which no fit to breaths should equal:
the difference shows what the numbers mean, as much as how wrong they are. Without tube size, resistance includes the
tube and is not scored."""


def errors(scenario: Scenario, seed: tuple[int, ...], **scoring: Any) -> dict[str, float]:
    """One infant's relative errors, NaN where nothing was measured, and the share of inflations that were `used`."""
    infant = simulate(seed, scenario.duration_s, scenario.cohort, **scenario.parameters)
    tube_mm = infant.patient["tube_mm"] if scenario.tube_known else None
    recording = pvinet.Recording.from_arrays(infant.pressure, infant.flow)
    breaths = pvinet.score(recording, population=infant.patient["population"], tube_mm=tube_mm, **scoring).breaths
    ours = breaths[(breaths["kind"] != "unassisted") & (breaths["artefact"] == 0)]
    inspirations = ours["start_s"], ours["expiration_initiation_start_s"]
    published = published_mechanics(infant.pressure, infant.flow, *inspirations, tube_mm=tube_mm)

    found = {"used": 1 - ours["mechanics_excluded"].mean()}
    resistance = 1000 * infant.patient["airway_mbar_s_per_ml"] if scenario.tube_known else np.nan
    for prefix, fitted in (("", ours), ("published_", published)):
        kept = fitted[fitted["mechanics_excluded"] == 0]
        elastance = kept["elastance_mbar_per_ml"].median()
        found[f"{prefix}elastance"] = abs(elastance * infant.patient["compliance_ml_per_mbar"] - 1)
        found[f"{prefix}resistance"] = abs(kept["resistance_mbar_s_per_l"].median() / resistance - 1)
    return found


def run(settings: Settings) -> Section:
    """Measure every scenario."""
    infants = 2 if settings.quick else 60
    elastance, resistance, metrics = [], [], {}
    for index, (name, scenario) in enumerate(SCENARIOS.items()):
        if settings.quick:
            scenario = scenario._replace(duration_s=20)
        found = pd.DataFrame([errors(scenario, (1700 + index, i), model=settings.model) for i in range(infants)])
        measured = found.dropna(subset="elastance")
        coverage = f"{len(measured)} of {infants}", percent(found["used"].median(), 0)
        elastance.append((scenario.title, *coverage, *_cells(measured, "elastance", scenario.target)))
        if scenario.tube_known:
            resistance.append((scenario.title, *_cells(measured, "resistance", _RESISTANCE_TARGET)))
        metrics |= {f"{name}/{key}": float(value) for key, value in measured.median().dropna().items()}
        metrics[f"{name}/infants_measured"] = len(measured) / infants
    scores = ("Error", "Infants within target", "Published")
    parts = (
        _METHOD.format(infants=infants),
        "### Elastance",
        table(("Simulated infants", "Infants measured", "Inflations used", *scores), elastance),
        "### Resistance",
        table(("Simulated infants", *scores), resistance),
    )
    return Section("Lung mechanics", "\n\n".join(parts), metrics)


def _cells(measured: pd.DataFrame, quantity: str, target: float) -> tuple[str, str, str]:
    within = f"{percent((measured[quantity] <= target).mean(), 0)} within {percent(target, 0)}"
    return _spread(measured[quantity]), within, _spread(measured[f"published_{quantity}"])


def _spread(found: pd.Series) -> str:
    return f"{percent(found.median())} ({percent(found.quantile(0.9))})" if found.notna().any() else MISSING
