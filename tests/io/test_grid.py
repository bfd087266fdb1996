import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet.errors import PvinetError
from pvinet.recording import Recording
from pvinet.resampling import Resampler
from tests.io.exports import HEADER, assert_is_wave, samples, table, wave


def restamped(stamp, seconds=4):
    return table(seconds, row=lambda t, p, f: f"{stamp(t):.4f},{p},{f}")


@pytest.mark.parametrize("rate_hz", [25, 50, 62.5, 120, 125, 128, 256, 333, 512, 1000])
def test_any_rate_with_stamps_in_milliseconds(save, rate_hz):
    recording = pvinet.read(save(table(4, rate_hz, row=lambda t, p, f: f"{t:.3f},{p},{f}")))
    assert recording.details["Rate"].startswith(f"{rate_hz}")
    assert len(recording.flow) == 400
    np.testing.assert_allclose(recording.pressure[6:-6], wave(np.arange(6, 394) / 100)[0], atol=0.06)


@pytest.mark.parametrize("rate_hz", [125, 250, 1000])
def test_the_filter_keeps_oscillation_and_removes_what_would_alias(rate_hz):
    time_s = np.arange(2 * rate_hz) / rate_hz
    recording = Recording.from_arrays(np.sin(2 * np.pi * 20 * time_s), np.sin(2 * np.pi * 60 * time_s), rate_hz)
    np.testing.assert_allclose(recording.pressure[10:-10], np.sin(2 * np.pi * np.arange(10, 190) / 5), atol=0.005)
    assert np.abs(recording.flow[10:-10]).max() < 10 ** (-50 / 20)


@given(st.floats(20, 1500), st.integers(0, 10**7), st.lists(st.integers(0, 600), max_size=8))
def test_resampling_does_not_depend_on_the_pieces(rate_hz, start, cuts):
    signals = np.random.default_rng(0).normal(size=(2, 600))

    def resampled(pieces):
        resampler = Resampler(rate_hz, start)
        outputs = [*map(resampler.push, pieces), resampler.finish()]
        return np.concatenate([values for _, values in outputs if values.size], axis=1)

    np.testing.assert_array_equal(resampled(np.split(signals, sorted(cuts), axis=1)), resampled([signals]))


JITTER_S = np.random.default_rng(1).uniform(-0.006, 0.006, 400)


@pytest.mark.parametrize(
    "stamp",
    [
        pytest.param(lambda t: t + JITTER_S[round(t * 100)], id="jitter"),
        pytest.param(lambda t: t + 5 * JITTER_S[round(t * 100)], id="jitter of several samples"),
        pytest.param(lambda t: round(t * 100) // 8 * 0.08, id="bursts"),
        pytest.param(lambda t: t // 0.015625 * 0.015625, id="coarse timer"),
        pytest.param(lambda t: 2.3 if 2 < t < 2.3 else t, id="backlog"),
        pytest.param(lambda t: 3e7 if t == 2 else t, id="one wild stamp"),
        pytest.param(lambda t: -3e7 if t == 0 else t, id="wild first stamp"),
        pytest.param(lambda t: 3e7 if t == 3.99 else t, id="wild last stamp"),
    ],
)
def test_bad_stamps_leave_the_waveform_as_it_was(save, stamp):
    assert_is_wave(pvinet.read(save(restamped(stamp))), tolerance=1e-12)


def test_stamps_in_whole_seconds(save):
    assert_is_wave(pvinet.read(save(restamped(lambda t: int(t + 0.37), 20))), 20)


def test_repeated_rows_are_dropped_and_half_rows_merged(save):
    lines = table()
    time, pressure, flow = lines[300].split(",")
    lines[300:301] = [f"{time},{pressure},", f"{time},,{flow}"]
    lines[100:100] = [lines[99]]
    recording = pvinet.read(save(lines))
    assert_is_wave(recording)
    assert recording.notes == ["Rows that repeated an earlier time and were merged with it: 2."]


@pytest.mark.parametrize(("lost", "missing"), [(4, 0), (5, 5), (150, 150), (250, 250)])
def test_only_a_few_lost_samples_are_filled(save, lost, missing):
    lines = table(5)
    del lines[121 : 121 + lost]
    pressure = pvinet.read(save(lines)).pressure
    assert np.flatnonzero(np.isnan(pressure)).tolist() == list(range(120, 120 + missing))
    assert np.nanmax(np.abs(pressure - wave(np.arange(500) / 100)[0])) < 0.1


def test_a_long_gap_takes_no_samples(save):
    recording = pvinet.read(save(restamped(lambda t: t + 30 * 86_400 * (t >= 2))))
    assert [(chunk.start, len(chunk.flow)) for chunk in recording.chunks()] == [(0, 200), (259_200_200, 200)]
    assert recording.progress == 1
    with pytest.raises(PvinetError, match="chunks"):
        _ = recording.pressure


def test_a_clock_that_is_set_back_loses_no_rows(save):
    recording = pvinet.read(save(restamped(lambda t: t - 500 * (t >= 2))))
    assert np.flatnonzero(np.isnan(recording.flow)).tolist() == list(range(200, 300))
    np.testing.assert_allclose(recording.flow[300:], wave(np.arange(200, 400) / 100)[1], atol=1e-12)
    assert "Jumps back" in recording.notes[0]


def test_a_drifting_clock_is_followed(save):
    assert pvinet.read(save(restamped(lambda t: t * 1.0005, 100))).duration_s == pytest.approx(100.05, abs=0.011)


def test_shuffled_rows_are_refused(save):
    rows = np.random.default_rng(0).permutation(samples(10)).tolist()
    with pytest.raises(PvinetError, match="Sort"):
        _ = pvinet.read(save([HEADER, *(f"{t},{p},{f}" for t, p, f in rows)])).flow
