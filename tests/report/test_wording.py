"""What the report says, above all about recordings that are out of the ordinary."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet.io import read_log
from pvinet.recording import Channel
from pvinet.report import statistics, words
from pvinet.report.evidence import Case, evidence
from pvinet.report.excerpts import Excerpt
from tests.audit.conftest import write_export
from tests.physiology import signals
from training.benchmark.textbook_lung import TextbookLung


def passive(duration_s):
    """Fifty inflations a minute, from 5 to 17 mbar, into a lung of 1.2 mbar/mL."""
    return TextbookLung(1.5, 1.2, 70).signals(duration_s, np.random.default_rng(0))


def scored(pressure, flow, detector="rules", **recording):
    return pvinet.score(pvinet.Recording.from_arrays(pressure, flow, **recording), detector=detector)


def test_one_breath_is_not_made_much_of(report_text):
    text = report_text(scored(*passive(1.3)))
    assert "0 of 1 inflation had an interaction. That is too few" in text
    assert "Trends" not in text


def test_a_passive_lung_by_the_rules(report_text):
    text = report_text(scored(*passive(24)))
    for sentence in (
        "All of this 24 s recording could be scored.",
        "Every breath was a backup inflation",
        "PIP 17.0 and PEEP 5.0 mbar, expired volume 10.0 mL",
        "No effort was detected.",
        "None was found.",
        "Resistance is total",
        "Detector Rules",
    ):
        assert sentence in text
    assert "timeline" not in text
    assert "reassurance" not in text


def test_a_gap_is_left_out_and_raises_its_alarm(report_text):
    pressure, flow = passive(36)
    pressure[1200:2400] = np.nan
    text = report_text(scored(pressure, flow))
    assert "67% of this 36 s recording could be scored. Left out of every index: 12 s of missing signal." in text
    assert "0:00:12 Signal lost medium" in text


def test_oscillation_alone_leads_with_its_own_figures(report_text):
    load = signals.oscillated_load(0, 10, "sine", 70, 0.4)
    findings, _, rest = report_text(scored(load.pressure, load.flow)).partition("No alarm")
    assert "High-frequency oscillation. Medians: 10.0 Hz, mean pressure 10.0 mbar" in findings
    assert "Median resistance is" in rest
    assert "Lung mechanics" not in findings + rest


def test_artefact_is_not_blamed_on_oscillation_and_gives_no_reassurance(all_artefact, report_text):
    summary = all_artefact.summary | {"excluded_s": {"artefact": 28, "gap": 0, "hfov": 2}}
    text = report_text(replace(all_artefact, summary=summary, alarms=all_artefact.alarms[:0]))
    assert "This report says nothing about how the patient was breathing." in text
    assert "No alarm would have been raised. That is no reassurance" in text


def test_forced_oscillation_gets_its_section(report_text):
    truth = signals.manoeuvre(1, step_s=10, bursts=True)
    text = report_text(scored(truth.pressure, truth.flow))
    assert f"Best pressure: {truth.best:.1f} mbar" in text
    assert "DCO2" not in text


def test_a_log_an_accelerometer_and_emg_get_their_sections(report_text, tmp_path):
    shaking = 2 * np.sin(np.arange(3000) * 0.7)
    channels = {f"acc_{axis}": Channel(shaking * (axis == "x"), 50, "m/s2") for axis in "xyz"}
    channels["EMG"] = Channel(signals.diaphragm_emg(0, seconds=20, rate_hz=500, apnoea=False).raw, 500, "µV")
    text = report_text(scored(*passive(60), channels=channels, log=read_log(write_export(tmp_path / "log"))))
    assert "The ventilator raised 14 alarms in 20 min" in text
    assert "Tidal volume < low Limit 10 720" in text
    assert "Vibration was a median 1.41 m/s²" in text
    assert "[Diaphragm" in text


def test_a_result_without_its_signals_says_so(infant, report_text):
    text = report_text(replace(infant, recording=None))
    assert "made without the signals" in text
    assert "Loops" not in text


def test_sub_phases_are_centiles_of_scored_inflations(infant):
    breaths = infant.breaths[:23].assign(kind="triggered", artefact=0, pressure_rise_s=np.arange(23) / 100)
    breaths.loc[21, "kind"], breaths.loc[22, "artefact"] = "unassisted", 1
    groups = statistics.subphase_table(replace(infant, breaths=breaths))[1]
    assert groups["Sub-phases of inflations (ms)"]["Pressure rise"][0] == "100 (10–190)"
    assert groups["Cycles"]["Triggered inflations"][0] == "21 (95%)"


@pytest.mark.parametrize(
    ("label", "kind", "effort", "sentence"),
    [
        ("late_trigger", "triggered", (0.8, 1.1), "began 200 ms before the inflation"),
        ("early_trigger", "backup", (1.15, 1.4), "began 150 ms into a backup inflation of 400 ms"),
        ("early_trigger", "triggered", (1.15, 1.4), None),
        ("early_cycling", "triggered", (0.9, 1.6), "ended after 400 ms, and the effort went on for 200 ms more"),
        ("early_cycling", "triggered", (0.9, 1.3), None),
        ("late_cycling", "triggered", (0.8, 1.1), "by 300 ms, and gas flowed out against it for 100 ms, at up to 2.0"),
        ("late_cycling", "triggered", (0.6, 0.95), None),
        ("false_trigger", "triggered", (2.5, 2.8), "triggered 600 ms after the last one ended"),
        ("false_trigger", "triggered", (0.8, 1.1), None),
        ("failed_trigger", "backup", (1.6, 1.9), "300 ms took flow from −2.0 to +0.0 L/min but got no inflation."),
        ("multiple_trigger", "triggered", (0.1, 1.2), "got 2 inflations, 600 ms apart"),
        ("work_shifting", "triggered", (0.8, 1.1), None),
    ],
)
def test_evidence_gives_the_breaths_own_numbers_or_nothing(label, kind, effort, sentence):
    times = {"inspiration_initiation_start_s": 0.85, "pressure_rise_start_s": 1, "pressure_drop_start_s": 1.4}
    delays = {"trigger_delay_s": 1 - effort[0], "cycling_delay_s": 1.4 - effort[1]}
    breath = pd.Series({"kind": kind, "end_s": 2, "peep_mbar": 5, "vti_ml": 9} | times | delays)
    excerpt = Excerpt(0, np.full(300, 15.0), np.repeat([3, 0, 3, -2, 0.0], [40, 45, 45, 40, 130]))
    found = evidence(label, Case(breath, (1, 2), np.array([[0, 0.4], [1, 1.4]]), np.array([effort]), excerpt))
    assert found is None if sentence is None else sentence in found.sentence


@given(st.floats(0, 100))
def test_a_share_reads_as_none_or_all_only_if_it_is(share):
    assert (words.percent(share) in ("0%", "0.0%", "100%", "100.0%")) == (share in (0, 100))


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.44, "0.4 s"), (59.6, "1 min"), (3599.4, "59 min 59 s"), (3599.6, "1 h"), (259_200, "72 h")]
)
def test_durations(seconds, text):
    assert words.duration(seconds) == text
