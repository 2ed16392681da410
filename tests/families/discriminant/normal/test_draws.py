"""Intervals that allow for what a structure learns besides means and matrices."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import zoo
from tests.contract.case import Declared
from zoo.families.discriminant.normal.structures import STRUCTURES
from zoo.inference import forward

NEW = pd.DataFrame([[0, 0, 0], [1, 1, -1], [2.5, 0, 1]], columns=list("xyz"))


def cases(sizes, spreads, seed=1):
    kind = np.repeat(np.arange(len(sizes)), sizes)
    x = np.random.default_rng(seed).standard_normal((len(kind), 3)).cumsum(axis=1)
    x = x * np.take(spreads, kind)[:, None] + kind[:, None] * [1.5, 0, 0]
    return pd.DataFrame(x, columns=list("xyz")).assign(kind=kind)


@pytest.mark.parametrize("covariance", ["proportional", "proportional-diagonal"])
@pytest.mark.parametrize("sizes", [(4, 5), (30, 6)])
def test_the_drawn_factor_has_the_marginal_posterior_found_on_a_grid(covariance, sizes):
    data, df = cases(sizes, [1, 2]), np.subtract(sizes, 1)
    first, second = data.groupby("kind").cov().to_numpy().reshape(2, 3, 3) * df[:, None, None]
    logs = np.linspace(-10, 12, 4401)
    pooled = first + second * np.exp(-logs)[:, None, None]
    pooled *= np.eye(3) if covariance == "proportional-diagonal" else 1
    weights = softmax(
        -(df.sum() * np.linalg.slogdet(pooled)[1] + 3 * df[1] * logs) / 2 - logs**2 / 18
    )

    fit = zoo.Discriminant(target="kind", covariance=covariance).fit(data, seed=1)
    scale = fit.normal_draws.scale
    drawn = np.log(scale[:, 1] / scale[:, 0])
    assert stats.kstest(drawn, lambda x: np.interp(x, logs, weights.cumsum())).pvalue > 0.01


def test_a_factor_is_drawn_within_its_own_group():
    """A group's draws cannot depend on the other group's cases."""
    data, groups = cases((6, 8, 20, 5), [1, 2, 5, 1]), {0: "a", 1: "a", 2: "b", 3: "b"}
    within = zoo.Discriminant(target="kind", covariance="proportional-within-groups", groups=groups)
    alone = zoo.Discriminant(target="kind", covariance="proportional")
    both = within.fit(data, seed=1).normal_draws.scale
    one = alone.fit(data[data["kind"] > 1], seed=2).normal_draws.scale
    assert stats.ks_2samp(both[:, 3] / both[:, 2], one[:, 1] / one[:, 0]).pvalue > 0.01


@cache
def sampled(covariance, grouped=False):
    groups = {0: "a", 1: "a", 2: "b", 3: "b"} if grouped else None
    model = zoo.Discriminant(target="kind", covariance=covariance, groups=groups)
    data = cases((7, 5, 6, 9), [1, 2, 1, 0.7])
    with warnings.catch_warnings(action="ignore", category=zoo.ConvergenceWarning):
        return model.sample(data, draws=30, chains=40, seed=1, progress=False)


def coverage(result):
    return next(check for check in result.assessment.checks if check.name == "interval coverage")


def correlated(n, p, correlations, rng):
    lags = np.abs(np.subtract.outer(range(p), range(p)))
    laws = [stats.multivariate_normal(np.zeros(p), r**lags) for r in correlations]
    x = pd.DataFrame(np.vstack([law.rvs(n, rng) for law in laws])).add_prefix("x")
    return x.assign(kind=np.repeat(["a", "b"], n)), laws[0].logpdf(x) - laws[1].logpdf(x)


@pytest.mark.parametrize(
    "options", [("hierarchical", False), ("hierarchical", True), ("proportional", False)], ids=str
)
def test_the_score_of_pymcs_density_has_mean_zero_under_the_gibbs_draws(options):
    posterior = sampled(*options)
    declared, draws = Declared(posterior.model.pymc(posterior.fit.data)), posterior.idata.posterior
    model, chains = declared.model, range(draws.sizes["chain"])
    score = pytensor.function(model.value_vars, model.dlogp(), mode=declared.mode)
    transformed = [
        move.forward(np.asarray(draws[v.name]), *v.owner.inputs).eval(mode=declared.mode)
        if (move := model.rvs_to_transforms[v])
        else np.asarray(draws[v.name])
        for v in model.free_RVs
    ]
    scores = [[score(*(v[c, s] for v in transformed)) for s in range(0, 30, 6)] for c in chains]
    by_chain = np.mean(scores, axis=1)
    assert posterior.sampler_name == "Gibbs"
    np.testing.assert_array_less(np.abs(by_chain.mean(axis=0)) / stats.sem(by_chain), 4)


@pytest.mark.parametrize("covariance", ["hierarchical", "proportional"])
def test_a_posteriors_intervals_are_quantiles_of_its_declared_means_and_covariances(covariance):
    posterior = sampled(covariance)
    model, draws = posterior.model.pymc(posterior.fit.data), posterior.idata.posterior.to_dataset()
    covariances = forward.given(model, [model["covariances"]], draws, 1)["covariances"].to_numpy()
    pairs = zip(posterior.draws_of("means"), np.concatenate(covariances), strict=True)
    logs = np.array(
        [[stats.multivariate_normal(m[c], s[c]).logpdf(NEW) for c in range(4)] for m, s in pairs]
    )
    logs += np.log(posterior.class_priors)[:, None]
    found, rows = posterior.predict(NEW), np.arange(3)
    event, against = (found[end].astype(int) for end in ("event", "against"))
    expected = np.quantile(logs[:, event, rows] - logs[:, against, rows], [0.025, 0.975], axis=0)
    np.testing.assert_allclose(found[["lower", "upper"]].T, expected, rtol=1e-7)
    shares = np.quantile(softmax(logs, axis=1)[:, 0], 0.975, axis=0)
    np.testing.assert_allclose(posterior.probability_intervals(NEW)["upper_0"], shares, rtol=1e-7)
    averaged = softmax(logsumexp(logs, axis=0), axis=0).T
    np.testing.assert_allclose(posterior.probabilities(NEW), averaged, atol=0.04)


@pytest.mark.parametrize("interval", ["posterior", "moments"])
def test_a_hierarchical_fit_has_the_intervals_of_the_posterior(interval):
    posterior = sampled("hierarchical")
    fit = replace(posterior.model, interval=interval, pair=(0, 1)).fit(posterior.fit.data, seed=2)
    expected = type(posterior)(fit, posterior.idata).predict(NEW)
    ends, width = ["lower", "upper"], expected["upper"] - expected["lower"]
    gaps = (fit.predict(NEW)[ends] - expected[ends]).div(width, axis=0)
    np.testing.assert_allclose(gaps, 0, atol=0.12)


@pytest.mark.parametrize("correlations", [(0.5, 0.5), (0.7, -0.2)])
def test_a_hierarchys_intervals_cover_with_ten_cases_for_each_feature(correlations):
    rng, hits = np.random.default_rng(1), []
    model = zoo.Discriminant(target="kind", covariance="hierarchical")
    for _ in range(10):
        fit = model.fit(correlated(40, 4, correlations, rng)[0], seed=1)
        new, truth = correlated(30, 4, correlations, rng)
        found = fit.predict(new)
        hits.append((found["lower"] < truth) & (truth < found["upper"]))
    assert np.mean(hits) > 0.9
    assert coverage(fit).status == "pass"


def test_the_assessment_doubts_the_intervals_of_unlike_classes_with_fewer_cases_than_features():
    data, _ = correlated(15, 30, (0.7, -0.2), np.random.default_rng(1))
    fit = zoo.Discriminant(target="kind", covariance="hierarchical").fit(data, seed=1)
    assert coverage(fit).status != "pass"


@pytest.mark.parametrize(("n", "status"), [(10, "caution"), (50, "pass")])
def test_the_assessment_doubts_profile_intervals_of_small_classes(n, status):
    fit = zoo.Discriminant(target="kind", interval="profile").fit(cases((n, n), [1, 1]))
    assert coverage(fit).status == status


def test_with_too_many_features_to_sample_a_fit_says_that_it_holds_the_shrinkage():
    data, _ = correlated(10, 170, (0.5, 0.5), np.random.default_rng(1))
    fit = zoo.Discriminant(target="kind", covariance="hierarchical").fit(data, seed=1)
    assert np.isfinite(fit.predict(data[:2])[["lower", "upper"]]).all(axis=None)
    assert "shrinkage as known" in coverage(fit).message


@pytest.mark.parametrize("covariance", STRUCTURES)
def test_every_structures_priors_simulate_logged_features_on_their_scale(covariance):
    iris = zoo.datasets.load("iris")[::3]
    groups = {"setosa": 1, "versicolor": 2, "virginica": 2}
    model = zoo.Discriminant(target="Species", covariance=covariance, groups=groups, log=True)
    drawn = forward.from_priors(model.pymc(iris), 50, 1)["cases"].to_numpy()
    x = iris.iloc[:, :4].to_numpy()
    distances = np.abs(drawn - np.median(x, axis=0)) / np.ptp(x, axis=0)
    assert (np.quantile(distances, [0.5, 0.99]) < [10, 1000]).all()


def test_a_shrunk_rule_has_intervals_with_fewer_cases_than_features():
    model = zoo.Discriminant(target="kind", covariance="hierarchical")
    found = model.fit(cases((2, 3, 1), [1, 1, 1]), seed=1).predict(NEW)
    assert np.isfinite(found[["lower", "upper"]]).all(axis=None)
    assert (found["lower"] < found["upper"]).all()
