"""The benchmark's judge and its baseline, against cases worked out on paper."""

import numpy as np
import pandas as pd
import pytest

from training.benchmark.alarms_limits import limit_alarms
from training.benchmark.alarms_scoring import score_alarms
from training.benchmark.alarms_truth import CONSEQUENCE, DUE, NEARLY_MET, Stretch, true_stretches
from training.simulator import simulate


def raised(*rows):
    return pd.DataFrame(
        [(float(at), at + 10, label, "") for at, label in rows], columns=["raised_s", "end_s", "label", "reason"]
    )


def test_late_wrong_repeated_and_needless_alarms_all_count():
    stretches = [
        Stretch("disconnection", DUE, 100, 100, 130),
        Stretch("obstruction", DUE, 200, 200, 230),
        Stretch("large_leak", DUE, 300, 300, 400),
        Stretch("low_ventilation", CONSEQUENCE, 300, 300, 400),
        Stretch("high_ventilation", NEARLY_MET, 500, 500, 600),
    ]
    alarms = raised(
        (104, "disconnection"),
        (120, "disconnection"),
        (209, "obstruction"),
        (320, "flow_sensor_fault"),
        (370, "low_ventilation"),
        (560, "high_ventilation"),
        (700, "apnoea"),
    )
    episodes, judged = score_alarms(alarms, stretches)
    assert list(judged.verdict) == ["needed", "extra", "needed", "false", "extra", "borderline", "false"]
    assert list(episodes.in_time) == [True, False, False]
    np.testing.assert_array_equal(episodes[["delay_s", "any_delay_s"]], [[4, 4], [9, 9], [np.nan, 20]])
    assert list(score_alarms(alarms, stretches, names_causes=False).episodes.in_time) == [True, False, True]
    assert not score_alarms(alarms[:0], stretches).episodes.in_time.any()


def test_limit_alarms_sound_for_a_dip_that_the_delay_rides_out():
    end_s = np.arange(400) + 0.5
    breaths = pd.DataFrame({"end_s": end_s, "kind": "backup", "vte_ml": np.where(abs(end_s - 212) < 12, 3.4, 5.0)})
    prompt = limit_alarms(breaths, 400).set_index("label")
    assert list(prompt.index) == ["tidal_volume_low", "minute_volume_low"]
    # The eighth small breath; and the 24th, at which 30 s hold 24 * 0.32 / 30 = 25.6% less.
    assert list(prompt.raised_s) == [207.5, 224]
    assert list(limit_alarms(breaths, 400, delay_s=15).label) == ["tidal_volume_low"]


@pytest.mark.parametrize(("fault", "due"), [("stiffening", ["low_ventilation"]), ("apnoea", [])])
def test_a_fault_is_due_only_if_the_physics_shows_it(fault, due):
    passive = {"effort": 0, "leak": 0, "artefacts_per_hour": 0, "volume_guarantee": 0}
    sim = simulate(1, 520, faults=fault, faults_per_hour=18, quiet_s=200, **passive)
    assert sim.episodes[0].cause == fault
    assert [stretch.label for stretch in true_stretches(sim, sim.breaths) if stretch.status == DUE] == due
