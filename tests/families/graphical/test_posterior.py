"""The posterior, against routes to it that share none of its code."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import zoo
from tests.contract.case import Declared, posterior_of
from tests.contract.graphical import CASE, simulated
from zoo.families.graphical import variables

MICE = zoo.ConditionalGaussian(model="A/AX,AY,Z/XY,Z")
IRIS = zoo.ConditionalGaussian(model="I/IW,IX,IY,IZ/IWX,IXZ,IWY,IYZ", log=True)


def iris():
    return zoo.datasets.load("iris").set_axis(list("WXYZI"), axis=1)


@cache
def published(name):
    model, data = {"mice": (MICE, zoo.datasets.load("mice")), "iris": (IRIS, iris())}[name]
    return model.sample(data, seed=1, progress=False)


@pytest.mark.parametrize("name", ["mice", "iris"])
def test_the_selected_model_passes_the_verdict(name):
    assert published(name).diagnostics.passed, published(name).verdict


def test_the_iris_that_sways_the_posterior_most_is_the_setosa_of_highest_leverage():
    """By the variance of its log-likelihood: Pareto k is too noisy to rank cases by."""
    setosa = stats.zscore(np.log(iris().iloc[:50, :4].to_numpy()))
    leverages = np.vecdot(setosa, np.linalg.pinv(setosa).T)
    sway = published("iris").idata["log_likelihood"]["observed"].var(["chain", "draw"])
    assert sway.to_numpy().argmax() == leverages.argmax()


def test_an_outlier_is_named_and_gets_the_predictive_density_found_by_quadrature():
    x = stats.zscore([*stats.norm.ppf(np.linspace(0.02, 0.98, 30)), 8])
    priors = {
        "linear": zoo.Prior("Normal", mu=0, sigma=1),
        "pivot": zoo.Prior("LogNormal", mu=-1, sigma=1),
    }
    model = zoo.ConditionalGaussian(priors=priors)
    posterior = model.sample(pd.DataFrame({"X": x}), seed=1, progress=False)

    beta, log_pivot = np.meshgrid(np.linspace(-5, 5, 201), np.linspace(-3, 4, 201))
    variance = np.exp(-log_pivot)
    *others, outlier = stats.norm.logpdf(x[:, None, None], beta * variance, variance**0.5)
    weights = softmax(stats.norm.logpdf(beta) + stats.norm.logpdf(log_pivot, -1) + sum(others))
    exact = np.log(np.sum(weights * np.exp(outlier)))
    assert posterior.loo.elpd_i[30].item() == pytest.approx(exact, abs=0.4)
    assert posterior.loo.elpd == pytest.approx(posterior.loo.elpd_i.sum().item())
    assert "after moment matching for 1 influential case (30)" in posterior.verdict


def test_every_draw_is_positive_definite_and_keeps_the_graphs_zeros():
    covariances = published("iris").idata["posterior"]["covariances"]
    assert np.linalg.eigvalsh(covariances).min() > 0
    concentrations = covariances.copy(data=np.linalg.inv(covariances))
    for one, other in ["WZ", "XY"]:
        assert abs(concentrations.sel(variable=one, other_variable=other)).max() < 1e-8
    assert covariances["cell"].values.tolist() == ["I=setosa", "I=versicolor", "I=virginica"]


def test_a_small_sample_has_the_posterior_found_by_weighting_prior_draws():
    """Two cells and one variable, with so few cases that the priors and the lift matter."""
    data = pd.DataFrame({"A": list("aaabbb"), "X": [-1.5, 0.2, 0.9, -0.6, 1.6, -0.6]})
    data["X"] = stats.zscore(data["X"])
    priors = dict.fromkeys(["discrete", "linear", "quadratic"], zoo.Prior("Normal", mu=0, sigma=1))
    priors["pivot"] = zoo.Prior("LogNormal", mu=-1, sigma=1)
    posterior = zoo.ConditionalGaussian(priors=priors).sample(data, seed=1, progress=False)

    alpha, beta, shift, spread, log_pivot = np.random.default_rng(0).normal(size=(5, 400_000, 1))
    sign, cell = np.array([-1, 1]), np.repeat([0, 1], 3)
    variances = 1 / (np.exp(log_pivot - 1) + abs(spread) + sign * spread)
    means = (beta + sign * shift) * variances
    shares = softmax(sign * alpha + (means**2 / variances + np.log(variances)) / 2, axis=1)
    densities = stats.norm.pdf(data["X"].to_numpy(), means[:, cell], variances[:, cell] ** 0.5)
    weights = (shares[:, cell] * densities).prod(axis=1)
    for found, expected in [
        (posterior.draws_of("probabilities"), shares),
        (posterior.draws_of("means")[..., 0], means),
        (np.log(posterior.draws_of("covariances")[..., 0, 0]), np.log(variances)),
    ]:
        mean = np.average(expected, axis=0, weights=weights)
        sd = np.average((expected - mean) ** 2, axis=0, weights=weights) ** 0.5
        np.testing.assert_allclose((found.mean(axis=0) - mean) / sd, 0, atol=0.1)
        np.testing.assert_allclose(found.std(axis=0), sd, rtol=0.1)


def test_a_large_sample_has_the_textbook_standard_errors():
    data = simulated(3000)[["A", "X", "Y"]]
    posterior = zoo.ConditionalGaussian().sample(data, seed=1, progress=False)
    groups = data.groupby("A")
    n, variances = groups.size().to_numpy()[:, None], groups.var().to_numpy()
    errors = {name: posterior.draws_of(name).std(axis=0) for name in posterior.main_variables()}
    np.testing.assert_allclose(errors["probabilities"], np.sqrt(n.prod() / 3000**3), rtol=0.06)
    np.testing.assert_allclose(errors["means"], np.sqrt(variances / n), rtol=0.06)
    of_variances = errors["covariances"].diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(of_variances, variances * np.sqrt(2 / n), rtol=0.06)


def test_the_log_jacobian_is_that_of_the_samplers_coordinates():
    fit = posterior_of("graphical").fit
    density = fit.model.sampler(fit).density()
    size = len(density.start)
    position = density.start + np.random.default_rng(0).normal(0, 1, size)
    ahead, behind = (
        np.array([density.declared(position + step)[0] for step in sign * 1e-6 * np.eye(size)])
        for sign in (1, -1)
    )
    expected = np.linalg.slogdet((ahead - behind) / 2e-6)[1]
    assert density.declared(position)[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (IRIS, iris),
        (zoo.ConditionalGaussian(model="AB"), simulated),
        (zoo.ConditionalGaussian(model="//XY,YZ"), simulated),
    ],
    ids=["iris", "log-linear", "Gaussian"],
)
def test_draws_from_the_prior_are_valid_cases(model, data):
    import pymc as pm

    declared = Declared(model.pymc(data()))
    cases = pm.draw(declared.model["cases"], 20, random_seed=1, mode=declared.mode)
    assert cases.shape[1] == len(data())
    assert np.isfinite(cases).all()


def test_pymc_simulates_cases_with_the_samples_moments():
    import pymc as pm

    data = simulated(5000)[["A", "X", "Y"]]
    model = zoo.ConditionalGaussian()
    fixed = pm.do(model.pymc(data), model.sampler(model.fit(data)).start())
    cases = pm.draw(fixed["cases"], 10, random_seed=1, mode=Declared(model.pymc(data)).mode)
    drawn = pd.DataFrame(np.concatenate(cases), columns=data.columns).groupby("A")
    np.testing.assert_allclose(drawn.mean(), data.groupby("A").mean(), atol=0.04)
    np.testing.assert_allclose(drawn.cov(), data.groupby("A").cov(), atol=0.06)


@pytest.mark.parametrize("formula", ["AB", "//XY,YZ"])
def test_models_of_one_kind_of_variable_converge(formula):
    posterior = zoo.ConditionalGaussian(model=formula).sample(simulated(), seed=1, progress=False)
    assert posterior.diagnostics.passed, posterior.verdict


def test_selection_and_cells_left_out_of_the_draws_are_declared(monkeypatch):
    monkeypatch.setattr(variables, "MOST_MOMENTS", 20)
    posterior = replace(CASE.model, select="bic").sample(simulated(), seed=1, progress=False)
    cautions = " ".join(posterior.cautions())
    assert "of the selected formula" in cautions
    assert "only the first 2 cells" in cautions
    np.testing.assert_allclose(
        posterior.parameters["means"], posterior.fit.parameters["means"], atol=0.05
    )


def test_pymcs_gradient_is_right_where_the_cells_pivots_tie():
    import pytensor

    declared = Declared(MICE.pymc(zoo.datasets.load("mice")))
    model, point = declared.model, MICE.sampler(published("mice").fit).start()
    position = declared.position(point) + 0.1
    parts = np.split(position, np.cumsum([part.size for part in point.values()])[:-1])
    gradient = pytensor.function(model.value_vars, model.dlogp(), mode=declared.mode)(*parts)
    slopes = [
        (declared.at(position + step)[0] - declared.at(position - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(position))
    ]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)
