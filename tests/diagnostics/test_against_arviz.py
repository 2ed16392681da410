"""The verdict's figures are ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import log_softmax

from zoo.diagnostics.convergence import influence_of
from zoo.diagnostics.loo import leave_one_out
from zoo.diagnostics.rhat import rhat_and_ess
from zoo.numerics.psis import psis


@given(st.integers(2, 4), st.integers(30, 301), st.floats(-0.9, 0.995), st.booleans())
def test_rhat_and_effective_sizes_are_arvizs(chains, n, memory, ties):
    draws = lfilter([1], [1, -memory], np.random.default_rng(n).standard_t(4, (3, chains, n)))
    draws = draws.round(1) if ties else draws
    found, labelled = rhat_and_ess(draws), xr.DataArray(draws, dims=("x", "chain", "draw"))
    np.testing.assert_allclose(found.rhat, az.rhat(labelled))
    np.testing.assert_allclose(found.bulk, az.ess(labelled, method="bulk"))
    np.testing.assert_allclose(found.tail, az.ess(labelled, method="tail", prob=(0.05, 0.95)))


@pytest.mark.parametrize("n", [40, 1000])
def test_pareto_k_and_smoothed_weights_are_arvizs(n):
    values = -np.random.default_rng(n).chisquare(2, (2, n, 40)) * np.linspace(0.01, 0.7, 40)
    group = xr.Dataset({"observed": (("chain", "draw", "case"), values)}, {"case": range(40)})
    idata = xr.DataTree.from_dict({"log_likelihood": group})
    found, expected = influence_of(idata), leave_one_out(idata)
    np.testing.assert_allclose(found.pareto_k, expected.pareto_k, atol=1e-8)
    assert found.good_k == pytest.approx(expected.good_k)
    weights = group["observed"].azstats.psislw(r_eff=1)[0].transpose("case", "chain", "draw")
    ours = log_softmax(psis(-values.reshape(-1, 40).T)[0], axis=1)
    np.testing.assert_allclose(ours, weights.to_numpy().reshape(40, -1), atol=1e-8)
