"""The log odds between two normal classes, against calculations on whole matrices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import zoo
from reports.studies.log_odds_intervals import Setting, simulate
from zoo.families.discriminant.intervals.davis import leading_cumulants
from zoo.families.discriminant.intervals.methods import INTERVALS
from zoo.families.discriminant.intervals.pair import Pair, cumulants, draws, unbiased
from zoo.families.discriminant.intervals.plug_in import common_variance, log_density_variance

both_covariances = pytest.mark.parametrize("common", [True, False], ids=["common", "unequal"])
X, MEANS = np.array([1.5, -1.0]), np.array([[0.0, 0.0], [1.2, 0.5]])
Z = stats.norm.ppf(0.975)


def scatter(sample):
    centred = sample - sample.mean(axis=-2, keepdims=True)
    return centred.swapaxes(-1, -2) @ centred


def form(a, matrix, b):
    return np.einsum("...i,...ij,...j->...", a, matrix, b)


def pair_of(first, second, x, common):
    n1, n2 = first.shape[-2], second.shape[-2]
    s1, s2, df1, df2 = scatter(first), scatter(second), n1 - 1, n2 - 1
    if common:
        s1, s2, df1, df2 = s1 + s2, s1 + s2, df1 + df2, df1 + df2
    y1, y2 = x - first.mean(axis=-2), x - second.mean(axis=-2)
    inverse = np.linalg.inv(s1)
    return Pair(
        p=x.shape[-1],
        n1=n1,
        n2=n2,
        df1=df1,
        df2=df2,
        d1=form(y1, inverse, y1),
        d2=form(y2, np.linalg.inv(s2), y2),
        log_det1=np.linalg.slogdet(s1)[1],
        log_det2=np.linalg.slogdet(s2)[1],
        d12=form(y1, inverse, y2) if common else None,
    )


def samples(n1, n2, common, batch=(), seed=1):
    """Two simulated classes, and the true log odds at X."""
    rng, sd = np.random.default_rng(seed), 1 if common else 1.5
    first = rng.normal(MEANS[0], 1, (*batch, n1, 2))
    second = rng.normal(MEANS[1], sd, (*batch, n2, 2))
    truth = (stats.norm.logpdf(X, MEANS[0]) - stats.norm.logpdf(X, MEANS[1], sd)).sum()
    return first, second, truth


def assert_mean(values, expected):
    """Within four standard errors, along the first axis."""
    np.testing.assert_array_less(abs(values.mean(axis=0) - expected), 4 * stats.sem(values))


def assert_moments(values, found):
    centred = values - found[0]
    central = [0, found[1], found[2], found[3] + 3 * found[1] ** 2]
    assert_mean(centred[:, None] ** np.arange(1, 5), central)


def test_conns_patients_get_the_reference_log_odds():
    features = ["age", "potassium", "co2", "renin"]
    conn = zoo.datasets.load("conn")
    kind, x = conn["type"].astype(float).to_numpy(), np.log(conn[features].to_numpy(float))
    pair = pair_of(x[kind == 1], x[kind == 2], x[np.isnan(kind)], common=False)
    np.testing.assert_allclose(unbiased(pair), [9.623, 3.836, -1.563, -2.780], atol=5e-4)
    # The other reference values are from 400,000 draws, so they have errors of their own.
    mean, variance = cumulants(pair)[:2]
    error = np.sqrt(variance / 400_000)
    np.testing.assert_array_less(abs(mean - [22.56, 9.84, -0.213, -2.193]), 4 * error)
    np.testing.assert_allclose(variance, [146.3, 28.4, 3.08, 2.38], rtol=0.015)
    central = np.array([[4.37, 1.90, -3.16, -5.15], [50.9, 22.4, 3.75, 1.00]])
    drawn = np.quantile(draws(pair, 200_000, np.random.default_rng(1)), [0.025, 0.975], axis=0)
    curve = INTERVALS["moments"].bounds(pair, 0.95)
    np.testing.assert_array_less(abs(drawn - central) / np.sqrt(variance), 0.04)
    np.testing.assert_array_less(abs(curve - central) / np.sqrt(variance), 0.08)

    model = zoo.Discriminant(
        target="type", columns=features, log=True, covariance="unrelated", class_priors="equal"
    )
    odds = model.fit(conn).log_odds()
    np.testing.assert_allclose(
        odds[["unbiased", "posterior_mean", "lower", "upper"]].T, [unbiased(pair), mean, *curve]
    )


@both_covariances
def test_the_estimate_is_unbiased_and_has_the_stated_variance(common):
    first, second, truth = samples(14, 25, common, (100_000,))
    pair = pair_of(first, second, X, common)
    a1, a2 = ((X - MEANS) ** 2).sum(axis=1)
    if common:
        variance = common_variance(pair, truth, (a1 + a2) / 2, MEANS[1] @ MEANS[1])
    else:
        variance = log_density_variance(2, 14, 13, a1) + log_density_variance(2, 25, 24, a2 / 2.25)
    assert_mean(unbiased(pair), truth)
    assert_mean((unbiased(pair) - truth) ** 2, variance)


@both_covariances
def test_rigbys_moments_and_our_draws_are_those_of_whole_wishart_draws(common):
    rng, size = np.random.default_rng(2), 100_000
    first, second, x = rng.normal(0, 1, (7, 3)), rng.normal(0.7, 1.3, (12, 3)), np.r_[1, -1, 0.5]

    def precision(*classes):
        df, matrix = sum(len(c) - 1 for c in classes), sum(map(scatter, classes))
        rows = rng.multivariate_normal(np.zeros(3), np.linalg.inv(matrix), (size, df))
        return rows.swapaxes(1, 2) @ rows

    def log_density(sample, w):
        root = np.linalg.cholesky(np.linalg.inv(w) / len(sample))
        y = x - sample.mean(axis=0) - (root @ rng.standard_normal((size, 3, 1)))[..., 0]
        return (np.linalg.slogdet(w)[1] - form(y, w, y)) / 2

    w1, w2 = [precision(first, second)] * 2 if common else (precision(first), precision(second))
    exact = log_density(first, w1) - log_density(second, w2)
    pair = pair_of(first, second, x, common)
    assert_moments(exact, cumulants(pair))
    ours = draws(pair, 1_000_000, rng)
    assert_moments(ours, cumulants(pair))
    assert stats.ks_2samp(exact, ours[:size]).pvalue > 0.001


@both_covariances
@pytest.mark.parametrize("at_a_mean", [False, True])
def test_profile_ends_are_the_extreme_log_odds_of_all_likely_parameters(common, at_a_mean):
    first, second, _ = samples(8, 13, common)
    x = first.mean(axis=0) if at_a_mean else X

    def log_density(points, theta, c):
        a, b, off = theta[4:7] if common or c == 0 else theta[7:]
        white = (points - theta[2 * c : 2 * c + 2]) @ [[np.exp(a), 0], [off, np.exp(b)]]
        return (a + b - (white**2).sum(axis=-1) / 2).sum()

    def deviance(theta):
        return -2 * (log_density(first, theta, 0) + log_density(second, theta, 1))

    best = optimize.minimize(deviance, np.zeros(7 if common else 10))

    def least(sign):
        return optimize.minimize(
            lambda theta: sign * (log_density(x, theta, 0) - log_density(x, theta, 1)),
            best.x + 0.05,
            constraints={"type": "ineq", "fun": lambda theta: best.fun + Z**2 - deviance(theta)},
            options={"ftol": 1e-11, "maxiter": 500},
        ).fun

    found = INTERVALS["profile"].bounds(pair_of(first, second, x, common), 0.95)
    np.testing.assert_allclose(found, [least(1), -least(-1)], atol=1e-5)


def test_plug_in_ends_are_z_standard_errors_from_the_estimate():
    first, second, _ = samples(14, 25, True)
    pair = pair_of(first, second, X, True)
    between, nu = first.mean(axis=0) - second.mean(axis=0), 37 - 2 - 1
    separation = nu * between @ np.linalg.solve(scatter(first) + scatter(second), between)
    bias = 2 * (1 / 14 + 1 / 25)
    nuisance = (nu * (pair.d1 + pair.d2) - bias) / 2, separation - bias
    for name in ("plug-in", "partial-plug-in"):
        ends = INTERVALS[name].bounds(pair, 0.95)
        variance = common_variance(pair, unbiased(pair) if name == "plug-in" else ends, *nuisance)
        np.testing.assert_allclose((ends - unbiased(pair)) / np.sqrt(variance), [-Z, Z])


def test_daviss_cumulants_are_those_of_a_ratio_of_chi_squares():
    # With the second mean known and at x, the estimate is -nu/2n times such a ratio.
    n, nu, distance = 2000, 3000, 1.7
    top, bottom = stats.ncx2(1, n * distance), stats.invgamma((nu + 2) / 2, scale=0.5)
    m1, m2, m3, m4 = (top.moment(r) * bottom.moment(r) * (-nu / 2 / n) ** r for r in range(1, 5))
    variance, third = m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * third - 6 * m1**2 * variance - m1**4 - 3 * variance**2
    found = leading_cumulants(np.diag([distance, 0]), np.diag([1 / n, 0]), np.array(nu))
    np.testing.assert_allclose(found, [variance, third, fourth], rtol=0.01)


def test_each_of_daviss_tails_is_right_with_unequal_sample_sizes():
    first, second, truth = samples(30, 50, True, (60_000,))
    lower, upper = INTERVALS["davis"].bounds(pair_of(first, second, X, True), 0.95)
    assert_mean(np.c_[lower > truth, upper < truth], 0.025)


@pytest.mark.parametrize(
    ("setting", "method", "printed"),
    [
        (Setting("common", 2, 30, "B"), "plug-in", [5.1, 0.6]),
        (Setting("common", 2, 30, "A"), "partial-plug-in", [2.4, 1.8]),
        (Setting("a", 2, 10, "B"), "profile", [0.8, 9.6]),
        (Setting("c", 5, 10, "B"), "moments", [0.7, 15.8]),
    ],
)
def test_tails_are_those_of_hirsts_tables(setting, method, printed):
    side = simulate(setting, np.random.default_rng(1), 3000)[method]
    tails = np.array(printed) / 100
    error = np.sqrt(tails * (1 - tails) * (1 / 3000 + 1 / 10_000))
    np.testing.assert_array_less(abs([np.mean(side > 0), np.mean(side < 0)] - tails), 4 * error)


@pytest.mark.parametrize("name", INTERVALS)
@given(
    st.integers(8, 60), st.integers(8, 60), st.booleans(), st.floats(0.5, 0.99), st.floats(-9, 9)
)
def test_swapping_the_classes_negates_the_interval(name, n1, n2, common, level, shift):
    first, second, _ = samples(n1, n2, common, seed=n1)
    interval = INTERVALS[name]
    common = common or interval.needs_common
    ends = interval.bounds(pair_of(first, second, X + shift, common), level)
    swapped = interval.bounds(pair_of(second, first, X + shift, common), level)
    assert ends[0] < ends[1]
    np.testing.assert_allclose(ends, -swapped[::-1], rtol=1e-6, atol=1e-6)


@both_covariances
def test_three_cases_a_class_give_only_moments_and_profile_intervals(common):
    pair = pair_of(*samples(3, 3, common)[:2], X, common)
    finite = {name for name, one in INTERVALS.items() if np.isfinite(one.bounds(pair, 0.95)).any()}
    assert finite == {"moments", "profile"}
    assert np.isnan(unbiased(replace(pair, df1=3, df2=3)))
