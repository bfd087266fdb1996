import numpy as np
import pytest
from scipy import integrate

from pvinet.errors import PvinetError
from pvinet.physiology import analyse_emg, emg_envelope, find_efforts
from pvinet.recording import Channel, Recording
from tests.physiology.signals import diaphragm_emg, onset_f1


@pytest.mark.parametrize("how", [{}, {"by": "rms"}, {"rate_hz": 500}, {"rate_hz": 1024}, {"heart_ratio": 0}], ids=str)
def test_efforts_are_found_under_a_heartbeat(how):
    truth = diaphragm_emg(len(str(how)), **how)
    efforts = find_efforts(emg_envelope(truth.raw, truth.rate_hz))
    assert onset_f1(truth.start_s, efforts["start_s"]) >= 0.95
    assert not efforts["start_s"].between(50, 62).any(), "the apnoea"
    nearest = efforts.iloc[np.abs(efforts["peak_s"].to_numpy() - truth.end_s[:, None]).argmin(axis=1)]
    assert np.median(np.abs(nearest["end_s"] - truth.end_s)) < 0.1
    assert np.corrcoef(nearest["peak"], truth.peak)[0, 1] > 0.7
    assert efforts["tonic"].median() == pytest.approx(truth.tonic, rel=0.3)


@pytest.mark.parametrize("width_s", [0.0015, 0.005])
def test_a_sharp_and_perfectly_regular_heartbeat_is_not_taken_for_hum_or_muscle(width_s):
    truth = diaphragm_emg(0, seconds=60, heart_ratio=0, apnoea=False)
    since = (np.arange(60_000) / 1000 % 0.4 - 0.2) / width_s
    raw = truth.raw + 300 * (1 - since**2) * np.exp(-(since**2) / 2)
    assert onset_f1(truth.start_s, find_efforts(emg_envelope(raw, 1000))["start_s"]) >= 0.95


def test_the_envelope_of_a_tone_is_its_rms():
    tone = 10 * np.sin(2 * np.pi * 111 * np.arange(130_000) / 1000)
    np.testing.assert_allclose(emg_envelope(tone, 1000)[50:-50], 10 / np.sqrt(2), rtol=0.01)


def test_peak_tonic_and_area_match_closed_forms():
    def burst(time_s):
        return 8 * np.sin(np.pi * time_s / 1.5) ** 8

    efforts = find_efforts(2 + burst(np.arange(3000) / 100))
    assert len(efforts) == 20
    expected = {"peak": 10, "tonic": 2, "amplitude": 8, "area": integrate.quad(burst, 0, 1.5)[0], "interval_s": 1.5}
    assert efforts.median()[list(expected)].to_dict() == pytest.approx(expected, rel=0.06)


def test_noise_alone_has_no_efforts():
    assert find_efforts(emg_envelope(np.random.default_rng(0).normal(size=300_000), 1000)).empty


def test_the_unit_does_not_matter():
    raw = diaphragm_emg(0, seconds=30).raw
    microvolts, volts = (find_efforts(emg_envelope(raw * scale, 1000)) for scale in (1, 1e-6))
    np.testing.assert_allclose(volts["start_s"], microvolts["start_s"], atol=1e-6)


def test_gaps_saturation_and_cable_tugs_are_left_unreviewed():
    truth = diaphragm_emg(1, apnoea=False)
    truth.raw[20_000:25_000] = np.nan
    truth.raw[58_000:63_000] = 5000
    truth.raw[90_000:92_000] += np.random.default_rng(0).normal(0, 400, 2000)
    recording = Recording.from_arrays([5], [0], channels={"dEMG": Channel(truth.raw, 1000, "µV")})
    tables = analyse_emg(recording).tables
    reviewed = tables["annotations"].query("label == 'reviewed'")[["start_s", "end_s"]].to_numpy()
    np.testing.assert_allclose(reviewed, [[0, 20], [25, 58], [63, 90], [92, 120]], atol=0.5)
    inside = ((truth.start_s[:, None] > reviewed[:, 0]) & (truth.end_s[:, None] < reviewed[:, 1])).any(axis=1)
    assert onset_f1(truth.start_s[inside], tables["emg"]["start_s"]) >= 0.95
    assert tables["emg"]["interval_s"].isna().sum() == 4


def test_the_report_gets_nothing_without_a_usable_channel():
    flat = Channel(np.zeros(10_000), 1000)
    for channels in ({}, {"SpO2": flat}, {"median": flat}, {"EMG": flat}, {"EMG": Channel(np.arange(999.0), 100)}):
        assert analyse_emg(Recording.from_arrays([5], [0], channels=channels)) is None
    with pytest.raises(PvinetError, match="200 samples a second"):
        emg_envelope(np.zeros(1000), 100)
