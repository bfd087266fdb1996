"""A second core changes no bit of the network's answer."""

import numpy as np
import pytest

import pvinet
from pvinet.pipeline.cnn import heads, inference
from pvinet.pipeline.cnn.model import load_model


@pytest.mark.parametrize("too_short", [False, True])
def test_two_threads_give_the_logits_and_memory_of_one(monkeypatch, too_short):
    recording, model = pvinet.read(pvinet.example_path()), load_model()
    steps = np.nan_to_num(heads.network_input(recording.pressure, recording.flow, "neonatal"))
    serial, serial_memory = inference.infer(model, steps, model.blank_memory(), 1)

    if too_short:
        monkeypatch.setattr(inference, "_WARM_UP", 5 * heads.STEPS_PER_BLOCK)
    lengths, run = [], model.run
    monkeypatch.setattr(model, "run", lambda piece, memory: lengths.append(len(piece)) or run(piece, memory))
    shared, shared_memory = inference.infer(model, steps, model.blank_memory(), 2)

    for one, other in zip(zip(*serial, strict=True), zip(*shared, strict=True), strict=True):
        assert np.array_equal(np.concatenate(one), np.concatenate(other))
    assert all(map(np.array_equal, serial_memory, shared_memory))
    # The second half is done again only if the warm-up did not suffice.
    assert (sum(lengths) > len(steps) + inference._WARM_UP) == too_short
