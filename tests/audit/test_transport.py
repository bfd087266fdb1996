from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.constants import g
from scipy.spatial.transform import Rotation

import pvinet
from pvinet import audit
from pvinet.audit.acceleration import acceleration_of
from pvinet.errors import PvinetError
from pvinet.io import read_log
from pvinet.recording import Channel, Signals
from tests.io import exports

RATE_HZ = 50
TIME_S = np.arange(180 * RATE_HZ) / RATE_HZ


def sine(frequency_hz, amplitude):
    """The median of its size is the amplitude over the root of two."""
    return amplitude * np.sin(2 * np.pi * frequency_hz * TIME_S)


def journey():
    """Speeding up and braking every 20 s throughout, and shaken in the second of three minutes."""
    return np.column_stack([sine(0.05, 1), 0 * TIME_S, g + sine(7.3, 2) * (TIME_S // 60 == 1)])


def signals(values, names="xyz", unit="m/s²", start_time=None):
    return Signals({name: Channel(values[:, i % 3], RATE_HZ, unit) for i, name in enumerate(names)}, start_time)


def test_vibration_and_sustained_acceleration_match_their_closed_forms():
    minutes = audit.split_acceleration(journey(), RATE_HZ)
    assert minutes["vibration_z_m_s2"].tolist() == approx([0, 2 / 2**0.5, 0], abs=0.01)
    assert minutes["sustained_x_m_s2"].tolist() == approx([1 / 2**0.5] * 3, abs=0.01)
    assert minutes[["vibration_x_m_s2", "sustained_z_m_s2"]].to_numpy().max() < 0.01


@pytest.mark.parametrize("frequency_hz", [0.25, 0.5, 1])
def test_the_split_follows_a_third_order_filter_at_half_a_hertz(frequency_hz):
    values = np.column_stack([sine(frequency_hz * 1.001, 2**0.5), 0 * TIME_S, 0 * TIME_S])
    minute = audit.split_acceleration(values, RATE_HZ).iloc[1]
    passed = 1 / (1 + (frequency_hz / 0.5) ** 6)
    assert minute[["sustained_m_s2", "vibration_m_s2"]].tolist() == approx([passed, 1 - passed], abs=0.015)


@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_the_angle_of_the_sensor_does_not_matter(angles):
    minute = audit.split_acceleration(Rotation.from_rotvec(angles).apply(journey()), RATE_HZ).iloc[1]
    assert minute[["vibration_m_s2", "sustained_m_s2"]].tolist() == approx([2 / 2**0.5, 1 / 2**0.5], abs=0.03)


def test_a_minute_that_is_mostly_missing_is_left_out():
    values = journey()
    values[70 * RATE_HZ : 110 * RATE_HZ] = np.nan
    assert audit.split_acceleration(values, RATE_HZ)["start_s"].tolist() == [0, 120]


@pytest.mark.parametrize(
    ("names", "unit", "scale"),
    [("xyz", "", 1 / g), (("AccX", "AccY", "AccZ", "GyroX", "GyroY", "GyroZ"), "mg", 1000 / g), ("XYZ", "m/s^2", 1)],
)
def test_axes_and_units_are_recognised(names, unit, scale):
    np.testing.assert_allclose(acceleration_of(signals(journey() * scale, names, unit))[0], journey())


def test_what_is_unclear_is_refused(export):
    ventilation = audit.Ventilation(read_log(export))
    for accelerometer, offset_s, message in (
        (signals(journey(), "abc"), 0, "--axes"),
        (signals(journey() - [0, 0, g], unit=""), 0, "--acceleration-unit"),
        (signals(journey(), unit="g"), 0, "neither gravity nor rest"),
        (signals(journey()), None, "--offset"),
        (signals(journey()), 7200, "2.0 h after"),
    ):
        with pytest.raises(PvinetError, match=message):
            audit.audit_transport(ventilation, accelerometer, offset_s=offset_s)


def test_the_command_aligns_by_clock(cli, export, tmp_path):
    clock = pd.Timestamp(exports.START.replace(tzinfo=None) + timedelta(seconds=240)) + pd.to_timedelta(TIME_S, "s")
    table = pd.DataFrame(
        journey() / g, clock.round("ms").rename("time"), [f"Acceleration {axis} (g)" for axis in "xyz"]
    )
    table.to_csv(tmp_path / "motion.csv", float_format="%.5f")
    done = cli("audit", export, "--no-waveforms", "--accelerometer", tmp_path / "motion.csv", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    minutes = pd.read_csv(tmp_path / "transport_minutes.csv")
    assert minutes[["start_s", "volume_ml"]].values.tolist() == [[240, 10], [300, 7], [360, (40 * 7 + 20 * 13) / 60]]
    volume = pd.read_csv(tmp_path / "transport_comparison.csv", index_col="measure").loc["volume_ml"]
    assert volume[["minute_of_most_vibration", "median_without_vibration"]].tolist() == [7, 9.5]


def test_shaken_loops_are_more_irregular():
    from training.simulator import simulate

    infant = simulate((72, 0), 180, mode="CMV", effort=0, artefacts_per_hour=0, weight_kg=2)
    shaking = np.random.default_rng(0).normal(size=18_000) * (np.arange(18_000) // 6000 == 1)
    result = pvinet.score(pvinet.Recording.from_arrays(infant.pressure + 0.2 * shaking, infant.flow), weight_kg=2)
    minutes = audit.audit_transport(audit.Ventilation(result=result), signals(journey()), offset_s=0).table
    assert minutes["loop_pairs"][1] > 1.2 * minutes["loop_pairs"][[0, 2]].max()
    assert minutes["asynchrony_index_percent"].between(0, 100).all()


def test_loops_that_lie_on_each_other_add_no_pairs():
    pressure, flow = np.array([5, 10, 15, 10]), np.array([6, 6, -6, -6])
    assert audit.loop_irregularity(np.tile(pressure, 2), np.tile(flow, 2), [0, 4], 0.1) == 4
    assert audit.loop_irregularity(np.r_[pressure, pressure + 1], np.tile(flow, 2), [0, 4], 0.1) == 8
