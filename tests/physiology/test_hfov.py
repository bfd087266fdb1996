import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet.errors import PvinetError
from pvinet.physiology import analyse_hfov
from pvinet.physiology.hfov import measure_hfov
from pvinet.physiology.impedance import fit_oscillation
from pvinet.recording import Chunk, Recording
from pvinet.ventilator_log import VentilatorLog
from tests.physiology.signals import SHAPES, manoeuvre, oscillated_load


def measured(load):
    return measure_hfov(Recording.from_arrays(load.pressure, load.flow))


@pytest.mark.parametrize("inertance", [0, 0.1])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("frequency_hz", [5, 7, 10, 12, 15])
def test_every_window_of_a_known_load_is_within_five_percent(frequency_hz, shape, inertance):
    load = oscillated_load(frequency_hz, frequency_hz, shape, 70, 0.4, inertance, breathing_mbar=3)
    table, _ = measured(load)
    assert len(table) == 5
    np.testing.assert_allclose(table["resistance_mbar_s_per_l"], load.resistance, rtol=0.05)
    np.testing.assert_allclose(table["reactance_mbar_s_per_l"], load.reactance, rtol=0.05)
    np.testing.assert_allclose(table["vthf_ml"], load.volume_ml, rtol=0.05)
    np.testing.assert_allclose(table["dco2_ml2_per_s"], frequency_hz * load.volume_ml**2, rtol=0.1)
    np.testing.assert_allclose(table["amplitude_mbar"], load.amplitude, rtol=0.08)
    np.testing.assert_allclose(table["frequency_hz"], frequency_hz, atol=0.02)
    np.testing.assert_allclose(table["mean_pressure_mbar"], 10, atol=0.3)


@given(st.floats(5, 20), st.floats(20, 300), st.floats(-200, 50), st.floats(0, 6.3))
def test_a_clean_sine_gives_its_closed_form(frequency_hz, resistance, reactance, phase):
    flow = 0.1 * np.exp(1j * (2 * np.pi * frequency_hz * np.arange(200) / 100 + phase))
    fit = fit_oscillation(12 + (flow * complex(resistance, reactance)).real, 60 * flow.real + 0.3)
    assert fit.impedance_mbar_s_per_l[0] == pytest.approx(complex(resistance, reactance), rel=2e-3)
    assert fit.volume_ml[0] == pytest.approx(100 / (np.pi * frequency_hz), rel=2e-3)


def test_a_leak_is_measured_as_the_parallel_path_that_it_is():
    load = oscillated_load(0, 10, "sine", 70, 0.4, leak_resistance=1000)
    table, _ = measured(load)
    both = 1 / (1 / complex(70, load.reactance) + 1 / 1000)
    np.testing.assert_allclose(
        table[["resistance_mbar_s_per_l", "reactance_mbar_s_per_l"]] / [both.real, both.imag], 1, rtol=0.02
    )


def test_rc_and_ric_fits():
    rc = measured(oscillated_load(0, 12, "sine", 70, 0.4))[1].iloc[0]
    assert rc["rc_compliance_ml_per_mbar"] == pytest.approx(0.4, rel=0.02)
    assert rc.filter(like="ric_").isna().all(), "a sine cannot separate inertance from compliance"
    ric = measured(oscillated_load(0, 12, "square 1:2", 70, 0.4, 0.15))[1].iloc[0]
    found = ric[["ric_resistance_mbar_s_per_l", "ric_inertance_mbar_s2_per_l", "ric_compliance_ml_per_mbar"]]
    np.testing.assert_allclose(found, [70, 0.15, 0.4], rtol=0.05)
    assert ric["rc_compliance_ml_per_mbar"] > 0.5


def test_only_the_oscillating_part_is_measured_whatever_the_chunks():
    conventional, load = manoeuvre(0, step_s=2), oscillated_load(0, 10, "square", 70, 0.4, seconds=20)
    pressure, flow = (
        np.concatenate([getattr(conventional, name), getattr(load, name)]) for name in ("pressure", "flow")
    )
    flow[3050] = np.nan
    whole = Recording.from_arrays(pressure, flow)
    pieces = [Chunk(at, pressure[at : at + 77], flow[at : at + 77]) for at in range(0, len(flow), 77)]
    table = measure_hfov(whole)[0]
    strong = table[table["amplitude_mbar"] > 10]
    assert strong["start_s"].tolist() == [22, 24, 26, 28, 32, 34, 36, 38, 40]
    assert len(table) == len(strong), "forcing on top of inflations is not HFOV"
    pd.testing.assert_frame_equal(measure_hfov(Recording(lambda tally: iter(pieces), name="", format=""))[0], table)
    assert measure_hfov(whole, spans=[(33, 39), (23.5, 26)])[0]["start_s"].tolist() == [24, 34, 36]
    assert analyse_hfov(whole, spans=[]) is None


def test_a_dead_flow_sensor_gives_no_impedance():
    load = oscillated_load(0, 10, "sine", 70, 0.4)
    for flow in (np.zeros(1000), np.random.default_rng(0).normal(0, 0.05, 1000)):
        analysis = analyse_hfov(Recording.from_arrays(load.pressure, flow))
        assert analysis.table["resistance_mbar_s_per_l"].isna().all()
        assert "Check the flow sensor" in analysis.findings[1]


def test_volume_against_target_and_time_at_the_limit():
    parts = [oscillated_load(0, 10, "square", 70, 0.4, amplitude=amplitude) for amplitude in (15, 25, 25)]
    settings = pd.DataFrame({"time_s": [-5], "vt_hf_target_ml": [parts[0].volume_ml], "amplitude_max_mbar": [25]})
    modes = pd.DataFrame({"time_s": [-5, 20], "mode": "HFOV", "volume_guarantee": [True, False]})
    empty = pd.DataFrame({"time_s": []})
    log = VentilatorLog("Dräger", None, empty, settings, modes, empty, empty)
    signals = (np.concatenate([getattr(part, name) for part in parts]) for name in ("pressure", "flow"))
    analysis = analyse_hfov(Recording.from_arrays(*signals, log=log), weight_kg=0.5)
    table = analysis.table
    np.testing.assert_allclose(table["vthf_percent_of_target"], np.repeat([100, 167, np.nan], 5), rtol=0.05)
    np.testing.assert_equal(table["at_amplitude_limit"].to_numpy(), np.repeat([0, 1, np.nan], 5))
    np.testing.assert_allclose(table["dco2_ml2_per_s_per_kg2"], 4 * table["dco2_ml2_per_s"])
    assert any("limit for 0.2 min, 50%" in finding for finding in analysis.findings)


def test_incomplete_windows_are_refused():
    with pytest.raises(PvinetError, match="missing samples"):
        fit_oscillation(np.full(100, np.nan), np.zeros(100))
    with pytest.raises(PvinetError, match="equally long"):
        fit_oscillation(np.zeros(100), np.zeros(99))
