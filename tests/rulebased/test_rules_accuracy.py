"""Floors on what the rules find: in simulations, whose truth is exact, and in real recordings."""

import numpy as np
import pytest

import pvinet
from pvinet.evaluation import Evaluation, compare, evaluate
from pvinet.options import ScoreOptions
from rulebased.labels import INTERACTIONS, KEY_POINTS
from tests.pipeline.lungs import flow_of, pulses
from training.benchmark import real_lungs
from training.simulator import simulate

LABELS = ("breath", "inflation", "triggered", "effort", *INTERACTIONS, *KEY_POINTS)
RULES = ScoreOptions(detector="rules")


def score(pressure, flow, population="neonatal"):
    return pvinet.score(pvinet.Recording.from_arrays(pressure, flow), detector="rules", population=population)


def evaluate_simulated(count, cohort="neonatal", seconds=40, flow_offset=0, **parameters):
    """Patients on whom no threshold was chosen."""
    pairs = []
    for index in range(count):
        patient = simulate((41, index), seconds, cohort, artefacts_per_hour=0, **parameters)
        result = score(patient.pressure, patient.flow + flow_offset, patient.patient["population"])
        pairs.append((str(index), compare(patient.events, result, LABELS)))
    return Evaluation(pairs)


@pytest.fixture(scope="module")
def infants():
    return evaluate_simulated(60)


@pytest.mark.parametrize(
    ("label", "floor"),
    [
        ("breath", 0.98),
        ("inflation", 0.99),
        ("triggered", 0.95),
        ("effort", 0.9),
        ("late_trigger", 0.65),
        ("early_trigger", 0.6),
        ("failed_trigger", 0.45),
        ("early_cycling", 0.28),
        ("late_cycling", 0.8),
        ("expiratory_work", 0.68),
    ],
)
def test_simulated_infants(infants, label, floor):
    assert infants.scores.f1[label] >= floor


def test_key_points(infants):
    found, error_ms = infants.key_point_totals()
    assert found >= 0.96
    assert error_ms <= 20


def test_multiple_triggers_of_vigorous_infants():
    assert evaluate_simulated(20, "vigorous").scores.f1["multiple_trigger"] >= 0.25


def test_work_shifting_when_the_supply_of_gas_runs_out():
    scores = evaluate_simulated(10, "vigorous", starvation=1.5, mode="SIPPV").scores.loc["work_shifting"]
    assert scores.hits >= 20
    assert scores.f1 >= 0.35


def test_inflations_that_come_before_the_clock_without_an_effort_are_false_triggers():
    periods = np.array([60, *[130] * 5, 70, 130, 130, 85, 62, 130])
    lift = 11 * pulses(1400, np.cumsum(periods), 25, 5)
    breaths = score(5 + lift, flow_of(lift, (0.6, 5))).breaths
    assert np.flatnonzero(breaths.false_trigger).tolist() == [6, 9, 10]


@pytest.mark.parametrize(
    ("parameters", "floor"),
    [
        ({"leak": 0.7}, 0.985),
        ({"leak": 0.9}, 0.97),
        ({"inflating_mbar": 2, "volume_guarantee": 0}, 0.96),
        ({"weight_kg": 0.4}, 0.985),
        ({"weight_kg": 5}, 0.985),
        ({"cohort": "adult", "seconds": 100, "mode": "SIPPV", "inflating_mbar": 0}, 0.96),
    ],
)
def test_inflations_are_not_lost(parameters, floor):
    scores = evaluate_simulated(8, **parameters).scores.loc["inflation"]
    assert min(scores.recall, scores.precision) >= floor


@pytest.mark.parametrize("offset", [-0.5, 0.5])
def test_an_offset_of_three_trigger_flows_is_tracked(offset):
    assert evaluate_simulated(6, flow_offset=offset).scores.f1["breath"] >= 0.93


def test_a_change_of_peep_is_followed():
    infant = simulate(2, 60, mode="SIPPV", artefacts_per_hour=0)
    starts = infant.spans["inflation"][:, 0] / 100
    for step in (-2, 3):
        events = score(infant.pressure + step * (np.arange(6000) > 2000), infant.flow).events
        found = events.query("label == 'inflation' and start_s > 24.9").start_s.to_numpy()
        assert found == pytest.approx(starts[starts > 24.9], abs=0.06)


def test_a_disconnection_is_artefact_and_scoring_recovers():
    infant = simulate(2, 60, mode="SIPPV", artefacts_per_hour=0)
    infant.pressure[2000:3000] = infant.flow[2000:3000] = 0
    result = score(infant.pressure, infant.flow)
    artefact = result.events.query("label == 'artefact'")[["start_s", "end_s"]].to_numpy()
    assert artefact == pytest.approx(np.array([[20, 30]]), abs=0.3)
    assert (result.breaths.start_s > 32).sum() == pytest.approx((infant.breaths.start_s > 32).sum(), abs=1)


@pytest.mark.parametrize(
    ("name", "label", "floor"),
    [
        ("pb840_breaths", "breath", 0.99),
        ("bench_efforts", "effort", 0.95),
        ("pb840_double_trigger", "multiple_trigger", 0.62),
    ],
)
def test_real_ventilators(reference_data, name, label, floor):
    assert evaluate(reference_data / name, RULES).scores.f1[label] >= floor


@pytest.mark.parametrize(
    ("measure", "at_least", "at_most"),
    [
        (real_lungs.passive_efforts, {}, {"passive_efforts_per_100": 5, "anaesthesia_efforts_per_100": 10}),
        (real_lungs.oesophageal_efforts, {"oesophageal_f1": 0.84, "oesophageal_peak_r": 0.65}, {}),
        (
            real_lungs.hard_breaths,
            {"stacked_flagged_percent": 90, "hard_breath_f1": 0.95, "suction_artefact_percent": 15},
            {"suction_multiple_triggers": 5, "hard_excluded_percent": 12},
        ),
        (real_lungs.dropped_rows, {}, {"adults_changed_percent": 2, "infants_changed_percent": 2}),
    ],
)
def test_living_lungs(reference_data, measure, at_least, at_most):
    found = measure(reference_data, "Rules")
    assert {name: found[name] for name, floor in at_least.items() if not found[name] >= floor} == {}
    assert {name: found[name] for name, ceiling in at_most.items() if not found[name] <= ceiling} == {}
