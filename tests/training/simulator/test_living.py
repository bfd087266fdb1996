"""What living lungs and real loggers add to the textbook, against closed forms and the definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet import PvinetError
from tests.training.simulator.test_physics import IDEAL
from tests.training.simulator.test_truth import CONTENT
from training.simulator import load_cohort, simulate

CLEAN = {
    **dict.fromkeys(("pressure_filter_s", "flow_filter_s", "skew_s", "repeat_share", "smoothing"), 0),
    **dict.fromkeys(("pressure_noise_mbar", "pressure_step_mbar", "flow_noise_l_per_min", "flow_step_l_per_min"), 0),
    **{"flow_offset_l_per_min": 0, "expiratory_gain": 1, "sample_rate_hz": 100},
}
QUIRKS = {"elastance_quirk": 0.4, "resistance_quirk": 0.5, "swing_quirk": 0.4, "cycle_quirk": 0.08}


def test_an_averaging_sensor_gives_the_mean_of_the_last_samples():
    infant = simulate(1, 10, **IDEAL | CLEAN | {"flow_average_s": 0.07})
    assert infant.flow[7:] == pytest.approx(np.convolve(infant.physics.flow, np.ones(8) / 8, "valid"))


def test_a_dead_band_hides_slow_flow_and_no_other():
    infant = simulate(1, 10, **IDEAL | CLEAN | {"dead_band_l_per_min": 0.4})
    size = np.abs(infant.physics.flow)
    assert not infant.flow[size < 0.2].any()
    assert infant.flow[size > 0.4] == pytest.approx(infant.physics.flow[size > 0.4])


def test_a_sensor_in_the_machine_counts_the_gas_in_the_hoses():
    infant = simulate(1, 10, **IDEAL | CLEAN | {"circuit_compliance": 0.5})
    rise, drop = infant.spans["inflation"][1]
    extra_ml = (infant.flow - infant.physics.flow)[rise - 5 : drop - 5].sum() / 6
    assert extra_ml == pytest.approx(0.5 * 1 * 10, rel=0.02)


def test_inertance_delays_the_peak_of_flow_as_in_a_series_circuit():
    infant = simulate(1, 10, **IDEAL | {"inertial_time_s": 0.03})
    rise, drop = infant.spans["inflation"][1]
    slow, fast = sorted(-np.roots([0.03, 1, 1 / 0.15]))
    # The pressure itself takes about two samples to rise.
    assert infant.physics.flow[rise:drop].argmax() - 2 == pytest.approx(
        100 * np.log(fast / slow) / (fast - slow), abs=1.5
    )


@given(st.integers(0, 10**6))
def test_quirks_change_the_breath_but_repeat_with_the_machine(seed):
    plain, quirky = (simulate(seed, 10, **IDEAL | changes) for changes in ({}, QUIRKS))
    first, second = (quirky.physics.flow[rise : rise + 190] for rise in quirky.spans["inflation"][1:3, 0])
    textbook = plain.physics.flow[plain.spans["inflation"][1, 0] :][:190]
    assert np.abs(first - second).mean() < 0.5 * np.abs(first - textbook).mean()
    assert not len(quirky.spans["effort"])


def test_starved_volume_control_stacks_below_peep_without_a_stop_of_flow():
    settings = {"mode": "VC", "demand_flow": 0, "shut_inlet": 1, "bias_flow_share": 0.2, "decelerating": 0.4}
    settings |= {"effort": 5, "strongest_mbar": 90, "effort_s": 0.6, "inspiratory_s": 0.25, "refractory_s": 0.1}
    infant = simulate(1, 20, **CONTENT | settings)
    first, second = infant.breaths.query("multiple_trigger > 0").iloc[:2].itertuples()
    between = slice(round(100 * first.pressure_drop_start_s), round(100 * second.pressure_rise_start_s))
    assert infant.physics.flow[between].min() > 0 > infant.physics.pressure[between].max()
    assert second.start_s == second.pressure_rise_start_s


def test_an_effort_that_starts_in_a_backup_inflation_and_outlasts_it_is_no_early_cycling():
    reverse = {"entrainment": 1, "entrainment_delay_s": 0.2, "mode": "CMV", "effort": 1, "effort_s": 0.4}
    breaths = simulate(1, 60, **CONTENT | reverse).breaths.query("kind == 'backup'")
    assert breaths.early_trigger.mean() > 0.8 > 0.05 > breaths.early_cycling.mean()


def test_a_late_triggers_row_ends_as_pressure_rises():
    infant = simulate(1, 20, **CONTENT | {"trigger_delay_s": 0.14})
    rows, rises = infant.spans["late_trigger"], infant.spans["inflation"][:, 0]
    rises = rises[np.searchsorted(rises, rows[:, 0])]
    assert len(rows) > 10 and (rises - rows[:, 0] >= 10).all() and (rows[:, 1] - rises <= 4).all()


def test_a_sigh_does_not_turn_unassisted_breaths_into_failed_triggers():
    weak = {"mode": "CMV", "effort": 0.4, "breath_rate_per_min": 60, "set_rate_per_min": 15, "inflating_mbar": 8}
    plain, sighing = (simulate(1, 120, **CONTENT | weak | {"sigh_inflation_share": s}).breaths for s in (0, 0.15))
    assert (sighing.kind == "unassisted").sum() == pytest.approx((plain.kind == "unassisted").sum(), rel=0.1)


def test_cohorts_can_be_joined_within_a_population():
    joined, rare, living = (load_cohort(name).parameters for name in ("rare+living", "rare", "living"))
    assert (joined["effort_s"], joined["swing_hz"]) == (rare["effort_s"], living["swing_hz"])
    with pytest.raises(PvinetError, match="another population"):
        load_cohort("rare+adult_living")
