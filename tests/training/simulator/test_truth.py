"""Interactions must emerge from their causes, and the labels must be consistent."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet.annotated_set import read_manifest
from rulebased.labels import INTERACTIONS, KEY_POINTS
from training.simulator import simulate

# An infant and a ventilator that suit each other.
CONTENT = {
    **dict.fromkeys(("leak", "heartbeat_flow", "tremor", "entrainment", "brake_share", "push_share", "roughness"), 0),
    **dict.fromkeys(("pause_share", "weak_share", "sigh_share", "hiccup_share", "notch_share", "aftershock_share"), 0),
    **dict.fromkeys(("starvation", "ring_flow", "ring_edge", "volume_guarantee", "artefacts_per_hour"), 0),
    **dict.fromkeys(("arming_share", "muscle_damping", "soft_peep_mbar_min_per_l", "volume_limit"), 0),
    **{"weight_kg": 2, "effort": 0.6, "effort_s": 0.32, "effort_shape": "sine", "effort_power": 0.9},
    **{"effort_variability": 0.05, "rhythm_variability": 0.05, "relaxation_s": 0.25, "breath_rate_per_min": 45},
    **{"mode": "SIPPV", "inspiratory_s": 0.33, "set_rate_per_min": 30, "rise_s": 0.08, "refractory_s": 0.3},
    **{"trigger_l_per_min": 0.2, "trigger_delay_s": 0.01, "airway_time_constant_s": 0.06, "damping": 0.9},
}

CAUSES = {
    "late_trigger": {"trigger_delay_s": 0.14},
    "early_trigger": {"entrainment": 1, "entrainment_delay_s": 0.25, "mode": "CMV", "inspiratory_s": 0.45},
    "failed_trigger": {"effort": 0.15, "trigger_l_per_min": 3, "inflation_reflex": 0},
    "false_trigger": {"effort": 0, "heartbeat_flow": 2, "trigger_l_per_min": 0.14},
    "multiple_trigger": {"effort": 2, "effort_s": 0.58, "inspiratory_s": 0.2, "refractory_s": 0.1, "inflating_mbar": 5},
    "early_cycling": {"effort_s": 0.5, "inspiratory_s": 0.25, "effort": 1},
    "late_cycling": {"effort_s": 0.2, "relaxation_s": 0.1, "inspiratory_s": 0.55},
    "expiratory_work": {"brake_share": 1},
    "work_shifting": {"effort": 2, "inflating_mbar": 2, "starvation": 1.8, "supply_share": 0.3, "supply_s": 0.06},
}


def test_a_content_infant_has_no_interactions():
    breaths = simulate(1, 60, **CONTENT).breaths
    assert set(breaths.kind) == {"triggered"}
    assert not breaths[list(INTERACTIONS)].any(axis=None)


@pytest.mark.parametrize("label", INTERACTIONS)
def test_each_cause_brings_its_interaction(label):
    assert simulate(1, 60, **CONTENT | CAUSES[label]).breaths[label].mean() > 0.4


def test_shares_are_near_the_published_ones():
    """Chong and Belteki (2024): common classes stay common, rare ones rare, and about half of inflations have one."""
    breaths = pd.concat([simulate((7, index), 40).breaths for index in range(200)])
    shares = 100 * breaths[list(INTERACTIONS)].mean()
    published = {"expiratory_work": 31.2, "late_cycling": 9.9, "late_trigger": 5.9, "failed_trigger": 4.3}
    for label in INTERACTIONS:
        assert shares[label] == pytest.approx(published[label], rel=0.7) if label in published else shares[label] < 6
    assert breaths[breaths.kind != "unassisted"][list(INTERACTIONS)].any(axis=1).mean() == pytest.approx(0.525, abs=0.1)


@given(st.integers(0, 10**6), st.sampled_from(["rare", "vigorous", "adult"]))
def test_key_points_are_in_order_inside_their_cycle(seed, cohort):
    breaths = simulate(seed, 40, cohort).breaths
    for points in (KEY_POINTS[:8], KEY_POINTS[8:]):
        times = breaths[["start_s", *(f"{name}_s" for name in points), "end_s"]].dropna()
        assert (times.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)


def test_simulate_writes_an_annotated_set_and_overwrites_none(cli, tmp_path):
    assert cli("simulate", "--out", tmp_path, "--patients", 2, "--minutes", 0.5, "--seed", 3).returncode == 0
    entries = read_manifest(tmp_path)
    truth = simulate((3, 1), 30)
    assert pvinet.read(entries[1].recording).flow == pytest.approx(truth.flow, abs=1e-3, nan_ok=True)
    assert (entries[1].read_annotations().label == "breath").sum() == len(truth.breaths)
    again = cli("simulate", "--out", tmp_path)
    assert again.returncode == 2
    assert "already holds an annotated set" in again.stderr
