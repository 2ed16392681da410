from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import zoo
from tests.contract.case import Declared, case_of, posterior_of
from zoo.inference.draws import stack_chains

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")


def with_priors(family, **priors):
    case = case_of(family)
    model = replace(case.model, priors=priors)
    return model.sample(case.data(), chains=2, draws=500, seed=1, progress=False)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")
def test_the_figures_are_arvizs_for_densities_written_out_by_hand():
    posterior = with_priors("logistic", effects=zoo.Prior("Normal", mu=0, sigma=0.2))
    draws, births = posterior.idata["posterior"].to_dataset(), zoo.datasets.load("birthwt")
    baselines, effects = draws["baselines"].to_numpy(), draws["effects"].to_numpy()
    prior = stats.norm(0, 5 / np.sqrt(2)).logpdf(baselines).sum(axis=-1)
    prior += stats.norm(0, 0.2).logpdf(effects).sum(axis=(-1, -2))
    x = stats.zscore(births[["age", "lwt", "smoke"]].to_numpy(float))
    odds = np.diff(baselines) + np.diff(effects, axis=-2)[..., 0, :] @ x.T
    likelihood = stats.bernoulli.logpmf(births["low"], stats.logistic.cdf(odds)).sum(axis=-1)
    groups = {"log_prior": prior, "log_likelihood": likelihood}
    tree = xr.DataTree.from_dict(
        {"posterior": draws[["coefficients"]]}
        | {name: xr.Dataset({"all": (("chain", "draw"), v)}) for name, v in groups.items()}
    )
    for group in ("prior", "likelihood"):
        expected = az.psense(tree, group=group)["coefficients"].to_numpy().ravel()
        assert_allclose(posterior.sensitivity()[group], expected, rtol=1e-5)


def test_a_prior_at_odds_with_the_data_is_flagged():
    """The counts put alpha near 0.04, and this prior near 0.1."""
    posterior = with_priors("fish", alpha=zoo.Prior("Beta", alpha=100, beta=900))
    findings = posterior.sensitivity()["finding"]
    assert findings["alpha"] == "prior and data both pull"


def test_a_prior_that_swamps_the_data_is_said_to_decide_in_the_table_and_the_report(tmp_path):
    posterior = with_priors("logistic", effects=zoo.Prior("Normal", mu=0, sigma=0.002))
    assert set(posterior.sensitivity()["finding"][1:]) == {"the prior decides"}
    posterior.report(tmp_path / "page.html")
    assert "the prior decides" in (tmp_path / "page.html").read_text()


def test_default_priors_leave_well_measured_error_rates_to_the_data():
    rates = posterior_of("fish").sensitivity().loc[["alpha", "beta", "gamma"]]
    assert rates["prior"].max() < 0.05 < rates["likelihood"].min()
    assert set(rates["finding"]) == {""}


@pytest.mark.parametrize("family", ["fish", "karyotype"])
def test_the_likelihood_that_is_scaled_is_pymcs_where_units_do_not_sum_to_it(family):
    case = case_of(family)
    variant = next(v for v in case.variants if {"overdispersion", "bands"} & v.keys())
    options = {name: value for name, value in variant.items() if name != "data"}
    fit = replace(case.model, **options).fit(variant.get("data", case.data)(), seed=1)
    target = fit.model.sampler(fit)
    declared = Declared(target.declare())
    centre = declared.position(target.start())
    moves = np.random.default_rng(1).normal(0, 0.05, (12, len(centre)))
    _, expected, values = zip(*(declared.at(centre + move) for move in moves), strict=True)
    draws = stack_chains(target.label({n: np.array([[v[n] for v in values]]) for n in values[0]}))
    summed = target.pointwise(draws, np.arange(len(fit.data.units))).sum(axis=1)
    assert_allclose(np.diff(target.log_likelihood(draws, summed)), np.diff(expected), atol=1e-6)
    assert np.ptp(summed - expected) > 0.01
