"""Parameters, moments and odds ratios, against independent values."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import zoo
from tests.families.graphical.summaries.fitting import fitted
from zoo import DataError

MICE, IRIS, BIRTHS = map(zoo.datasets.load, ["mice", "iris", "birthwt"])
Z = stats.norm.ppf(0.975)
MIXED = "race:smoke / race:smoke:lwt, smoke:age / smoke:lwt:age"


def cell_moments(table, theta):
    """From the labels of `canonical` alone: log probabilities, means and covariances."""
    logs, means, covariances = [], [], []
    for race, smoke in product([1, 2, 3], [0, 1]):
        alpha, beta, omega = 0.0, np.zeros(2), np.zeros((2, 2))
        for label, value in zip(table.index, theta, strict=True):
            parts = label.split(":")
            if {part for part in parts if "=" in part} <= {f"race={race}", f"smoke={smoke}"}:
                match [["log(lwt)", "age"].index(part) for part in parts if "=" not in part]:
                    case []:
                        alpha += value
                    case [u]:
                        beta[u] += value
                    case [u, v]:
                        omega[u, v] = omega[v, u] = omega[u, v] + value
        covariances.append(np.linalg.inv(omega))
        means.append(covariances[-1] @ beta)
        logs.append(alpha + (beta @ means[-1] - np.linalg.slogdet(omega)[1]) / 2)
    return logs - logsumexp(logs), np.array(means), np.array(covariances)


def test_errors_of_parameters_and_moments_match_numerical_derivatives():
    fit = fitted(BIRTHS, model=MIXED, log=["lwt"])
    table = fit.canonical()
    theta, cell = table.estimate.to_numpy(), (2 * BIRTHS.race - 2 + BIRTHS.smoke).to_numpy()
    x = np.column_stack([np.log(BIRTHS.lwt), BIRTHS.age])

    def log_likelihood(theta):
        logs, means, covariances = cell_moments(table, theta)
        gap = x - means[cell]
        distance = np.vecdot(gap, np.matvec(np.linalg.inv(covariances)[cell], gap))
        spread = np.linalg.slogdet(2 * np.pi * covariances)[1][cell]
        return (logs[cell] - (distance + spread) / 2).sum()

    def moments(theta):
        logs, means, covariances = cell_moments(table, theta)
        return np.concatenate([np.exp(logs), *means.T, *covariances[:, [0, 0, 1], [0, 1, 1]].T])

    assert log_likelihood(theta) - x[:, 0].sum() == pytest.approx(fit.log_likelihood)
    # The parameters are nearly collinear in these units, so step along whitened directions.
    steps = np.diag(1e-5 * table.se.to_numpy())
    for size in (1e-2, 1e-3):
        hessian = np.zeros_like(steps)
        for i, j in zip(*np.triu_indices(len(theta)), strict=True):
            ends = product([1, -1], repeat=2)
            rise = sum(s * t * log_likelihood(theta + s * steps[i] + t * steps[j]) for s, t in ends)
            hessian[i, j] = hessian[j, i] = rise / 4
        curvatures, directions = np.linalg.eigh(-hessian)
        root = (directions / np.sqrt(np.abs(curvatures))).T @ steps
        steps = size * root
    assert_allclose(table.se, np.linalg.norm(root, axis=0), rtol=1e-3)
    slopes = np.array([moments(theta + step) - moments(theta - step) for step in steps]) / 2e-3
    assert_allclose(fit.moments().estimate, moments(theta), rtol=1e-7)
    assert_allclose(fit.moments().se, np.linalg.norm(slopes, axis=0), rtol=1e-3)


def test_mice_parameters_are_those_of_table_2_3():
    found = fitted(MICE, model="A/AX,AY,Z/XY,Z").canonical().estimate
    printed = {"A=2": -13.51, "X": 58.12, "Y": 27.01, "X:X": 116.97, "X:Y": -132.94, "Y:Y": 349.56}
    assert_allclose(found[list(printed)], list(printed.values()), rtol=2e-3)


def test_saturated_moments_have_the_textbook_errors():
    table, values = fitted(IRIS).moments(), IRIS.groupby("Species")["Petal.Width"]
    variance = values.var(ddof=0)
    assert_allclose(table.loc["probability"].se, np.sqrt(2 / 9 / 150))
    assert_allclose(table.loc["mean of Petal.Width"].estimate, values.mean())
    assert_allclose(table.loc["mean of Petal.Width"].se, np.sqrt(variance / 50))
    assert_allclose(table.loc["variance of Petal.Width"].se, variance * np.sqrt(2 / 50))
    assert_allclose(table.loc["variance of Petal.Width"].upper, variance * np.exp(Z * 0.2))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1e-4, 1e4), st.floats(-100, 100))
def test_a_change_of_units_rescales_the_parameters_and_leaves_boxs_test(scale, shift):
    before, after = (fitted(d) for d in (MICE, MICE.assign(X=scale * (MICE.X + shift))))
    for term, power in [("X:X", 2), ("A=2:X:Y", 1), ("Y:Z", 0)]:
        old, new = (fit.canonical().loc[[term], ["estimate", "se"]] for fit in (before, after))
        assert_allclose(new * scale**power, old, rtol=1e-6)
    assert_allclose(after.box_test(), before.box_test(), rtol=1e-6)


def woolf(cases):
    counts = pd.crosstab(cases.low, cases.smoke).to_numpy()
    log_ratio, se = np.log(counts).ravel() @ [1, -1, -1, 1], np.sqrt((1 / counts).sum())
    return np.exp(log_ratio + np.array([0, -Z, Z]) * se), log_ratio, se


def test_an_odds_ratio_has_woolfs_interval_where_the_table_collapses():
    table = fitted(BIRTHS, model="low:smoke, low:race").odds_ratios("smoke", "low")
    assert table.given.tolist() == ["any"]
    assert_allclose(table[["odds_ratio", "lower", "upper"]].iloc[0], woolf(BIRTHS)[0])


def test_odds_ratios_by_stratum_and_woolfs_test_that_they_are_equal():
    table = fitted(BIRTHS, model="low:smoke:race").odds_ratios("low", "smoke")
    strata = [woolf(cases) for _, cases in BIRTHS.groupby("race")]
    ratios, logs, se = map(np.array, zip(*strata, strict=True))
    assert table.given.tolist() == ["race=1", "race=2", "race=3"]
    assert_allclose(table[["odds_ratio", "lower", "upper"]], ratios)
    spread = (((logs - np.average(logs, weights=se**-2)) / se) ** 2).sum()
    assert_allclose(table.p_constant, stats.chi2.sf(spread, 2))


def test_the_odds_ratio_of_a_measurement_is_fishers_discriminant():
    groups = BIRTHS.groupby("low").lwt
    pooled = ((BIRTHS.lwt - groups.transform("mean")) ** 2).mean()
    table = fitted(BIRTHS, model="low/low:lwt/lwt").odds_ratios("low", "lwt")
    assert_allclose(table.log_odds_ratio, groups.mean().diff().iloc[1] / pooled)
    curved = fitted(BIRTHS, model="low/low:lwt/low:lwt").odds_ratios("low", "lwt")
    slopes = (groups.mean() - BIRTHS.lwt.mean()) / groups.var(ddof=0)
    assert curved.given.tolist() == ["lwt at its mean"]
    assert_allclose(curved.log_odds_ratio, slopes.diff().iloc[1])


def test_draws_give_their_own_means_and_quantiles():
    fit = fitted(BIRTHS, model="low:smoke")
    counts = pd.crosstab(BIRTHS.low, BIRTHS.smoke).to_numpy().ravel()
    logs = np.log(np.random.default_rng(0).dirichlet(counts, 200))
    thetas = np.array([fit.solution.expansion.project(own[None, None]) for own in logs])
    found = replace(fit._parameters, thetas=thetas).odds_ratios("low", "smoke").to_pandas()
    drawn = logs @ [1, -1, -1, 1]
    expected = np.exp([drawn.mean(), *np.quantile(drawn, [0.025, 0.975])])
    assert_allclose(found[["odds_ratio", "lower", "upper"]].iloc[0], expected)


def test_the_summary_lists_the_parameters():
    text = fitted(BIRTHS, model=MIXED).summary()
    assert all(title in text for title in ("Odds ratios", "Canonical parameters", "Box's test"))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.odds_ratios("X", "Y"), "one at least is discrete"),
        (lambda fit: fit.odds_ratios("A", "W"), "no variable 'W'"),
        (lambda fit: fit.box_test("X"), "no discrete variable 'X'"),
        (lambda fit: fit.stability(), "Fit with `select`"),
        (lambda fit: fit.average(0), "steps must be"),
        (lambda fit: fit.average().predict(MICE), "target"),
    ],
)
def test_a_question_that_has_no_answer_says_why(ask, message):
    with pytest.raises(DataError, match=message):
        ask(fitted(MICE))
