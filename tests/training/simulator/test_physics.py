"""The loop against closed forms, and against what each mode and setting is defined to do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet import PvinetError
from training.simulator import load_cohort, simulate

# A linear lung on an ideal ventilator, with nothing else going on.
IDEAL = {
    **dict.fromkeys(("effort", "leak", "heartbeat_flow", "tremor", "overdistension", "flow_limitation"), 0),
    **dict.fromkeys(("tube_factor", "sensor_drop_mbar", "ring_flow", "ring_edge", "starvation", "compensation"), 0),
    **dict.fromkeys(("soft_peep_mbar_min_per_l", "peep_compensation", "shut_inlet"), 0),
    **dict.fromkeys(("valve_noise_mbar", "volume_guarantee", "artefacts_per_hour"), 0),
    **{"lung": "single", "expiratory_resistance_factor": 1, "ventilator": "impedance", "circuit_drop_mbar": 1e-6},
    **{"mode": "CMV", "rise_s": 0.01, "fall_s": 0.01, "bandwidth_rad_per_s": 150, "damping": 1, "edge": "linear"},
    **{"weight_kg": 2, "compliance_ml_per_mbar_kg": 0.5, "airway_time_constant_s": 0.15, "tidal_ml_per_kg": 5},
    **{"inflating_mbar": 10, "inspiratory_s": 0.4, "set_rate_per_min": 30, "peep_mbar": 5},
}


def test_a_linear_lung_fills_and_empties_exponentially():
    infant = simulate(1, 20, **IDEAL)
    assert infant.breaths.tidal_ml[:-1].to_numpy() == pytest.approx(10 * (1 - np.exp(-0.4 / 0.15)), rel=0.02)
    drop = infant.spans["inflation"][0, 1]
    assert infant.physics.flow[drop + 25] / infant.physics.flow[drop + 10] == pytest.approx(np.exp(-1), rel=0.04)


def test_mandatory_inflations_keep_the_set_rate_and_time():
    inflations = simulate(1, 20, **IDEAL).spans["inflation"][:-1]
    assert np.diff(inflations[:, 0]) == pytest.approx(200, abs=1)
    assert np.diff(inflations)[:, 0] == pytest.approx(40, abs=1)


@pytest.mark.parametrize("leak", [0.2, 0.5])
def test_leak_is_about_the_share_that_does_not_come_back(leak):
    infant = simulate(1, 20, **IDEAL | {"leak": leak, "leak_variability": 0})
    (rise, drop), (following, _) = infant.spans["inflation"][:2]
    flow = infant.physics.flow
    assert 1 + flow[drop:following].clip(max=0).sum() / flow[rise:drop].sum() == pytest.approx(leak, abs=0.08)


def test_volume_guarantee_finds_the_target_unless_pmax_stops_it():
    guaranteed = IDEAL | {"volume_guarantee": 1, "volume_limit": 0, "inflating_mbar": 4, "flow_offset_l_per_min": 0}
    assert simulate(1, 30, **guaranteed).breaths.tidal_ml.iloc[-2] == pytest.approx(10, rel=0.03)
    limited = simulate(1, 30, **guaranteed | {"pmax_margin_mbar": -4})
    assert limited.breaths.tidal_ml.iloc[-2] < 7


def test_volume_control_delivers_its_volume():
    adult = simulate(1, 40, "adult", **IDEAL | {"mode": "VC", "weight_kg": 80, "inspiratory_s": 1, "hold_share": 0})
    assert adult.breaths.tidal_ml[:-1].to_numpy() == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize(
    ("mode", "kinds"),
    [("SIPPV", {"triggered"}), ("SIMV", {"triggered", "unassisted"}), ("CMV", {"backup", "unassisted"})],
)
def test_modes_answer_efforts_as_defined(mode, kinds):
    breathing = {"effort": 0.8, "breath_rate_per_min": 70, "entrainment": 0, "pause_share": 0, "weak_share": 0}
    found = simulate(2, 60, **IDEAL | breathing | {"mode": mode, "trigger_l_per_min": 0.2}).breaths.kind
    shares = found.value_counts(normalize=True)
    assert set(shares[shares > 0.15].index) == kinds


@given(st.integers(0, 10**6), st.sampled_from(["neonatal", "rare", "vigorous", "held_out", "adult", "test_lung"]))
def test_any_patient_is_stable_and_seeded(seed, cohort):
    first, second = simulate(seed, 20, cohort), simulate(seed, 20, cohort)
    np.testing.assert_array_equal(first.flow, second.flow)
    assert len(first.flow) == 2000
    assert -40 < np.nanmin(first.pressure) <= np.nanmax(first.pressure) < 120


def test_held_out_structures_are_in_no_training_cohort():
    from training.config import load_config

    held_out = load_cohort("held_out").parameters
    for part in load_config("bundled").simulated:
        parameters = load_cohort(part.cohort).with_parameters(part.parameters).parameters
        assert held_out["lung"] not in str(parameters["lung"])
        assert held_out["ventilator"] not in str(parameters["ventilator"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"wieght_kg": 1}, "Did you mean: weight_kg"),
        ({"mode": "NAVA"}, "Unknown mode 'NAVA'"),
        ({"leak": [1, 2, 3]}, "Cannot draw 'leak'"),
        ({"weight_kg": 1500}, "Give it in kg"),
        ({"inspiratory_s": 0}, "Make it positive"),
        ({"rise_s": 0}, "Make it positive"),
        ({"faults": "fire"}, "Unknown fault 'fire'"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(PvinetError, match=message):
        simulate(0, 5, **parameters)
