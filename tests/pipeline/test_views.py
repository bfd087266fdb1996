"""The logits line up with the samples, and an adult's hang little on where the file begins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.model import load_model
from pvinet.pipeline.cnn.views import Views
from training.simulator import simulate


@pytest.fixture(scope="module")
def adult():
    return simulate(3, 420, "adult", mode="SIPPV", artefacts_per_hour=0)


def logits(pressure, flow, cuts=()):
    views = Views(load_model(), "adult")
    chunks = np.split(np.array([pressure, flow]), list(cuts), axis=1)
    pieces = [piece for chunk in chunks for piece in views.push(*chunk)]
    pieces += views.push(np.empty(0), np.empty(0), last=True)
    steps, frames = (np.concatenate(output) for output in zip(*pieces, strict=True))
    return steps[: len(flow)], frames[: -(-len(flow) // heads.STEPS_PER_FRAME)]


def test_the_inflation_head_lies_on_the_true_inflations(adult):
    found, true = logits(adult.pressure, adult.flow)[0][:, heads.INFLATION] > 0, adult.physics.inflation > 0
    lags = np.arange(-20, 21)
    assert abs(lags[np.argmin([(np.roll(found, lag) != true).sum() for lag in lags])]) <= 3


def test_a_third_of_a_block_only_swaps_the_views(adult):
    whole, later = (logits(adult.pressure[cut:], adult.flow[cut:])[0] for cut in (0, 20))
    # The network has forgotten how the file began by then, and does not yet see its end.
    np.testing.assert_allclose(later[-3000:-500], whole[-3000:-500], atol=1e-3)


@settings(max_examples=15, deadline=None)
@given(st.integers(1, 30_000), st.lists(st.integers(0, 200) | st.integers(0, 30_000), max_size=6))
def test_any_cuts_give_the_same_logits_for_every_sample(adult, length, cuts):
    signals = adult.pressure[:length], adult.flow[:length]
    whole = logits(*signals)
    assert len(whole[0]) == length
    assert all(map(np.array_equal, logits(*signals, sorted(cuts)), whole))
