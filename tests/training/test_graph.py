"""The graphs as they are built today, whichever release exported the bundled file."""

import numpy as np
import pytest
import torch

import pvinet
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.model import Model, has_fast_int8, load_model
from training import export as exporting
from training.graph import Graph
from training.int8 import Int8Graph

needs_int8 = pytest.mark.skipif(not has_fast_int8(), reason="int8 needs a processor with AVX-512 VNNI")


@pytest.fixture(scope="module")
def network():
    return exporting.network_from(load_model()).eval()


@pytest.fixture(scope="module")
def steps():
    recording = pvinet.read(pvinet.example_path())
    return np.nan_to_num(heads.network_input(recording.pressure, recording.flow, "neonatal"))


def model_of(graph, path):
    built = graph.model()
    for key, value in exporting.describe("test").to_metadata().items():
        built.metadata_props.add(key=key, value=value)
    path.write_bytes(built.SerializeToString())
    return Model(path)


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(lambda network, _: Graph(network), id="float32"),
        pytest.param(Int8Graph, id="int8", marks=needs_int8),
        pytest.param(lambda *given: Int8Graph(*given, float_stem=True), id="float stem", marks=needs_int8),
    ],
)
def test_no_bit_depends_on_the_pieces_or_on_other_streams(build, network, steps, tmp_path):
    model = model_of(build(network, steps), tmp_path / "model.onnx")
    signals = [steps, steps[::-1].copy()]
    cuts = heads.STEPS_PER_BLOCK * np.cumsum([*[1] * 30, *range(1, 20), 319, 320, 321])
    memories, found = [model.blank_memory() for _ in signals], [[] for _ in signals]
    for pieces in zip(*(np.split(signal, cuts) for signal in signals), strict=True):
        for i, piece in enumerate(pieces):
            *logits, memories[i] = model.run(piece, memories[i])
            found[i].append(logits)
    for signal, pieces in zip(signals, found, strict=True):
        joined = map(np.concatenate, zip(*pieces, strict=True))
        assert all(map(np.array_equal, joined, model.run(signal, model.blank_memory())[:2]))


def test_the_graph_cuts_off_absurd_signals_as_the_network_does(network, steps, tmp_path):
    model, absurd = model_of(Graph(network), tmp_path / "model.onnx"), steps[:2000] * np.float32([9, 20, 1, 1])
    with torch.no_grad():
        expected = network(torch.from_numpy(absurd)[None])
    for ours, theirs in zip(model.run(absurd, model.blank_memory())[:2], expected, strict=True):
        np.testing.assert_allclose(ours, theirs[0], atol=0.01, rtol=0.001)


@needs_int8
def test_the_stem_stays_in_float32_where_that_saves_int8(network, steps, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_varied_steps", lambda: steps)
    monkeypatch.setattr(exporting, "_test_steps", lambda: steps[:4000])
    path, errors = tmp_path / "model.onnx", [np.inf]
    for _ in range(2):
        monkeypatch.setattr(exporting, "_INT8_TOLERANCE", 0.999 * errors[-1])
        exporting.export(network, exporting.describe("test"), path)
        errors.append(exporting.int8_error(path))
    assert 0 < errors[2] < errors[1]
