import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet.physiology import analyse_fot, analyse_hfov
from pvinet.physiology.fot import find_steps, mark_best, measure_fot
from pvinet.recording import Recording
from tests.physiology.signals import manoeuvre, oscillated_load


@pytest.mark.parametrize("how", [{}, {"support": "cpap"}, {"bursts": True}, {"frequency_hz": 5}], ids=str)
def test_a_manoeuvre_gives_its_best_pressure(how):
    truth = manoeuvre(len(str(how)), **how)
    steps = analyse_fot(Recording.from_arrays(truth.pressure, truth.flow)).table
    np.testing.assert_allclose(steps["pressure_mbar"], truth.steps, atol=0.2)
    # The leak, which the truth leaves out, takes a few percent off.
    np.testing.assert_allclose(steps["reactance_mbar_s_per_l"], truth.reactance, rtol=0.1)
    assert steps["limb"].tolist() == ["rising"] * 6 + ["falling"] * 5
    assert steps.loc[steps["best"] == 1, "pressure_mbar"].round().tolist() == [truth.best]


@pytest.mark.parametrize("frequency_hz", [5, 10, 15])
def test_a_known_load_under_breathing_is_within_five_percent(frequency_hz):
    load = oscillated_load(0, frequency_hz, "sine", 70, 0.4, 0.1, amplitude=4, breathing_mbar=4, seconds=20)
    (step,) = analyse_fot(Recording.from_arrays(load.pressure, load.flow)).table.itertuples()
    assert step.resistance_mbar_s_per_l == pytest.approx(70, rel=0.05)
    assert step.reactance_mbar_s_per_l == pytest.approx(load.reactance, rel=0.05)
    assert not step.best, "one pressure is no manoeuvre"


def test_disturbed_windows_and_unstable_steps_are_rejected():
    load = oscillated_load(0, 10, "sine", 70, 0.4, amplitude=4, seconds=20)
    crying = load.flow + np.random.default_rng(0).normal(0, 2, 2000) * (np.arange(2000) >= 1000)
    table = measure_fot(Recording.from_arrays(load.pressure, crying), 10)
    assert (table.loc[table["end_s"] <= 10, "rejected"] == "").all()
    assert (table.loc[table["start_s"] >= 10, "rejected"] == "disturbed").mean() > 0.9
    closing_glottis = load.flow * (1 + 0.5 * np.sin(np.arange(2000) / 60))
    steps = mark_best(find_steps(measure_fot(Recording.from_arrays(load.pressure, closing_glottis), 10)))
    assert steps[["rejected", "best"]].to_numpy().tolist() == [["unstable", 0]]


def test_hfov_is_not_taken_for_forcing():
    load = oscillated_load(0, 10, "square", 70, 0.4, amplitude=20)
    assert analyse_fot(Recording.from_arrays(load.pressure, load.flow)) is None


def test_water_in_the_circuit_is_not_taken_for_forcing():
    time_s = np.arange(6000) / 100
    phase = 2 * np.pi * np.cumsum(8 * (1 + 0.12 * np.sin(1.3 * time_s))) / 100
    assert analyse_fot(Recording.from_arrays(5 + np.sin(phase), 0.7 * np.sin(phase + 0.5))) is None


def test_real_conventional_ventilation_shows_no_oscillation(reference_data):
    files = [*sorted(reference_data.glob("servo_u/*.txt")), *sorted(reference_data.glob("bench_efforts/*.csv"))]
    files = [file for file in files if file.name != "manifest.csv" and "annotations" not in file.name]
    assert len(files) >= 6
    for recording in map(pvinet.read, files):
        assert analyse_fot(recording) is None
        assert analyse_hfov(recording) is None


@given(st.lists(st.tuples(st.integers(4, 25), st.integers(-40, -30)), min_size=1, max_size=15), st.integers(0, 3))
def test_best_is_the_lowest_pressure_with_the_highest_reactance(rows, tolerance):
    steps = mark_best(pd.DataFrame(rows, columns=["pressure_mbar", "reactance_mbar_s_per_l"]), tolerance)
    highest = max(reactance for _, reactance in rows)
    lowest = min(pressure for pressure, reactance in rows if reactance >= highest - tolerance)
    assert steps.loc[steps["best"] == 1, "pressure_mbar"].tolist() == [lowest]
