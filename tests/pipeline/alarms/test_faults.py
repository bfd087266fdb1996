"""Faults spliced into a textbook lung, through the whole pipeline. The truth is the splice."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvinet
from tests.pipeline.alarms.splices import DEADLINE_S, EDITS, RATE, alarms_of, oscillate, splice, ventilate

both_detectors = pytest.mark.parametrize("detector", ["cnn", "rules"])
INFANT = ventilate(330, effort=4)
ADULT = ventilate(200, rate=15, inspiratory_s=1, compliance=40, tau_s=0.4)


@both_detectors
@pytest.mark.parametrize("edit", EDITS)
def test_a_fault_raises_its_own_alarm_once_in_time_and_no_other(edit, detector):
    label = EDITS[edit][0]
    alarms = alarms_of(splice(INFANT, edit, 150.3, 270), detector)
    if (
        detector == "rules"
    ):  # they can lose sight of efforts for a while after a fault, as docs/reference/alarms.md says
        alarms = alarms[(alarms.label != "apnoea") | (alarms.raised_s < 270)]
    (alarm,) = alarms.itertuples()
    assert alarm.label == label
    assert alarm.priority == {"disconnection": "high", "obstruction": "high", "circuit_water": "low"}.get(
        label, "medium"
    )
    assert 150.3 < alarm.raised_s <= 150.3 + DEADLINE_S[label]
    assert alarm.start_s == pytest.approx(150.3, abs=DEADLINE_S[label] / 3)
    assert 269 <= alarm.end_s < 330
    assert "Likely cause" in alarm.reason


@both_detectors
@pytest.mark.parametrize("edit", ["open, escaping gas", "blocked, noise"])
def test_an_adult_has_the_urgent_alarms_too(edit, detector):
    (alarm,) = alarms_of(splice(ADULT, edit, 120, 160), detector).itertuples()
    assert alarm.label == EDITS[edit][0]
    assert 120 < alarm.raised_s <= 120 + DEADLINE_S[alarm.label]


@both_detectors
def test_undisturbed_ventilation_raises_nothing(detector):
    for signals in (INFANT, ventilate(150, peep=0), ventilate(150, rate=10), ADULT):
        assert alarms_of(signals, detector).empty


@both_detectors
@pytest.mark.parametrize("rate", [100, 150])
def test_quick_inflations_are_not_water(rate, detector):
    assert alarms_of(ventilate(40, rate=rate, inspiratory_s=24 / rate, tau_s=0.05), detector).empty


@both_detectors
@pytest.mark.parametrize(("effort", "labels"), [(4, []), (0, ["high_ventilation"])])
def test_a_faster_rate_is_an_alarm_unless_it_is_the_infants_own(effort, labels, detector):
    signals = np.concatenate([ventilate(180, effort=effort), ventilate(100, rate=80, effort=effort)], axis=1)
    assert list(alarms_of(signals, detector).label) == labels


@both_detectors
def test_oscillation_is_no_fault_but_can_be_disconnected(detector):
    signals = np.concatenate([ventilate(60), oscillate(120)], axis=1)
    (alarm,) = alarms_of(splice(signals, "open, noise", 140, 160), detector).itertuples()
    assert alarm.label == "disconnection"
    assert 140 < alarm.raised_s <= 145


@both_detectors
def test_brief_disturbances_raise_nothing(detector):
    signals = INFANT
    for edit, start_s, end_s in (
        ("open, noise", 130, 131),
        ("gap", 150, 152),
        ("halved", 180, 200),
        ("leak", 250, 260),
    ):
        signals = splice(signals, edit, start_s, end_s)
    assert alarms_of(signals, detector).empty


@both_detectors
def test_a_fault_that_comes_back_is_a_new_episode_but_a_flicker_is_not(detector):
    signals = INFANT
    for start_s, end_s in ((130, 140), (141, 150), (200, 210)):
        signals = splice(signals, "open, no flow", start_s, end_s)
    alarms = alarms_of(signals, detector)
    assert list(alarms.label) == ["disconnection"] * 2
    np.testing.assert_allclose(alarms[["start_s", "end_s"]], [[130, 152], [200, 212]], atol=1)


@both_detectors
def test_a_sounding_alarm_does_not_hide_a_graver_one(detector):
    alarms = alarms_of(splice(splice(INFANT, "leak", 130, 330), "open, no flow", 220, 240), detector)
    assert sorted(alarms.label) == ["disconnection", "large_leak"]
    assert 220 < alarms.raised_s.max() <= 225


@both_detectors
def test_neither_breath_nor_inflation_is_an_apnoea_of_high_priority(detector):
    pressure, flow = (values.copy() for values in INFANT)
    pressure[150 * RATE : 210 * RATE], flow[150 * RATE : 210 * RATE] = 5, 0
    alarms = alarms_of((pressure, flow), detector)
    assert set(alarms.label) == {"apnoea"}
    (alarm,) = alarms[alarms.priority == "high"].itertuples()
    assert 168 < alarm.raised_s <= 180


def test_reasons_give_the_numbers_of_the_signal():
    def reason(edit):
        return alarms_of(splice(INFANT, edit, 150, 270), "rules").reason.item()

    def number(pattern, text):
        return float(re.search(pattern, text)[1])

    halved = reason("halved")
    minute_volume = np.maximum(INFANT[1], 0).mean()
    assert number(r"usually ([\d.]+)\) at", halved) == pytest.approx(minute_volume, abs=0.02)
    assert number(r"(\d+)% below", halved) == pytest.approx(50, abs=8)
    assert "stiffer lungs" in halved
    assert number(r"Leak is (\d+)%", reason("less comes back")) == pytest.approx(60, abs=8)
    assert number(r"PEEP is usually ([\d.]+)", reason("open, no flow")) == pytest.approx(5, abs=0.5)
    assert "flow sensor" in reason("blocked")


@both_detectors
@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 330 * RATE), max_size=30), small=st.integers(1, 60))
def test_rows_do_not_depend_on_the_chunks_and_sound_when_they_say(detector, cuts, small):
    signals = INFANT
    for edit, start_s, end_s in (("open, noise", 130, 140), ("gap", 150.2, 158.7), ("halved", 190, 330)):
        signals = splice(signals, edit, start_s, end_s)
    expected = alarms_of(signals, detector)
    assert list(expected.label) == ["disconnection", "signal_lost", "low_ventilation"]

    stream, rows = pvinet.Stream(detector=detector), []
    due = np.rint(expected.raised_s * RATE).astype(int)
    edges = sorted({0, 330 * RATE, *cuts, *due, *range(due[0] - 5 * small, due[0], small)})
    for start, end in pairwise(edges):
        rows.append(stream.push(signals[0][start:end], signals[1][start:end]).alarms)
        assert set(expected.label[due == end]) <= set(stream.active_alarms.label)
    rows.append(stream.finish().alarms)
    pd.testing.assert_frame_equal(pd.concat([r for r in rows if len(r)], ignore_index=True), expected)
