"""One pipeline: the same rows whatever the chunks, for both detectors."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvinet
from pvinet import tables
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_to_folder
from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.streaming import Pipeline, judge
from rulebased.labels import INTERACTIONS, KEY_POINTS
from training.simulator import simulate
from training.simulator.writing import write_recording

EVENTFUL = {"artefacts_per_hour": 150, "faults_per_hour": 60, "fault_length": 0.3, "quiet_s": 10}


@pytest.fixture(params=["cnn", "rules"])
def detector(request):
    return request.param


def as_bytes(pressure, flow, cuts, detector):
    pipeline = Pipeline(Scorer(ScoreOptions(detector=detector)))
    pieces = [pipeline.push(p, f) for p, f in zip(np.split(pressure, cuts), np.split(flow, cuts), strict=True)]
    pieces.append(pipeline.finish())
    return {name: tables.csv_rows(tables.concatenate([piece[name] for piece in pieces])) for name in tables.NAMES}


def score(simulation, detector, piece=slice(None), **options):
    recording = pvinet.Recording.from_arrays(simulation.pressure[piece], simulation.flow[piece])
    return pvinet.score(recording, detector=detector, **options)


@pytest.mark.parametrize("cohort", ["rare", "adult"])
def test_chunks_of_7_samples_of_a_second_and_the_whole_give_the_same_tables(detector, cohort):
    patient = simulate(3, 150, cohort, **EVENTFUL)
    whole = as_bytes(patient.pressure, patient.flow, [], detector)
    assert whole["breaths"].count(b"\n") > 20
    for size in (7, 100):
        assert as_bytes(patient.pressure, patient.flow, np.arange(size, 15_000, size), detector) == whole


def test_marks_may_run_ahead_of_the_rest(detector, tmp_path, monkeypatch):
    patient = simulate(3, 300, "rare", **EVENTFUL)
    patient.flow[17_000:17_400] = np.nan
    whole = as_bytes(patient.pressure, patient.flow, [], detector)
    assert whole["alarms"]
    pipeline = Pipeline(Scorer(ScoreOptions(detector)))
    chunks = np.array_split(np.array([patient.pressure, patient.flow]), 7, axis=1)
    marked = [each for chunk in chunks for each in pipeline.mark(*chunk)] + pipeline.mark_rest()
    rows = pipeline.tabulate(judge(marked), last=True)
    assert {name: tables.csv_rows(table) for name, table in rows.items()} == whole

    monkeypatch.setattr("pvinet.recording.CHUNK_SAMPLES", 500)
    recording = pvinet.Recording.from_arrays(patient.pressure, patient.flow)
    score_to_folder(recording, tmp_path, ScoreOptions(detector), threads=2)
    assert {name: (tmp_path / f"{name}.csv").read_bytes().partition(b"\n")[2] for name in whole} == whole


@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    cohort=st.sampled_from(["rare", "vigorous", "adult"]),
    cuts=st.lists(st.integers(0, 6000), max_size=30),
    holes=st.lists(st.tuples(st.integers(0, 6000), st.integers(1, 6)), max_size=4),
    which=st.sampled_from(["cnn", "rules"]),
)
def test_any_cuts_give_the_same_tables(seed, cohort, cuts, holes, which):
    patient = simulate(seed, 60, cohort, **EVENTFUL)
    for at, length in holes:
        patient.flow[at : at + length] = np.nan
    signals = patient.pressure, patient.flow
    assert as_bytes(*signals, sorted(cuts), which) == as_bytes(*signals, [], which)


def test_interpreted_and_compiled_kernels_agree(detector, tmp_path):
    """A fresh process interprets a minute; this one has compiled its kernels."""
    from rulebased.kernels import use_compiled

    write_recording(simulate(5, 60, "rare", **EVENTFUL), tmp_path / "minute.csv")
    script = (
        "import sys, pvinet; pvinet.score(sys.argv[1], detector=sys.argv[2]).save(sys.argv[3]);"
        "assert not {'numba', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "minute.csv", detector, tmp_path / "a"], check=True)
    use_compiled()
    pvinet.score(tmp_path / "minute.csv", detector=detector).save(tmp_path / "b")
    for name in tables.NAMES:
        assert (tmp_path / "a" / f"{name}.csv").read_text() == (tmp_path / "b" / f"{name}.csv").read_text()


def test_a_breath_is_final_within_a_second_of_the_next_inflation(detector):
    infant = simulate(2, 30, mode="SIPPV", artefacts_per_hour=0)
    rises = infant.spans["inflation"][:, 0] / 100
    stream, lags = pvinet.Stream(detector=detector, population="neonatal"), []
    for end in range(5, 3001, 5):
        rows = stream.push(infant.pressure[end - 5 : end], infant.flow[end - 5 : end])._tables["breaths"]
        lags += [end / 100 - rises[np.searchsorted(rises, cycle_end - 0.1)] for cycle_end in rows["end_s"]]
    assert len(lags) > 10
    assert max(lags) <= 1


def test_first_and_last_breaths_are_kept_and_one_alone_works(detector):
    infant = simulate(1, 12, effort=0, heartbeat_flow=0, mode="CMV", artefacts_per_hour=0)
    starts = infant.spans["breath"][:, 0]
    breaths = score(infant, detector, slice(starts[0], starts[4] + 30)).breaths
    assert breaths.start_s.to_numpy() == pytest.approx((starts[:5] - starts[0]) / 100, abs=0.08)
    assert len(score(infant, detector, slice(starts[1] - 10, starts[2] - 10)).breaths) == 1


def test_nothing_is_scored_through_a_gap(detector):
    infant = simulate(2, 40, artefacts_per_hour=0)
    infant.flow[1500:2000] = np.nan
    result = score(infant, detector)
    assert result.events.query("label == 'gap'")[["start_s", "end_s"]].to_numpy().tolist() == [[15, 20]]
    others = pd.concat([result.breaths, result.events.query("label != 'gap'")])
    assert not ((others.start_s < 20) & (others.end_s > 15)).any()
    assert result.summary["excluded_s"]["gap"] == 5


def test_oscillation_is_marked_and_holds_no_breaths(detector):
    infant = simulate(4, 120, hfov_share=0.5, artefacts_per_hour=0)
    start, end = infant.spans["hfov"][0] / 100
    result = score(infant, detector)
    marked = result.events.query("label == 'hfov'")
    assert marked[["start_s", "end_s"]].to_numpy() == pytest.approx(np.array([[start, end]]), abs=1.5)
    assert not result.breaths.start_s.between(start + 1, end - 1).any()
    assert len(result.breaths) > 20


def test_a_signal_out_of_range_is_marked_and_in_no_index(detector):
    lung = simulate(1, 60, "test_lung", mode="SIPPV", inflating_mbar=25)
    lung.flow[:] *= 100 / lung.flow.max()
    result = score(lung, detector, population="neonatal")
    assert result.summary["excluded_s"]["artefact"] > 0
    assert not result.breaths.query("artefact == 1")[list(INTERACTIONS)].any(axis=None)
    assert result.summary["scored_inflations"] < 0.5 * result.summary["breaths"]


def test_adult_volumes_that_are_scored_as_neonatal_bring_a_warning():
    result = score(simulate(1, 60, "test_lung", mode="SIPPV", inflating_mbar=25), "rules", population="neonatal")
    assert "--population" in result.summary["warnings"][0]


@settings(max_examples=15)
@given(
    st.integers(0, 1000),
    st.sampled_from([0, 0.01, 1, 30, 1e9]),
    st.integers(1, 1500),
    st.sampled_from(["cnn", "rules"]),
)
def test_noise_gives_consistent_tables(seed, size, length, which):
    pressure, flow = size * np.random.default_rng(seed).normal(size=(2, length)).cumsum(axis=1) / 5
    stream = pvinet.Stream(detector=which)
    updates = [stream.push(pressure, flow), stream.finish()]
    breaths, events = (pd.concat([getattr(update, name) for update in updates]) for name in ("breaths", "events"))
    assert events.start_s.is_monotonic_increasing
    assert (events.start_s < events.end_s).all()
    assert events.confidence.between(0, 1).all()
    assert (breaths.start_s.to_numpy()[1:] >= breaths.end_s.to_numpy()[:-1]).all()
    for points in (KEY_POINTS[:8], KEY_POINTS[8:]):
        times = breaths[["start_s", *(f"{name}_s" for name in points), "end_s"]].dropna()
        assert (times.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


@pytest.mark.parametrize("cohort", ["neonatal", "adult"])
def test_population_is_told_from_the_breaths(cohort):
    from pvinet.pipeline.population import guess_population

    patients = (simulate((9, index), 60, cohort, artefacts_per_hour=0) for index in range(60))
    # A simulated adult may barely breathe.
    patients = [p for p in patients if cohort == "neonatal" or p.breaths.tidal_ml.sum() > 1500]
    found = [guess_population(pvinet.Recording.from_arrays(p.pressure, p.flow)) for p in patients]
    assert found.count(cohort) == len(found) > 50


def test_an_infant_who_breathes_between_inflations_is_known_as_one():
    from pvinet.pipeline.population import PopulationProbe

    time_s, probe = np.arange(2000) / 100, PopulationProbe()
    flow = 2 * np.sin(2 * np.pi * time_s)
    probe.push(5 + 10.0 * (time_s % 3 < 0.5), flow)
    assert probe.verdict == "neonatal"


def test_an_adult_who_is_connected_late_is_still_an_adult():
    adult = simulate(1, 60, "test_lung", mode="SIPPV")
    pressure, flow = (np.concatenate([np.zeros(6000), signal]) for signal in (adult.pressure, adult.flow))
    result = pvinet.score(pvinet.Recording.from_arrays(pressure, flow))
    assert result.summary["population"] == "adult"
    assert (result.breaths.artefact == 0).sum() == pytest.approx(len(adult.breaths), abs=2)
    assert as_bytes(pressure, flow, np.arange(70, 12_000, 70), "cnn") == as_bytes(pressure, flow, [], "cnn")


def test_misuse_of_a_stream_is_explained():
    stream = pvinet.Stream()
    with pytest.raises(pvinet.PvinetError, match="equally long"):
        stream.push([1, 2], [1])
    with pytest.raises(pvinet.PvinetError, match="whole number"):
        stream.skip(-1)
    stream.finish()
    with pytest.raises(pvinet.PvinetError, match="finished"):
        stream.push([5], [0])
