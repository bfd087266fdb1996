"""The size of the pieces changes no bit of the network's answer, and int8 changes little."""

import numpy as np
import pytest

import pvinet
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.inference import Inference
from pvinet.pipeline.cnn.model import ARITHMETIC_VARIABLE, Model, has_fast_int8, load_model
from rulebased.labels import INTERACTIONS


def logits(steps, blocks):
    """Step and frame logits."""
    calls = map(Inference(load_model()).push, np.split(steps, heads.STEPS_PER_BLOCK * np.array(blocks, int)))
    return [np.concatenate(output) for output in zip(*(piece for call in calls for piece in call), strict=True)]


@pytest.fixture(params=["auto", "float32"])
def steps(request, monkeypatch):
    monkeypatch.setenv(ARITHMETIC_VARIABLE, request.param)
    recording = pvinet.read(pvinet.example_path())
    steps = np.nan_to_num(heads.network_input(recording.pressure, recording.flow, "neonatal"))
    return np.resize(steps, (2600 * heads.STEPS_PER_BLOCK, len(heads.INPUTS)))


def test_pieces_of_any_size_give_the_same_logits(steps):
    cuts = np.cumsum([*[1] * 350, *range(40), 319, 320, 321])
    assert all(map(np.array_equal, logits(steps, cuts), logits(steps, [])))


@pytest.mark.skipif(not has_fast_int8(), reason="int8 needs a processor with AVX-512 VNNI")
def test_int8_finds_the_breaths_and_flags_of_float32(monkeypatch):
    results = {}
    for asked in ("auto", "float32"):
        monkeypatch.setenv(ARITHMETIC_VARIABLE, asked)
        result = pvinet.score(pvinet.example_path())
        results[result.summary["arithmetic"]] = result.breaths
    narrow, exact = results["int8"], results["float32"]
    np.testing.assert_allclose(narrow.start_s, exact.start_s, atol=0.05)
    assert (narrow[list(INTERACTIONS)] == exact[list(INTERACTIONS)]).to_numpy().mean() > 0.995


@pytest.mark.skipif(not has_fast_int8(), reason="int8 needs a processor with AVX-512 VNNI")
def test_int8_follows_float32_in_a_violent_real_recording(reference_data):
    recording = pvinet.read(reference_data / "pb840_hard" / "starved_volume_control.csv")
    steps = heads.network_input(recording.pressure[:24_000], recording.flow[:24_000], "adult")
    models = (Model(load_model().path, arithmetic) for arithmetic in ("float32", "int8"))
    exact, narrow = (model.run(steps, model.blank_memory())[1] for model in models)
    assert np.sqrt(np.square(narrow - exact)[np.abs(exact) < 3].mean()) < 0.25


def test_an_unknown_arithmetic_is_refused(monkeypatch):
    monkeypatch.setenv(ARITHMETIC_VARIABLE, "double")
    with pytest.raises(pvinet.PvinetError, match="Set it to float32 or auto"):
        load_model()
