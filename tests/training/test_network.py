"""The network's shortcuts against the plain way, and its memory."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from pvinet.pipeline.cnn import heads
from training import targets
from training.batches import collate
from training.loss import predict, unsteadiness
from training.network import Network, Residual
from training.simulator import simulate
from training.simulator.writing import LABELS
from training.variation import twinned
from training.waking import wake


@settings(max_examples=20)
@given(st.sampled_from([(1, 1), (2, 0), (4, 3), (16, 0)]), st.integers(4, 40))
def test_the_fused_layer_has_the_values_and_gradients_of_a_convolution(shape, rows):
    torch.manual_seed(rows)
    (dilation, ahead), layer = shape, Residual(5, *shape).double()
    x, weights = torch.randn(2, rows, 5, dtype=torch.double, requires_grad=True), list(layer.parameters())
    past = torch.nn.functional.pad(x, (0, 0, 2 * dilation, 0))
    kernel = layer.convolution.weight.view(5, 3, 5).transpose(1, 2)
    hidden = torch.nn.functional.conv1d(past.mT, kernel, layer.convolution.bias, dilation=dilation).mT
    plain, fused = past.roll(ahead, 1)[:, 2 * dilation :] + layer.mix(hidden.relu()), layer(x)
    torch.testing.assert_close(fused, plain)
    torch.testing.assert_close(*(torch.autograd.grad(y.square().sum(), [x, *weights]) for y in (fused, plain)))


@pytest.mark.parametrize(("ago_s", "remembered"), [(60, True), (112, False)])
def test_the_network_remembers_a_minute_and_then_forgets(ago_s, remembered):
    torch.manual_seed(0)
    infant, network = simulate(1, 120, artefacts_per_hour=0), Network(8)
    steps = torch.from_numpy(heads.network_input(infant.pressure, infant.flow, "neonatal")).repeat(2, 1, 1)
    steps[1, : -100 * ago_s, 1] *= 2
    with torch.no_grad():
        last = network(steps)[1][:, -1]
    assert ((last[0] - last[1]).abs().max() > 1e-5) == remembered


@pytest.fixture
def batch():
    infants = (simulate(seed, 10, artefacts_per_hour=0) for seed in range(4))
    return collate([targets.encode(s.pressure, s.flow, "neonatal", s.spans, set(LABELS)) for s in infants])


def test_a_twin_starts_later_with_its_labels(batch):
    twins = twinned(batch, 5)
    np.testing.assert_array_equal(twins["input"][2:, :900], batch["input"][:2, 5:905])
    np.testing.assert_array_equal(twins["step"][2:, :900], batch["step"][:2, 5:905])
    np.testing.assert_array_equal(twins["cycle"][2:, :180], batch["cycle"][:2, 1:181])


def test_only_a_shift_makes_twins_unsteady(batch):
    torch.manual_seed(0)
    network = Network(8)
    same, shifted = (unsteadiness(predict(network, twins), twins) for twins in (twinned(batch, 0), twinned(batch, 2)))
    assert same < shifted / 5


def test_a_woken_layer_changes_no_answer_and_learns_again(batch):
    torch.manual_seed(0)
    network = Network(8)
    for layer in (*network.early, *network.slow, *network.late):
        layer.convolution.bias.data += 1
    silent = network.slow[2]
    silent.convolution.bias.data -= 50

    def answers_and_units_that_learn():
        frames = network(batch["input"])[1]
        return frames, int(torch.autograd.grad(frames.sum(), silent.mix.weight)[0].any(0).sum())

    before, learning = answers_and_units_that_learn()
    assert learning == 0
    wake(network, batch["input"])
    after, learning = answers_and_units_that_learn()
    assert learning == 8
    torch.testing.assert_close(after, before)
