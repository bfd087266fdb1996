"""Floors under the alarms' figures, on real recordings and on infants whose drive wanders."""

import pandas as pd
import pytest

import pvinet
from training.benchmark.alarms_real import LOSSES_S, losses_found
from training.benchmark.alarms_scoring import score_alarms
from training.benchmark.alarms_truth import DUE, true_stretches
from training.simulator import simulate

pytestmark = pytest.mark.parametrize("detector", ["cnn", "rules"])


def disconnections(path, detector):
    alarms = pvinet.score(path, detector=detector).alarms
    return list(alarms.raised_s[alarms.label == "disconnection"])


def test_real_losses_of_pressure_sound_once_and_zeroing_never(reference_data, detector):
    raised_s = disconnections(reference_data / "anaesthesia" / "theatre.csv", detector)
    assert len(raised_s) == losses_found(raised_s) == len(LOSSES_S)
    for name in ("vigorous", "returning"):
        assert not disconnections(reference_data / "oesophageal" / f"{name}.csv", detector)


def test_the_inputs_from_the_field(reference_data, detector):
    assert pvinet.score(reference_data / "field" / "passive_150_per_min.csv", detector=detector).alarms.empty
    (alarm,) = pvinet.score(reference_data / "field" / "open_circuit_blower.csv", detector=detector).alarms.itertuples()
    assert alarm.label == "disconnection"
    assert 30 < alarm.raised_s <= 35


def test_real_adults_get_an_alarm_an_hour_at_most(reference_data, detector):
    paths = sorted((reference_data / "pb840_breaths").glob("patient??.csv"))
    results = [pvinet.score(path, detector=detector) for path in paths]
    assert sum(len(result.alarms) for result in results) <= sum(r.summary["duration_s"] for r in results) / 3600


@pytest.fixture(scope="module")
def infants():
    """Half an hour of each with faults and without, and what is true of both."""
    pairs = [[simulate((5, i), 1800, "faults", faults_per_hour=n, leak=0.1) for n in (9, 0)] for i in range(8)]
    return [[(sim, true_stretches(sim, sim.breaths, pair[1])) for sim in pair] for pair in pairs]


def test_wandering_infants_are_quiet_until_something_is_wrong(infants, detector):
    def outcome(sim, stretches):
        recording = pvinet.Recording.from_arrays(sim.pressure, sim.flow)
        return score_alarms(pvinet.score(recording, detector=detector).alarms, stretches)

    # The targets, 0.3 an hour and 95%, with what chance adds in a sample this small. The benchmark holds them exactly.
    assert sum(len(outcome(*well).alarms) for _, well in infants) <= 4
    episodes = pd.concat([outcome(*faulty).episodes for faulty, _ in infants])
    episodes = episodes[episodes.status == DUE]
    assert len(episodes) >= 10
    assert episodes.in_time[episodes.label.isin(["disconnection", "obstruction"])].all()
    assert episodes.in_time.mean() >= 0.8
