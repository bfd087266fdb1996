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
MEASURED = {"pip_mbar": 18, "peep_mbar": 5, "elastance_mbar_per_ml": np.nan, "resistance_mbar_s_per_l": np.nan}
CYCLE = 120  # samples, at the 50 breaths a minute of `ventilate`


def run(signals, marks=0, breathing=lambda t: t < 0, failing=lambda t: t < 0, settings=DEFAULTS, adult=False):
    """`breathing` and `failing` say, from its start in seconds, whether a cycle has an effort and a failed trigger."""
    samples = len(signals[0])
    starts = np.arange(0, samples - CYCLE, CYCLE)
    breaths = {name: np.zeros(len(starts), np.int64) for name in (*INTERACTIONS, "artefact")}
    breaths |= {"end_s": (starts + CYCLE) / RATE, "failed_trigger": failing(starts / RATE).astype(np.int64)}
    breaths |= {"kind": np.where(breathing(starts / RATE), "triggered", "backup")}
    breaths |= {"effort_peak_mbar": 4.0 * breathing(starts / RATE)}
    for name, value in MEASURED.items():
        breaths[name] = np.full(len(starts), value)
    efforts = starts[breathing(starts / RATE), None] + np.array([0, 35, CYCLE])
    window = Window(0, *signals, np.broadcast_to(marks, samples).astype(MARK_TYPE))
    engine = AlarmEngine(settings, "adult" if adult else "neonatal", 0)
    tables = (engine.push(*signals, Piece(window, breaths, starts + CYCLE, None, efforts)), engine.finish())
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


@pytest.mark.parametrize("edit", ["open, still cycling", "nearly blocked", "off zero", "leak"])
def test_a_fault_never_becomes_the_baseline(edit, tmp_path):
    (tmp_path / "short.yaml").write_text("baseline: {memory_s: 120}")
    signals = splice(ventilate(1700), edit, 200, 1500)
    (alarm,) = run(signals, settings=load_alarm_settings(tmp_path / "short.yaml")).itertuples()
    assert alarm.label == EDITS[edit][0]
    assert 1500 <= alarm.end_s <= 1560


def scaled(seconds, *steps):
    """Ventilation whose flow takes each (time, factor) in turn."""
    pressure, flow = ventilate(seconds)
    factor = np.ones(len(flow))
    for start_s, level in steps:
        factor[start_s * RATE :] = level
    return pressure, flow * factor


@pytest.mark.parametrize("odd", [0.5, 2])
def test_an_odd_first_minute_does_not_set_the_baseline(odd):
    (alarm,) = run(scaled(900, (0, odd), (60, 1), (700, 0.55))).itertuples()
    assert alarm.label == "low_ventilation"
    assert 700 < alarm.raised_s <= 790


def test_a_steady_new_level_becomes_the_baseline_once_it_has_been_reported():
    first, second = run(scaled(1300, (300, 0.6), (1000, 0.35))).itertuples()
    assert first.label == second.label == "low_ventilation"
    assert first.raised_s + 300 <= first.end_s < 750
    assert 1000 < second.raised_s <= 1090
    assert list(run(scaled(1300, (300, 0.6), (1000, 1))).label) == ["low_ventilation"]  # recovering is no alarm


def test_a_fall_within_the_patients_own_swings_is_no_alarm():
    swings = [(start_s, (1, 0.6, 1.4)[start_s // 60 % 3]) for start_s in range(0, 900, 60)]
    assert run(scaled(1100, *swings, (900, 0.6))).empty
    assert list(run(scaled(1100, (900, 0.6))).label) == ["low_ventilation"]
    assert list(run(scaled(1100, *swings, (900, 0.15))).label) == ["low_ventilation"]


def breaths_of(adult, seconds, **changes):
    lung = {"rate": 15, "inspiratory_s": 1, "compliance": 40, "tau_s": 0.4} if adult else {}
    return ventilate(seconds, **lung | changes)


@given(
    adult=st.booleans(),
    start_s=st.floats(40, 44),
    length_s=st.floats(2, 3),
    pip=st.integers(12, 35),
    frozen=st.booleans(),
    marked=st.booleans(),
)
def test_a_sensor_that_zeroes_itself_raises_nothing_but_a_longer_loss_does(
    adult, start_s, length_s, pip, frozen, marked
):
    def labels_and_delays(length_s):
        pressure, flow = breaths_of(adult, 60, pip=pip)
        during, marks = slice(round(start_s * RATE), round((start_s + length_s) * RATE)), np.zeros(len(flow), int)
        pressure[during], flow[during] = 0, frozen * flow[during.start]
        marks[during] = marked * CONDITION_MARKS["disconnection"]
        alarms = run((pressure, flow), marks, adult=adult)
        return list(alarms.label), alarms.raised_s - start_s

    assert labels_and_delays(length_s)[0] == []
    labels, delays = labels_and_delays(length_s + 4)
    assert labels == ["disconnection"]
    assert delays.item() <= 5


@given(start_s=st.floats(40, 44), pull_mbar=st.floats(4, 60), every_s=st.floats(2.5, 4.5), pip=st.integers(12, 35))
def test_an_occlusion_manoeuvre_raises_nothing(start_s, pull_mbar, every_s, pip):
    pressure, flow = breaths_of(True, 70, pip=pip)
    time = np.arange(12 * RATE) / RATE
    during = slice(round(start_s * RATE), round(start_s * RATE) + len(time))
    pressure[during], flow[during] = 5 - pull_mbar * np.sin(np.pi * np.minimum(time % every_s / 1.5, 1)), 0
    assert "disconnection" not in set(run((pressure, flow), adult=True).label)


@given(adult=st.booleans(), start_s=st.floats(40, 44), peep=st.integers(3, 10), peaks=st.floats(1, 3))
def test_an_open_circuit_on_a_blower_is_a_disconnection(adult, start_s, peep, peaks):
    pressure, flow = breaths_of(adult, 80, peep=peep, pip=peep + 12)
    during = slice(round(start_s * RATE), 70 * RATE)
    pressure[during] = 3 + (pressure[during] - peep) / 8
    flow[during] = peaks * np.ptp(flow) / 2 * np.sqrt(pressure[during] / 3)
    (alarm,) = run((pressure, flow), adult=adult).itertuples()
    assert alarm.label == "disconnection"
    assert start_s < alarm.raised_s <= start_s + 5


@given(adult=st.booleans(), start_s=st.floats(40, 44), pip=st.integers(12, 35), kept=st.floats(0.1, 0.35))
def test_so_is_one_that_keeps_a_share_of_every_inflation(adult, start_s, pip, kept):
    pressure, flow = breaths_of(adult, 80, pip=pip)
    during = slice(round(start_s * RATE), 70 * RATE)
    flow[during] = kept * flow[during] + np.ptp(flow) / 3 * np.sqrt(pressure[during] / 5)
    pressure[during] *= kept
    (alarm,) = run((pressure, flow), adult=adult).itertuples()
    assert alarm.label == "disconnection"
    assert start_s < alarm.raised_s <= start_s + 5


def test_a_mask_that_keeps_losing_its_seal_sounds_twice_and_hides_nothing():
    signals = ventilate(560)
    for start_s in range(60, 420, 33):
        signals = splice(signals, "open, noise", start_s, start_s + 8)
    alarms = run(splice(signals, "blocked", 410, 430)).sort_values("raised_s")
    assert list(alarms.label) == ["disconnection", "disconnection", "obstruction"]
    assert "keeps coming back" in alarms.reason.iloc[1]
    assert alarms.raised_s.iloc[2] <= 418


@given(
    edits=st.lists(st.tuples(st.sampled_from([*EDITS, "still"]), st.integers(0, 40), st.integers(1, 100)), max_size=7),
    failing_every_s=st.integers(200, 700),
)
def test_episodes_of_one_label_never_overlap(edits, failing_every_s):
    signals, at_s, silent = ventilate(1200), 150, []
    for edit, pause_s, length_s in edits:
        start_s, at_s = at_s + pause_s, at_s + pause_s + length_s
        if edit == "still":
            silent.append((start_s - 25, at_s + 25))
            signals[0][start_s * RATE : at_s * RATE], signals[1][start_s * RATE : at_s * RATE] = 5, 0
        else:
            signals = splice(signals, edit, start_s, at_s)

    def breathing(t):
        return np.all([t >= 0, *(outside(*span)(t) for span in silent)], axis=0)

    alarms = run(signals, breathing=breathing, failing=lambda t: (t > 200) & (t % failing_every_s > 90))
    assert ((alarms.start_s <= alarms.raised_s) & (alarms.raised_s <= alarms.end_s)).all()
    for _, own in alarms.sort_values("raised_s").groupby("label"):
        assert (own.start_s.to_numpy()[1:] >= own.end_s.to_numpy()[:-1]).all()


def test_efforts_that_fade_from_sight_wait_longer_than_efforts_that_stop():
    def fading(t):
        return (t < 200) | ((t < 260) & (np.rint(t * RATE / CYCLE) % 5 == 0))

    (alarm,) = run(ventilate(420), breathing=fading).itertuples()
    assert alarm.label == "apnoea"
    assert 370 < alarm.raised_s < 385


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
        engine.push(pressure, flow, Piece(Window(0, pressure, flow, marks)))
        engine.skip(gap_s * RATE)
        ended = engine.push(pressure, flow / 2, Piece(Window((200 + gap_s) * RATE, pressure, flow / 2, marks)))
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
