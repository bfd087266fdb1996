import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import pvinet
from pvinet.errors import PvinetError
from pvinet.physiology import compare_groups, published_mechanics
from pvinet.pipeline import mechanics_fit
from pvinet.pipeline.detector import Window
from pvinet.pipeline.mechanics import MechanicsEstimator
from pvinet.tables import MECHANICS
from rulebased.kernels import use_compiled
from training.benchmark import mechanics as benchmark
from training.benchmark.section import Settings
from training.benchmark.textbook_lung import TextbookLung
from training.simulator import simulate

PHASE = 2 * np.pi * np.arange(4000) / 100
STARTS = np.arange(0, 4000, 100)


def lung(elastance=1.5, resistance=0.06, leak=0.0, muscles=0.0, tube=False):
    """Forty breaths of a second in closed form: 6 mL in and out in 0.8 s, then rest. Gives mbar and L/min."""
    angle = np.minimum(PHASE % (2 * np.pi) / 0.8, 2 * np.pi)
    volume, flow = 3 * (1 - np.cos(angle)), 3 * np.sin(angle) * 2 * np.pi / 0.8
    tracheal = 5 + elastance * volume + resistance * flow - muscles
    flow = flow + leak * tracheal
    # Jarreau's law for 16 cm of 2.5 mm tube, in cmH2O, and the inertance of the gas in it.
    drop = 16 * (0.0203 * 2.5**-4.25 * np.abs(flow) ** 0.5 + 0.0319 * 2.5**-4) * flow * 0.980665
    return tracheal + tube * (drop + 3.75e-4 * (np.roll(flow, -1) - np.roll(flow, 1)) * 50), flow * 0.06


def measure(pressure, flow, effort=None, tube_mm=None, calls=1, **columns):
    """The estimator on known cycles, without a detector."""
    cycles = np.column_stack([STARTS, STARTS + 100, STARTS, STARTS + 40, STARTS + 40, STARTS + 100])
    effort = np.full(len(flow), -1.0) if effort is None else effort
    breaths = {"vti_ml": 6, "pip_mbar": 15, "peep_mbar": 5, "expiratory_work": 0, "artefact": 0} | columns
    estimator, window, found = MechanicsEstimator("neonatal", None, tube_mm), Window(0, pressure, flow, None), []
    for rows in np.array_split(np.arange(len(cycles)), calls):
        first, last = cycles[rows[0], 0], cycles[rows[-1], 1]
        own = {name: np.broadcast_to(values, len(cycles))[rows] for name, values in breaths.items()}
        found.append(pd.DataFrame(estimator.measure(window, cycles[rows], effort[first:last], first, own)))
    return pd.concat(found, ignore_index=True)


@settings(max_examples=10)
@given(st.floats(0.4, 4), st.floats(0.02, 0.15), st.floats(0, 0.5), st.booleans())
def test_a_closed_form_lung_is_recovered_through_leak_and_tube(elastance, resistance, leak, tube):
    found = measure(*lung(elastance, resistance, leak, tube=tube), tube_mm=2.5 if tube else None)
    assert found["elastance_mbar_per_ml"].tolist() == approx([elastance] * 40, rel=0.01)
    assert found["resistance_mbar_s_per_l"].tolist() == approx([1000 * resistance] * 40, rel=0.03, abs=1)
    assert found["mechanics_error_percent"].max() < 1
    assert found["passive"].all()


def test_resistance_is_shared_by_thirty_breaths_and_never_negative():
    found = measure(*lung(resistance=np.where(5 * 2 * np.pi > PHASE, 0.12, 0.06)))["resistance_mbar_s_per_l"]
    assert found[4] == approx(120, rel=0.01)
    assert found[33] > 61 > found[34] > 59
    assert (measure(*lung(resistance=-0.01, tube=True), tube_mm=2.5)["resistance_mbar_s_per_l"] == 0).all()


def test_breaths_with_effort_do_not_count_and_calls_do_not_matter():
    pulling = (np.arange(4000) % 200 < 60) * 1.0
    signals = lung(muscles=4 * pulling * np.sin(PHASE / 2) ** 2)
    found = measure(*signals, effort=pulling - 0.5)
    assert found["passive"].tolist() == [0, 1] * 20
    assert found["mechanics_excluded"].tolist() == [1, 0] * 20
    assert found["elastance_mbar_per_ml"].dropna().tolist() == approx([1.5] * 20, rel=0.01)
    pd.testing.assert_frame_equal(measure(*signals, effort=pulling - 0.5, calls=13), found, check_exact=True)


def test_muscles_are_given_time_to_relax_across_calls():
    effort = np.where(np.arange(4000) % 100 == 97, 1.0, -1.0)
    assert measure(*lung(), effort=effort, calls=40)["passive"].tolist() == [1] + [0] * 39


@pytest.mark.parametrize("columns", [{"vti_ml": 0.4}, {"pip_mbar": 5.9}, {"artefact": 1}])
def test_what_is_no_breath_is_excluded(columns):
    found = measure(*lung(), **columns)
    assert found["mechanics_excluded"].all()
    assert found["elastance_mbar_per_ml"].isna().all()


def test_bad_fits_are_excluded_and_spoil_no_others():
    pressure, flow = lung()
    pressure[1000:1100] += 4 * np.sign(np.sin(np.arange(100) / 2))
    pressure[2000:2100] = 25 - pressure[2000:2100]
    pressure[3000:3100], flow[3000:3100] = 5, 0
    found = measure(pressure, flow)
    assert found.index[found["mechanics_excluded"] == 1].tolist() == [10, 20, 30]
    assert found["mechanics_error_percent"][10] > 15
    assert found["elastance_mbar_per_ml"].dropna().tolist() == approx([1.5] * 37, rel=0.01)


def test_interpreted_and_compiled_fits_agree_to_the_bit(monkeypatch):
    pressure, flow = lung(leak=0.2, tube=True)
    pressure += np.random.default_rng(0).normal(0, 0.1, len(flow))
    use_compiled()
    compiled = measure(pressure, flow, tube_mm=2.5)
    monkeypatch.setattr(mechanics_fit, "fit_cycles", mechanics_fit.fit_cycles.__wrapped__)
    pd.testing.assert_frame_equal(measure(pressure, flow, tube_mm=2.5), compiled, check_exact=True)


@pytest.mark.parametrize(("scenario", "target"), [("passive", 0.05), ("leak", 0.1)])
def test_floors_on_passive_simulated_lungs(scenario, target):
    short = benchmark.SCENARIOS[scenario]._replace(duration_s=20)
    errors = pd.DataFrame([benchmark.errors(short, (70, i)) for i in range(10)])
    assert (errors["elastance"] <= target).mean() >= 0.8
    assert (errors["resistance"] <= 0.15).mean() >= 0.7
    assert errors["elastance"].median() < errors["published_elastance"].median()


def test_the_textbook_lung_obeys_its_closed_form():
    lung = TextbookLung(1, 2, 100, rise_s=0.001, inspiration_s=0.4, cycle_s=2)
    flow = np.mean([lung.signals(2, np.random.default_rng(seed))[1] for seed in range(4)], axis=0)
    # A step of 13 mbar through 100 mbar·s/L starts 7.8 L/min, which decays with a time constant of 50 ms.
    np.testing.assert_allclose(flow[21:60], 7.8 * np.exp(-np.arange(9, 399, 10) / 50), atol=0.07)


@pytest.mark.parametrize("detector", ["cnn", "rules"])
@pytest.mark.parametrize(("leak", "within"), [(0, 0.05), (0.3, 0.1)])
@pytest.mark.parametrize(("tube", "weighed"), [(False, False), (True, True), (False, True), (True, False)])
def test_a_textbook_lung_with_and_without_its_weight(detector, leak, within, tube, weighed):
    signals = TextbookLung(1.7, 0.9, 70, leak=leak, tube=tube, orifice=True).signals(15, np.random.default_rng(0))
    result = pvinet.score(pvinet.Recording.from_arrays(*signals), detector=detector, weight_kg=1.7 if weighed else None)
    found = result.breaths[list(MECHANICS)].median()
    assert found["elastance_mbar_per_ml"] == approx(0.9, rel=within)
    if tube == weighed:
        assert found["resistance_mbar_s_per_l"] == approx(70, rel=0.15)


def test_breathing_infants_are_measured_better_than_by_the_published_filter():
    short = benchmark.SCENARIOS["breathing"]._replace(duration_s=60)
    errors = pd.DataFrame([benchmark.errors(short, (71, i)) for i in range(12)]).dropna()
    assert len(errors) >= 6
    assert errors["elastance"].median() < min(0.1, errors["published_elastance"].median() / 2)


def test_the_summary_says_what_resistance_means():
    infant = simulate((70, 0), 20, weight_kg=1, effort=0, artefacts_per_hour=0)
    recording = pvinet.Recording.from_arrays(infant.pressure, infant.flow)
    total, without = pvinet.score(recording), pvinet.score(recording, weight_kg=1.2)
    assert [r.summary["mechanics"]["resistance"] for r in (total, without)] == ["total", "without tube"]
    assert without.summary["mechanics"]["tube_mm"] == 2.5
    total, without = (result.breaths[list(MECHANICS)].median() for result in (total, without))
    assert total["resistance_mbar_s_per_l"] > without["resistance_mbar_s_per_l"] + 15
    assert without["specific_elastance_mbar_kg_per_ml"] == approx(1.2 * without["elastance_mbar_per_ml"], rel=1e-3)
    assert np.isnan(total["specific_elastance_mbar_kg_per_ml"])


def test_the_benchmark_part_runs(tmp_path):
    section = benchmark.run(Settings(None, None, True, tmp_path))
    assert "Passive, 30% leak" in section.markdown
    assert 0.05 < section.metrics["report/megabytes"] < 10
    assert section.metrics["textbook_leak/elastance"] < section.metrics["textbook_leak/published_elastance"]


def test_the_published_method_and_its_printed_coefficient():
    signals, times = lung(tube=True), (STARTS / 100, STARTS / 100 + 0.4)
    found = published_mechanics(*signals, *times, tube_mm=2.5)[1:]
    assert found["elastance_mbar_per_ml"].tolist() == approx([1.5] * 39, rel=0.03)
    assert found["resistance_mbar_s_per_l"].tolist() == approx([60] * 39, rel=0.06)
    # The printed coefficient takes away more resistance than there is, which leaves the paper's many zeros.
    printed = published_mechanics(*signals, *times, tube_mm=2.5, printed_coefficient=True)[1:]
    assert (printed["resistance_mbar_s_per_l"] == 0).all()


def test_the_published_filter_trims_a_twentieth_at_each_end():
    signals = lung(elastance=np.repeat(np.linspace(1, 2, 40), 100))
    found = published_mechanics(*signals, [*STARTS / 100, np.nan, 99], [*STARTS / 100 + 0.4, 1, 100])
    # The first has no PEEP before it, and the last two are not in the recording.
    assert found.index[found["mechanics_excluded"] == 1].tolist() == [0, 1, 2, 38, 39, 40, 41]


@pytest.mark.parametrize("sizes", [(41, 60), (200, 15)])
def test_the_bootstrap_agrees_with_scipy(sizes):
    rng = np.random.default_rng(1)
    groups = [rng.lognormal(mean, 0.4, size) for mean, size in zip((0, 0.6), sizes, strict=True)]
    peer = stats.bootstrap(
        groups,
        lambda a, b, axis: np.median(a, axis) - np.median(b, axis),
        confidence_level=0.9,
        method="percentile",
        rng=rng,
    ).confidence_interval
    found = compare_groups(groups[0], [*groups[1], np.nan], confidence=0.9)
    assert (found.low, found.high) == approx(tuple(peer), abs=0.04 * (peer.high - peer.low))
    assert found.significant
    assert not compare_groups(groups[0], groups[0]).significant
    with pytest.raises(PvinetError, match="at least two"):
        compare_groups([1, np.nan], groups[0])
