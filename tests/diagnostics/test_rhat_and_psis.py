"""R-hat, effective sizes and Pareto smoothing, against ArviZ and closed forms."""

import arviz as az
import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from scipy.special import log_softmax

from tests.contract.case import posterior_of
from zoo.diagnostics.rhat import rhat_and_ess
from zoo.numerics.psis import good_k, pareto_k, psis

SEEDS = st.integers(0, 2**16)


def autoregressive(rho, shape, seed):
    return signal.lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x + np.arange(len(x))[:, None],
        lambda x: np.exp(x * (1 + np.arange(len(x)))[:, None] / 9),
        np.round,
    ],
    ids=["alike", "apart", "unequally wide", "tied"],
)
@given(SEEDS, st.floats(-0.8, 0.99), st.integers(2, 5), st.integers(30, 400))
def test_rhat_and_effective_sizes_are_arvizs(change, seed, rho, chains, length):
    draws = change(autoregressive(rho, (chains, length), seed))
    expected = [
        array_stats.rhat(draws),
        array_stats.ess(draws, method="bulk"),
        array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
    ]
    found = rhat_and_ess(draws[None])
    assert_allclose(np.ravel([found.rhat, found.bulk, found.tail]), expected, rtol=1e-8)


@pytest.mark.parametrize("rho", [-0.3, 0, 0.8])
def test_an_autoregression_has_its_known_effective_size(rho):
    found = rhat_and_ess(autoregressive(rho, (40, 4, 2000), 1))
    assert found.bulk.mean() == pytest.approx(8000 * (1 - rho) / (1 + rho), rel=0.04)


def test_one_chain_that_drifts_is_caught_by_its_halves():
    steady = autoregressive(0, (200, 1, 1000), 1)
    assert np.quantile(rhat_and_ess(steady).rhat, 0.95) < 1.01
    assert rhat_and_ess(steady + np.linspace(0, 1, 1000)).rhat.min() > 1.01


@given(SEEDS, st.floats(0.1, 5), st.integers(50, 3000), st.floats(-1e4, 1e4))
def test_smoothed_weights_and_k_are_arvizs_at_any_level(seed, spread, draws, level):
    ratios = np.random.default_rng(seed).normal(0, spread, (3, draws))
    expected, k = array_stats.psislw(-ratios)  # it takes log-likelihoods
    found, own_k = psis(ratios + level)
    assert_allclose(log_softmax(found, axis=1), expected, atol=1e-7)
    assert_allclose([own_k, pareto_k(ratios + level)], [k, k], atol=1e-7)


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_k_is_the_shape_of_a_pareto_tail(shape):
    ratios = stats.genpareto(shape).rvs((100, 20_000), random_state=1)
    assert pareto_k(np.log(ratios)).mean() == pytest.approx(shape, abs=0.025)


def test_equal_ratios_have_no_tail_and_impossible_draws_no_weight():
    ratios = np.vstack([np.zeros(400), np.random.default_rng(1).normal(size=400)])
    ratios[1, :100] = -np.inf
    weights, k = psis(ratios)
    assert k[0] == np.ptp(weights[0]) == 0
    assert np.array_equal(np.isfinite(weights), np.isfinite(ratios))


def test_the_verdict_of_a_real_run_has_arvizs_figures():
    posterior = posterior_of("logistic")
    found, summary = posterior.diagnostics, az.summary(posterior.idata, round_to="none")
    tail = az.ess(posterior.idata, method="tail", prob=(0.05, 0.95)).dataset
    assert_allclose(
        [found.max_rhat, found.min_ess_bulk, found.min_ess_tail, found.max_pareto_k],
        [
            summary["r_hat"].max(),
            summary["ess_bulk"].min(),
            min(float(sizes.min()) for sizes in tail.values()),
            posterior.loo.pareto_k.max(),
        ],
    )
    assert good_k(posterior.loo.n_samples) == posterior.loo.good_k
