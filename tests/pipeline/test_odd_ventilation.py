"""Kinds of ventilation that are easily misread. Each has an answer that follows from how it was made."""

import numpy as np
import pytest
from scipy.signal import lfilter

import pvinet
from rulebased.labels import INTERACTIONS
from tests.pipeline.lungs import ADULT, NEWBORN, efforts, flow_of, pressure_of, pulses, score

both_detectors = pytest.mark.parametrize("detector", ["rules", "cnn"])


def assert_passive(result, starts, tolerance_s=0.05):
    breaths = result.breaths
    assert breaths.pressure_rise_start_s.to_numpy() == pytest.approx(starts / 100, abs=tolerance_s)
    assert set(breaths.kind) == {"backup"}
    assert not breaths[["artefact", *INTERACTIONS]].any(axis=None)


@both_detectors
@pytest.mark.parametrize(("period", "width"), [(40, 17), (48, 20)])
def test_fast_timed_inflations_of_a_passive_lung(detector, period, width):
    starts = np.arange(80, 2400, period)
    lift = 13 * pulses(starts[-1] + period, starts, width, 5)
    result = score(6 + lift, flow_of(lift, (0.45, 5)), "neonatal", detector)
    assert_passive(result, starts)
    assert result.alarms.empty


@both_detectors
@pytest.mark.parametrize("own_mbar", [3.6, 4.2])
def test_a_sigh_does_not_turn_breaths_into_failed_efforts(detector, own_mbar):
    starts = np.arange(60, 4200, 320)
    lift = pulses(4220, starts, 35, 7, np.where(np.arange(len(starts)) % 4 == 2, 25, 11))
    own = np.sort([*(starts + 105), *(starts + 210)])
    breaths = score(5 + lift, flow_of(lift + efforts(4220, own, 28, own_mbar), NEWBORN), "neonatal", detector).breaths
    assert breaths.kind.tolist() == ["backup", "unassisted", "unassisted"] * len(starts)
    assert not breaths[list(INTERACTIONS)].any(axis=None)


@both_detectors
@pytest.mark.parametrize(("hertz", "damping"), [(1.6, 0.17), (2.2, 0.2)])
def test_ringing_pressure_makes_no_breaths_and_no_interactions(detector, hertz, damping):
    starts = np.arange(70, 3600, 450)
    pole = np.exp(2 * np.pi * hertz / 100 * (-damping + 1j))
    below = np.poly([pole, pole.conjugate()]).real
    lift = lfilter([below.sum()], below, 11 * pulses(3670, starts, 110, 4))
    breaths = score(6 + lift, flow_of(lift, (18.0, 22)), "adult", detector).breaths.query("artefact == 0")
    assert len(breaths) <= len(starts)
    assert set(breaths.kind) <= {"backup"}
    assert not breaths[list(INTERACTIONS)].any(axis=None)


@both_detectors
@pytest.mark.parametrize(("held_mbar", "peep_mbar"), [(25, 6), (20, 0)])
def test_inflations_are_scored_at_once_after_a_held_pressure(detector, held_mbar, peep_mbar):
    starts = np.arange(1600, 3100, 90)
    lift = 12 * pulses(3130, starts, 35, 6)
    pressure = np.where(np.arange(3130) < 1500, held_mbar, peep_mbar + lift)
    assert_passive(score(pressure, flow_of(lift, NEWBORN), "neonatal", detector), starts)


@both_detectors
@pytest.mark.parametrize("averaged", [12, 22])
def test_a_flow_sensor_that_averages_invents_no_efforts(detector, averaged):
    starts = np.arange(100, 5000, 260)
    lift = 16 * pulses(5040, starts, 90, 8)
    flow = lfilter(np.ones(averaged) / averaged, 1, flow_of(lift, (20.0, 25)))
    result = score(7 + lift, flow, "adult", detector)
    assert_passive(result, starts, 0.1)
    assert (result.events.label == "effort").sum() <= 1


def starved(tempo, lung, peak_flow, final_share):
    """Volume control in which every third inflation meets a huge effort, and is followed by another."""
    width, gap, period = (round(tempo * samples) for samples in (36, 8, 170))
    flow, muscle, starts, pairs = np.zeros(period // 2), [np.zeros(period // 2)], [], []
    for k in range(12):
        delivered, stacked = peak_flow * np.linspace(1, final_share, width), k % 3 == 2
        starts.append(len(flow))
        if stacked:
            pairs += [len(starts) - 1, len(starts)]
            starts.append(len(flow) + width + gap)
            delivered = np.concatenate([delivered, np.full(gap, 0.08 * peak_flow), delivered])
        left = np.exp(-np.arange(period - width) / lung[1])
        cycle = np.concatenate([delivered, -delivered.sum() * left / left.sum()])
        flow = np.concatenate([flow, cycle])
        muscle.append(efforts(len(cycle), [0], width + gap // 2, 42 * stacked))
    pressure = np.where(flow > 0, 6 + pressure_of(flow, lung) - np.concatenate(muscle), 6)
    return pressure, flow, np.array(starts), pairs


@both_detectors
@pytest.mark.parametrize("final_share", [0.1, 1.0])
@pytest.mark.parametrize(
    ("population", "tempo", "lung", "peak_flow"), [("adult", 2.5, (50.0, 50), 40), ("neonatal", 1, (1.0, 15), 1.8)]
)
def test_inflations_stack_though_pressure_stays_under_peep(detector, final_share, population, tempo, lung, peak_flow):
    pressure, flow, starts, pairs = starved(tempo, lung, peak_flow, final_share)
    assert pressure.min() < -15
    breaths = score(pressure, flow, population, detector).breaths
    assert breaths.pressure_rise_start_s.to_numpy() == pytest.approx(starts / 100, abs=0.06 * tempo)
    assert np.flatnonzero(breaths.multiple_trigger).tolist() == pairs
    first, second = breaths.iloc[pairs[:2]].itertuples()
    both_ml = flow[starts[pairs[0]] : starts[pairs[1] + 1]].clip(0).sum() / 6
    leeway = 0.08 if detector == "cnn" else 0.05
    assert (first.stacked_volume_ml, second.stacked_volume_ml) == pytest.approx((0, both_ml), rel=leeway)


@both_detectors
def test_breathing_out_hard_is_no_inflation(detector):
    starts = np.arange(100, 4000, 330)
    lift = 7 * pulses(4060, starts + 8, 90, 12)
    push = efforts(4060, starts[3::2] + 115, 35, 32)
    flow = flow_of(lift + efforts(4060, starts, 50, 10) - push, ADULT)
    flow = np.where(lfilter(np.ones(150), 1, push) > 1, flow.clip(max=0), flow)
    # The expiratory valve's resistance grows with flow.
    breaths = score(6 + lift + 0.0016 * flow.clip(max=0) ** 2, flow, "adult", detector).breaths
    assert breaths.start_s.to_numpy() == pytest.approx(starts / 100, abs=0.2)


@both_detectors
def test_an_inflation_that_moves_no_gas_is_scored(detector):
    starts = np.arange(60, 1800, 110)
    lift, moving = (12 * pulses(1820, chosen, 38, 7) for chosen in (starts, np.delete(starts, [7, 12])))
    breaths = score(5 + lift, flow_of(moving, NEWBORN), "neonatal", detector).breaths
    assert breaths.pressure_rise_start_s.to_numpy() == pytest.approx(starts / 100, abs=0.05)
    if detector == "cnn" and np.flatnonzero(breaths.artefact).tolist() in ([7], [12], [7, 12]):
        pytest.xfail("in a newborn the network can take such an inflation for an obstruction, which is artefact")
    assert not breaths.artefact.any()


def test_a_burst_of_triggering_is_artefact_to_the_rules():
    calm, burst = np.array([*range(100, 2000, 350), *range(3200, 4500, 350)]), np.arange(2200, 2900, 62)
    lift = 12 * (pulses(4600, calm, 90, 10) + pulses(4600, burst, 36, 6))
    sucked = 25 * pulses(4600, [2200], 700, 10)
    flow = flow_of(12 * pulses(4600, calm, 90, 10), ADULT) + sucked * (0.3 + lift / 12)
    breaths = score(6 + lift, flow, "adult", "rules").breaths
    assert breaths.query("24 < start_s < 28.5").artefact.all()
    assert breaths.multiple_trigger.sum() <= 3
    assert not breaths.query("start_s > 31.5 or start_s < 21").artefact.any()


@both_detectors
def test_an_effort_that_starts_inside_a_backup_inflation_is_an_early_trigger(detector):
    starts = np.arange(60, 2400, 130)
    lift = 11 * pulses(2400, starts, 38, 7)
    muscle = efforts(2400, starts[4::3] + 22, 32, 8)
    breaths = score(5 + lift, flow_of(lift + muscle, NEWBORN), "neonatal", detector).breaths
    assert np.flatnonzero(breaths.early_trigger).tolist() == list(range(4, len(starts), 3))
    assert not breaths.early_cycling.any()


@both_detectors
def test_a_late_triggers_row_lies_on_the_wait(detector):
    starts = np.cumsum(np.resize([120, 135, 128, 142], 14))
    lift = 11 * pulses(1950, starts, 30, 7)
    result = score(5 + lift, flow_of(lift + efforts(1950, starts - 22, 40, 5), NEWBORN), "neonatal", detector)
    rows = result.events.query("label == 'late_trigger' and start_s > 3")[["start_s", "end_s"]].to_numpy()
    assert rows == pytest.approx((starts[2:, None] + [-20, 0]) / 100, abs=0.08)


@both_detectors
@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("passive_150_per_min", {"backup": 70}),
        ("simv_with_sighs", {"backup": 20, "unassisted": 38}),
        ("ringing_pressure", {"backup": 8}),
        ("held_pressure_first", {"backup": 58}),
    ],
)
def test_inputs_from_the_field(reference_data, detector, name, kinds):
    breaths = pvinet.score(reference_data / "field" / f"{name}.csv", detector=detector).breaths
    assert breaths.query("artefact == 0").kind.value_counts().to_dict() == kinds
    assert not breaths[list(INTERACTIONS)].any(axis=None)
