"""The alarms behind a scripted detector, whose marks, efforts and interactions are known, and may be nonsense."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet.pipeline.alarms.engine import AlarmEngine
from pvinet.pipeline.alarms.settings import load_alarm_settings
from pvinet.pipeline.detector import Window
from pvinet.pipeline.stretch import Piece
from rulebased.cycles import ARTEFACT, CONDITION_MARKS, HFOV, MARK_TYPE
from rulebased.labels import INTERACTIONS
from tests.pipeline.alarms.splices import DEADLINE_S, EDITS, RATE, splice, ventilate

DEFAULTS = load_alarm_settings()
URGENT_EDITS = [edit for edit, (label, _) in EDITS.items() if label in ("disconnection", "obstruction")]
CYCLE = 120  # samples, at the 50 breaths a minute of `ventilate`


def run(signals, marks=0, breathing=lambda t: t < 0, failing=lambda t: t < 0, settings=DEFAULTS):
    """`breathing` and `failing` say, from its start in seconds, whether a cycle has an effort and a failed trigger."""
    samples = len(signals[0])
    starts = np.arange(0, samples - CYCLE, CYCLE)
    breaths = {name: np.zeros(len(starts), np.int64) for name in (*INTERACTIONS, "artefact")}
    breaths |= {"end_s": (starts + CYCLE) / RATE, "failed_trigger": failing(starts / RATE).astype(np.int64)}
    efforts = starts[breathing(starts / RATE), None] + np.array([0, 35, CYCLE])
    window = Window(0, *signals, np.broadcast_to(marks, samples).astype(MARK_TYPE))
    engine = AlarmEngine(settings, "neonatal", 0)
    tables = (engine.push(Piece(window, breaths, starts + CYCLE, None, efforts)), engine.finish())
    return pd.DataFrame({name: np.concatenate([table[name] for table in tables]) for name in tables[0]})


def outside(start_s, end_s):
    return lambda t: (t < start_s) | (t >= end_s)


@given(
    edit=st.sampled_from(URGENT_EDITS),
    marks=st.sampled_from([0, ARTEFACT, HFOV, *CONDITION_MARKS.values(), 0xFFFF, "random"]),
    start_s=st.floats(30, 34),
    rate=st.integers(25, 70),
    peep=st.integers(4, 9),
)
def test_a_confused_network_cannot_silence_an_urgent_alarm(edit, marks, start_s, rate, peep):
    if marks == "random":
        marks = np.random.default_rng(rate).integers(0, 1 << 10, 60).repeat(RATE)
    alarms = run(splice(ventilate(60, rate, peep, peep + 12), edit, start_s, 60), marks)
    (alarm,) = alarms[alarms.priority == "high"].itertuples()
    assert alarm.label == EDITS[edit][0]
    assert start_s < alarm.raised_s <= start_s + DEADLINE_S[alarm.label]
    assert alarm.end_s == 60


@pytest.mark.parametrize("label", ["disconnection", "obstruction", "flow_sensor_fault", "large_leak"])
def test_a_mark_that_the_signal_contradicts_raises_nothing(label):
    assert run(ventilate(120), CONDITION_MARKS[label]).empty


@pytest.mark.parametrize(("nudge_mbar", "label", "within_s"), [(0.5, "obstruction", 8), (0, "apnoea", 30)])
def test_inflations_that_a_blocked_tube_cuts_short_still_show_it(nudge_mbar, label, within_s):
    """Under pressure support an inflation ends as soon as no gas flows. Without any, the tube may be open."""
    pressure, flow = ventilate(90)
    pressure[60 * RATE :], flow[60 * RATE :] = 5 + nudge_mbar * (np.arange(30 * RATE) % CYCLE < 12), 0
    (alarm,) = run((pressure, flow)).itertuples()
    assert (alarm.label, alarm.priority) == (label, "high")
    assert 60 < alarm.raised_s <= 60 + within_s


def test_the_network_can_raise_what_is_too_mild_for_the_backstop():
    pressure, flow = ventilate(90)
    flow[60 * RATE :] *= 0.2
    marks = np.where(np.arange(len(flow)) >= 60 * RATE, CONDITION_MARKS["obstruction"], 0)
    assert run((pressure, flow)).empty
    (alarm,) = run((pressure, flow), marks).itertuples()
    assert alarm.label == "obstruction"
    assert 60 < alarm.raised_s <= 68


@pytest.mark.parametrize("edit", ["open, still cycling", "nearly blocked", "off zero", "leak", "halved"])
def test_a_fault_never_becomes_the_baseline(edit, tmp_path):
    (tmp_path / "short.yaml").write_text("baseline: {memory_s: 120}")
    signals = splice(ventilate(1700), edit, 200, 1500)
    (alarm,) = run(signals, settings=load_alarm_settings(tmp_path / "short.yaml")).itertuples()
    assert alarm.label == EDITS[edit][0]
    assert 1500 <= alarm.end_s <= 1560


def test_a_slow_decline_is_not_learnt_away():
    pressure, flow = ventilate(1500)
    share = np.interp(np.arange(len(flow)) / RATE, [600, 1500], [1, 0.5])
    (alarm,) = run((pressure, flow * share)).itertuples()
    assert alarm.label == "low_ventilation"
    assert 0.55 < share[round(alarm.raised_s * RATE)] < 0.7


def test_after_a_long_gap_the_patient_may_be_another():
    def labels(gap_s):
        engine, (pressure, flow) = AlarmEngine(DEFAULTS, "neonatal", 0), ventilate(200)
        marks = np.zeros(len(flow), MARK_TYPE)
        engine.push(Piece(Window(0, pressure, flow, marks)))
        engine.skip(gap_s * RATE)
        ended = engine.push(Piece(Window((200 + gap_s) * RATE, pressure, flow / 2, marks)))
        return [*ended["label"], *engine.finish()["label"]]

    assert labels(60) == ["signal_lost", "low_ventilation"]
    assert labels(86_400) == ["signal_lost"]


def test_apnoea_is_raised_once_and_explains_the_fall_in_ventilation():
    (alarm,) = run(splice(ventilate(400), "halved", 200, 320), breathing=outside(200, 320)).itertuples()
    assert (alarm.label, alarm.priority) == ("apnoea", "low")
    assert 219 < alarm.raised_s <= 230
    assert 320 < alarm.end_s < 335
    assert "usually 50 a minute" in alarm.reason


@pytest.mark.parametrize("breathing", [outside(100, 115), lambda t: t < 0, lambda t: t % 30 < 1])
def test_a_pause_or_an_infant_who_was_not_breathing_is_no_apnoea(breathing):
    assert run(ventilate(300), breathing=breathing).empty


def test_a_disconnection_is_not_also_an_apnoea():
    alarms = run(splice(ventilate(300), "open, escaping gas", 150, 250), breathing=outside(150, 250))
    assert list(alarms.label) == ["disconnection"]


def test_a_surge_is_a_rise_above_the_infants_own_asynchrony():
    signals, often = ventilate(1300), lambda t: t % 6 < 3.5
    assert run(signals, failing=often).empty
    (alarm,) = run(signals, failing=lambda t: often(t) & (t > 600) & (t < 1100)).itertuples()
    assert alarm.label == "asynchrony_surge"
    assert 700 < alarm.raised_s <= 900
    assert 1100 < alarm.end_s < 1300
    assert "fail to trigger" in alarm.reason


def test_a_leak_that_wavers_about_its_limit_is_one_episode():
    pressure, flow = ventilate(900)
    returned = 0.48 + 0.08 * np.sin(2 * np.pi * np.arange(len(flow)) / RATE / 200)
    assert list(run((pressure, np.where(flow < 0, returned * flow, flow))).label) == ["large_leak"]
