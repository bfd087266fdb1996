"""Trust, on lungs made by arithmetic, on the simulator and on real recordings."""

import json
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import pvinet
from pvinet.options import ScoreOptions
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Pipeline
from pvinet.pipeline.summary import Totals
from pvinet.pipeline.trust import opinion
from pvinet.pipeline.trust.doubts import doubts, marked_inflations
from pvinet.pipeline.trust.sample import SignalSample, Windows
from pvinet.pipeline.trust.scope import out_of_scope
from pvinet.tables import empty_breaths
from rulebased.labels import INTERACTIONS
from training.simulator import simulate


def lung(tidal_ml=7.0, per_min=50, seconds=45, lift_mbar=12, resistance_factor=1):
    """One passive compartment, inflated for a third of each cycle, with a time constant of a twelfth of it."""
    period = round(6000 / per_min)
    inflating = (np.arange(seconds * 100) - period // 2) % period < period // 3
    edge, tau = np.exp(-40 / period), resistance_factor * period / 12
    lift = lfilter([1 - edge], [1, -edge], lift_mbar * inflating)
    volume_ml = lfilter([1 - np.exp(-1 / tau)], [1, -np.exp(-1 / tau)], lift) * tidal_ml / lift_mbar
    noise = np.random.default_rng(0).normal(0, 1, (2, len(lift)))
    return 5 + lift + 0.02 * noise[0], 6 * np.gradient(volume_ml) + 0.003 * tidal_ml * noise[1]


def score(pressure, flow, **options):
    return pvinet.score(pvinet.Recording.from_arrays(pressure, flow), **options)


def signs_of_scope(pressure, flow, population="neonatal", weight_kg=None):
    sample = SignalSample()
    sample.push(0, pressure, flow)
    return [reason.sign for reason in out_of_scope(sample.shapes(), population, weight_kg)]


INFANT, ADULT, CHILD = lung(), lung(500, 16, 90), lung(130, 24, 60)


@pytest.mark.parametrize(
    ("signals", "tidal_ml", "per_min"), [(INFANT, 7, 50), (ADULT, 500, 16), (lung(3, 140), 3, 140)]
)
def test_the_shape_of_a_known_lung_is_measured_and_in_scope(signals, tidal_ml, per_min):
    sample = SignalSample()
    sample.push(0, *signals)
    for shape in sample.shapes():
        assert (shape.tidal_ml, shape.rate_per_min) == pytest.approx((tidal_ml, per_min), rel=0.15)
        assert shape.swing_mbar == pytest.approx(12, abs=0.5)
    assert len(sample.shapes()) >= 3
    assert not signs_of_scope(*signals, "adult" if tidal_ml > 100 else "neonatal")


@pytest.mark.parametrize(
    ("signals", "factors", "options", "sign", "words"),
    [
        (INFANT, (1, 1 / 60), {}, "flow_unit", "unit of flow"),
        (INFANT, (1, 1000 / 60), {}, "flow_unit", "unit of flow"),
        (INFANT, (1, 60), {}, "flow_unit", "unit of flow"),
        (lung(2), (1, 1000 / 60), {"weight_kg": 0.45}, "flow_unit", "too much for 0.45 kg"),
        (ADULT, (1, 1 / 60), {}, "flow_unit", "unit of flow"),
        (ADULT, (1, 1 / 60), {"weight_kg": 70}, "flow_unit", "too little for 70 kg"),
        (INFANT, (0.1, 1), {}, "pressure_unit", "--pressure-unit"),
        (INFANT, (1, -1), {}, "inverted_flow", "--inspiration"),
        (INFANT, (1, 1), {"population": "adult"}, "population", "--population"),
        (CHILD, (1, 1), {}, "patient_size", "not children"),
        (CHILD, (1, 1), {"weight_kg": 18}, "patient_size", "18 kg"),
        (lung(450, 14, 90, lift_mbar=2.9), (1, 1), {}, "cpap", "CPAP"),
    ],
)
def test_input_that_pvinet_does_not_know_is_named(signals, factors, options, sign, words):
    trust = score(signals[0] * factors[0], signals[1] * factors[1], **options).summary["trust"]
    assert trust["level"] != "good"
    assert words in trust["reasons"][trust["signs"].index(sign)]


@pytest.mark.parametrize("mode", ["SIPPV", "SIMV", "SIMV-PS", "PSV", "CMV", "VC", "PAV", "CPAP"])
def test_inverted_flow_is_noticed_in_every_mode(mode):
    for seed in range(5):
        infant = simulate(seed, 45, mode=mode, effort=0.7, artefacts_per_hour=0)
        assert {"inverted_flow", "unclear_sign", "cpap"} & {*signs_of_scope(infant.pressure, -infant.flow)}, seed


def test_a_sensor_that_is_turned_round_midway_is_noticed_unless_that_part_is_left_out():
    pressure, flow = lung(seconds=90)
    flow[6000:] *= -1
    assert "33% of the recording" in score(pressure, flow).summary["trust"]["reasons"][0]
    assert "inverted_flow" not in score(pressure, flow, end="60").summary["trust"]["signs"]


@pytest.mark.parametrize("detector", ["cnn", "rules"])
def test_a_wrong_unit_is_not_alarmed_as_obstruction_but_a_blocked_tube_is(detector):
    pressure, flow = INFANT
    alarms = score(pressure, flow / 60, weight_kg=1.4, detector=detector).alarms
    assert "obstruction" not in set(alarms.label)
    assert "unit of flow" in alarms.reason[0]
    blocked_from_the_start = lung(resistance_factor=300)[1]
    blocked_later = np.where(np.arange(len(flow)) < 2000, flow, flow / 60)
    for blocked in (blocked_from_the_start, blocked_later):
        assert "obstruction" in set(score(pressure, blocked, weight_kg=1.4, detector=detector).alarms.label)


def test_most_ordinary_infants_are_good():
    """The benchmark holds the 90%. Thirty infants can only show that it is not far off."""
    infants = (simulate((1302, index), 60) for index in range(30))
    levels = Counter(score(infant.pressure, infant.flow).summary["trust"]["level"] for infant in infants)
    assert levels["good"] >= 25


def test_each_doubt_quotes_its_own_count():
    breaths = {name: np.zeros(100, column.dtype) for name, column in empty_breaths(INTERACTIONS).items()}
    breaths["p_late_trigger"][:] = [0.6] * 70 + [0.99] * 10 + [0.01] * 20
    breaths["late_trigger"][:80], breaths["effort_peak_mbar"][:] = 1, [1.0] * 40 + [6.0] * 60
    counts = {name: rows.sum() for name, rows in marked_inflations(breaths, np.ones(100, bool)).items()}
    close, weak = doubts(counts | {"scored_inflations": 100}, [], Scorer(ScoreOptions()), "neonatal")
    assert "70% of inflations" in close.text
    assert "40% of inflations" in weak.text


def test_the_second_opinion_is_the_other_detectors_index(tmp_path):
    """Rules with lax thresholds miss the late triggers of a slow ventilator."""
    infant = simulate(2, 100, mode="SIPPV", effort=0.8, weight_kg=2, artefacts_per_hour=0, trigger_delay_s=0.18)
    (tmp_path / "lax.yaml").write_text("mismatch_s: 1\noutflow_s: 1\nworked_share: 1")
    rules = score(infant.pressure, infant.flow, detector="rules", thresholds=tmp_path / "lax.yaml").summary
    network = score(infant.pressure, infant.flow).summary["asynchrony_index_percent"]
    scorer = Scorer(ScoreOptions("rules", thresholds=tmp_path / "lax.yaml"))
    found = opinion.opinions([opinion.Excerpt(infant.pressure, infant.flow)], scorer, "neonatal")
    assert found[:2] == pytest.approx((rules["asynchrony_index_percent"], network), abs=1.5)
    assert found.other_percent - found.own_percent > 25
    assert "disagreement" in rules["trust"]["signs"]


@settings(max_examples=4)
@given(st.sampled_from([1, 1 / 60, -1]), st.integers(90, 4000), st.integers(0, 9000))
def test_live_equals_offline(factor, chunk, gap_at):
    pressure, flow = lung(seconds=110)
    flow *= factor
    flow[gap_at : gap_at + 170] = np.nan
    offline = score(pressure, flow, detector="rules")
    scorer = Scorer(ScoreOptions("rules"))
    pipeline, totals, reasons = Pipeline(scorer), Totals(scorer.labels), []
    for at in range(0, len(flow) + chunk, chunk):
        rows = pipeline.push(pressure[at : at + chunk], flow[at : at + chunk]) if at < len(flow) else pipeline.finish()
        totals.add(rows)
        reasons += rows["alarms"]["reason"].tolist()
        if at % 7 == 0:
            totals.trust(pipeline)
    assert totals.trust(pipeline) == offline.summary["trust"]
    assert reasons == offline.alarms.reason.tolist()


@given(st.lists(st.integers(0, 700), max_size=12))
def test_windows_are_even_whatever_the_chunks(sizes):
    windows, samples = Windows(10, 8, lambda pressure, flow: (pressure[0], flow[-1])), np.arange(sum(sizes) + 20.0)
    for piece in np.split(samples, np.cumsum(sizes, dtype=int)):
        windows.push(piece, piece)
    starts, ends = np.array(windows.kept).T
    step = starts[1]
    assert len(starts) < 8
    assert starts.tolist() == np.arange(0, len(samples) - 9, step).tolist()
    assert (ends == starts + 9).all()


def test_the_sample_of_a_week_takes_no_more_memory_than_that_of_an_hour():
    sample, (pressure, flow), sizes = SignalSample(), lung(seconds=3600), []
    for hour in range(168):
        sample.push(hour * len(flow), pressure, flow)
        sizes.append(len(pickle.dumps(sample)) if hour % 24 == 0 else 0)
    assert max(sizes) < 1.3 * sizes[0]


def test_trust_stands_beside_the_index_and_the_tables_are_written(cli, tmp_path):
    np.savetxt(
        tmp_path / "child.csv", np.transpose(CHILD), delimiter=",", header="Paw [mbar],Flow [L/min]", comments=""
    )
    done = cli(
        "score", tmp_path / "child.csv", "--rate", "100", "--weight", "15", "--out", tmp_path / "out", "--report"
    )
    (reason,) = json.loads((tmp_path / "out" / "summary.json").read_text())["trust"]["reasons"]
    after_index = done.stdout.partition("Asynchrony index")[2].splitlines()
    assert "unsupported" in after_index[1]
    assert reason in after_index[2]
    assert len(pvinet.load(tmp_path / "out").breaths) > 20
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    top = report.partition("<h2>Findings")[0]
    assert all(words in top for words in ("Unsupported", "not children", "learnt from simulated patients"))


@pytest.mark.parametrize(
    ("name", "weight_kg", "sign"),
    [
        ("field/home_cpap.edf", None, "cpap"),
        ("field/child_15kg.csv", 15, "patient_size"),
        ("field/infant_flow_really_l_per_s.csv", 1.8, "flow_unit"),
        ("field/infant_flow_really_ml_per_s.csv", None, "flow_unit"),
        ("pb840_hard/cpap_with_leak.csv", None, "cpap"),
    ],
)
def test_reference_inputs_are_unsupported(reference_data, name, weight_kg, sign):
    result = pvinet.score(reference_data / name, weight_kg=weight_kg)
    assert (result.summary["trust"]["level"], result.summary["trust"]["signs"]) == ("unsupported", [sign])
    assert "obstruction" not in set(result.alarms.label)


@pytest.mark.parametrize(
    "name", ["oesophageal/returning.csv", "anaesthesia/theatre.csv", "bench_efforts/fleximag_pc.csv"]
)
def test_real_ventilation_is_in_scope_until_it_is_inverted(reference_data, name):
    recording = pvinet.read(reference_data / name)
    pressure, flow = (signal[np.isfinite(recording.flow)] for signal in (recording.pressure, recording.flow))
    assert signs_of_scope(pressure, flow, "adult") == []
    assert signs_of_scope(pressure, -flow, "adult") == ["inverted_flow"]
