import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from pvinet.physiology import variability


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


@pytest.mark.parametrize("seed", range(3))
def test_dfa_of_white_and_brownian_noise(seed):
    assert variability.dfa(noise(20_000, seed)) == pytest.approx(0.5, abs=0.05)
    assert variability.dfa(noise(20_000, seed).cumsum()) == pytest.approx(1.5, abs=0.07)


def test_fluctuations_match_the_mfdfa_library():
    peer = pytest.importorskip("MFDFA")
    series, orders = noise(3000) * np.exp(noise(3000, 1)), np.array([-5.0, -1, 2, 5])
    scales, ours = variability.fluctuations(series, orders)
    np.testing.assert_allclose(ours, peer.MFDFA(series, scales, order=1, q=orders)[1], rtol=1e-6)


def test_multifractal_width_of_a_binomial_cascade():
    share, ones = 0.75, np.bitwise_count(np.arange(2**15))
    cascade = share**ones * (1 - share) ** (15 - ones)
    q = np.array([-5, 5])
    strength = -(share**q * np.log2(share) + (1 - share) ** q * np.log2(1 - share)) / (share**q + (1 - share) ** q)
    assert variability.multifractal_width(cascade) == pytest.approx(strength[0] - strength[1], rel=0.1)
    assert variability.multifractal_width(noise(2**15)) < 0.15


def test_poincare_of_an_autoregressive_series():
    series = signal.lfilter([1], [1, -0.6], noise(100_000))
    sd = 1 / np.sqrt(1 - 0.6**2)
    assert variability.poincare(series) == pytest.approx((sd * np.sqrt(0.4), sd * np.sqrt(1.6), 0.5), rel=0.01)


def test_no_poincare_pair_spans_a_missing_value():
    assert variability.poincare([1, 2, 3, np.nan, 50, 51, 52])[0] == 0


@pytest.mark.parametrize("length", [2, 3])
def test_entropies_match_antropy(length, monkeypatch):
    # Uncompiled, antropy imports in a moment.
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    peer = pytest.importorskip("antropy")
    series = np.sin(np.arange(400) / 3) + 0.4 * noise(400)
    assert variability.sample_entropy(series, length) == pytest.approx(peer.sample_entropy(series, length))
    assert variability.approximate_entropy(series, length) == pytest.approx(peer.app_entropy(series, length))


def test_entropies_match_closed_forms():
    assert variability.sample_entropy(noise(12_000)) == pytest.approx(-np.log(special.erf(0.1)), abs=0.02)
    assert variability.shannon_entropy(np.arange(1600)) == pytest.approx(4)
    coin = noise(20_000) > 0
    assert variability.shannon_entropy(coin) == pytest.approx(1, abs=0.001)
    assert variability.approximate_entropy(coin) == pytest.approx(np.log(2), abs=0.005)


@given(st.lists(st.sampled_from([0, 0, 0, 1, 2.5, -7, np.nan, np.inf]), max_size=300))
def test_any_series_gives_numbers_or_nan(values):
    figures = variability.measure_variability(values)
    assert figures["count"] == np.isfinite(values).sum()
    assert not np.isinf(list(figures.values())).any()


@pytest.mark.parametrize("values", [np.ones(500), np.arange(500) == 250, np.arange(500) * 0.1, np.arange(500) % 2])
def test_degenerate_series_raise_no_warning(values):
    assert variability.measure_variability(values)["sample_entropy"] < 0.01
