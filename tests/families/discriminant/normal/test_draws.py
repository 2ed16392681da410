"""Intervals that allow for what a structure learns besides means and matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import zoo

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
    weights = softmax(-(df.sum() * np.linalg.slogdet(pooled)[1] + 3 * df[1] * logs) / 2)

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


@pytest.mark.parametrize("route", ["moments", "posterior", "sample"])
def test_a_shrunk_rule_has_the_intervals_of_unrelated_classes_with_a_little_shrinkage(route):
    data = cases((12, 9), [1, 1])
    interval = None if route == "sample" else route
    model = zoo.Discriminant(target="kind", covariance="hierarchical", interval=interval)
    fit = model.fit(data, seed=1)

    twin = data.copy()  # whose classes' sample covariances have six cases' worth of the shrunk ones
    for (_, own), shrunk in zip(data.groupby("kind"), fit.parameters["covariances"], strict=True):
        x = own[list("xyz")]
        blend = np.average([x.cov(), shrunk], axis=0, weights=[len(x) - 1, 6])
        turn = np.linalg.solve(np.linalg.cholesky(x.cov()).T, np.linalg.cholesky(blend).T)
        twin.loc[own.index, list("xyz")] = (x - x.mean()).to_numpy() @ turn + x.mean().to_numpy()
    expected = zoo.Discriminant(target="kind", covariance="unrelated").fit(twin).predict(NEW)

    result = model.sample(data, seed=1, progress=False) if route == "sample" else fit
    ends, width = ["lower", "upper"], expected["upper"] - expected["lower"]
    gaps = (result.predict(NEW)[ends] - expected[ends]).div(width, axis=0)
    np.testing.assert_allclose(gaps, 0, atol=1e-6 if route == "moments" else 0.05)
    assert "only as certain as" in " ".join(result.summary().split())


def test_a_shrunk_rules_intervals_cover_where_classes_are_unlike_and_hold_its_estimates():
    rng, lags = np.random.default_rng(1), np.abs(np.subtract.outer(range(20), range(20)))
    laws = [stats.multivariate_normal(np.zeros(20), r**lags) for r in (0.7, -0.2)]
    model, hits = zoo.Discriminant(target="kind", covariance="hierarchical"), []
    for _ in range(20):
        known, new = (
            pd.DataFrame(np.vstack([law.rvs(n, rng) for law in laws])).add_prefix("x")
            for n in (80, 10)
        )
        fit = model.fit(known.assign(kind=np.repeat(["a", "b"], 80)), seed=1)
        found, truth = fit.predict(new), laws[0].logpdf(new) - laws[1].logpdf(new)
        truth = pd.Series(np.where(found["event"] == "a", truth, -truth))
        hits.append(truth.between(found["lower"], found["upper"]))
        assert found["log_odds"].between(found["lower"] - 1e-9, found["upper"] + 1e-9).all()
    assert np.mean(hits) > 0.9
    ends = fit.probability_intervals(new)
    assert found["p_a"].between(ends["lower_a"], ends["upper_a"]).all()


def test_a_shrunk_rule_has_intervals_with_fewer_cases_than_features():
    model = zoo.Discriminant(target="kind", covariance="hierarchical")
    found = model.fit(cases((2, 3, 1), [1, 1, 1]), seed=1).predict(NEW)
    assert np.isfinite(found[["lower", "upper"]]).all(axis=None)
    assert (found["lower"] < found["upper"]).all()


@pytest.mark.parametrize(
    ("covariance", "own_priors", "warned"),
    [("hierarchical", True, True), ("hierarchical", False, False), ("common", True, False)],
)
def test_a_summary_says_where_its_intervals_are_too_narrow(covariance, own_priors, warned):
    data, options = cases((12, 9), [1, 1]), {"target": "kind", "covariance": covariance}
    exact = zoo.Discriminant(**options).sample(data, seed=1, progress=False)
    priors = {"means": zoo.Prior("Normal", mu=0, sigma=100)} if own_priors else {}
    fit = zoo.Discriminant(**options, priors=priors).fit(data, seed=1)
    posterior = type(exact)(fit, exact.idata)  # borrowed draws spare compiling a model
    assert ("too narrow" in " ".join(posterior.summary().split())) == warned
