import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import zoo
from reports.studies.experiments.simulated import Setting, both, measures
from tests.families.expression.oracle import fitted, simulated

LOGS = simulated("trend", 400).logs


def test_with_one_size_and_no_drift_it_is_trend():
    trend, adaptive = fitted(LOGS, model="trend"), fitted(LOGS)
    last = np.eye(len(adaptive.parameters["size_weights"]))[-1] + 1e-30
    values = trend.parameter_sets[0] | {"drift": 1e-9, "size_weights": last}
    found, expected = (fit.gene_likelihood.at(values) for fit in (adaptive, trend))
    np.testing.assert_allclose(found.by_gene, expected.by_gene, atol=1e-6)
    assert set(trend.parameters) < set(adaptive.parameters)
    assert set(trend.table()) == set(adaptive.table())


def test_a_genes_posterior_is_that_found_by_quadrature():
    fit = fitted(LOGS, min_fold_change=1.5)
    p, sizes, table = fit.parameters, fit.estimate.sizes, fit.table()
    gene = (table["p_beyond"] - 0.6).abs().argmin()
    y = LOGS[:, gene]
    observed, squares = y[3:].mean() - y[:3].mean(), 3 * (y[:3].var() + y[3:].var())
    usual = np.exp(np.interp(y.mean(), sizes.knots, np.log(p["variance"])))
    shape, rate = p["alpha"] + 2, p["alpha"] * usual + squares / 2
    variance = stats.invgamma(shape, scale=rate).ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    relative, change = variance / (rate / shape), np.linspace(-12, 12, 4801)

    def likelihood(at):
        return stats.norm.pdf(observed, at, np.sqrt(2 / 3 * variance + p["drift"] ** 2 * relative))

    means = np.r_[sizes.means[0], 0]
    spreads = [*(sd**2 * relative for sd in sizes.sds[0]), 2 * (8 + p["extra_ratio"]) * variance]
    prior = sum(
        weight * stats.norm.pdf(change, mean, np.sqrt(spread))
        for weight, mean, spread in zip(p["size_weights"], means, spreads, strict=True)
    )
    joint = p["p_change"] * (prior * likelihood(change)).mean(axis=0) * (change[1] - change[0])
    joint /= joint.sum() + (1 - p["p_change"]) * likelihood(0).mean()
    expected = joint.sum(), joint @ change / np.log(2), joint[abs(change) > np.log(1.5)].sum()
    found = table.iloc[gene][["p_change", "log2_fold_change", "p_beyond"]].astype(float)
    np.testing.assert_allclose(found, expected, atol=0.004)


@settings(max_examples=5)
@given(st.floats(-5, 5), st.permutations(range(3)))
def test_a_constant_the_order_of_replicates_and_the_direction_do_not_matter(shift, order):
    table = fitted(LOGS).table()
    mirrored = fitted(LOGS[[3, 4, 5, *order]] + shift).table()
    np.testing.assert_allclose(mirrored["p_change"], table["p_change"], atol=1e-3)
    np.testing.assert_allclose(mirrored["lower"], -table["upper"], atol=1e-2)


def test_changes_that_all_go_one_way_are_learnt_to():
    rng = np.random.default_rng(0)
    logs = rng.normal(rng.normal(5, 1, 2000), 0.2, (6, 2000))
    logs[3:, :300] += 0.8
    fit = fitted(logs)
    weights, means = fit.parameters["size_weights"][:-1], fit.estimate.sizes.means[0]
    assert weights[(means > 0.6) & (means < 1)].sum() > 0.9


def test_every_gene_moving_a_little_does_not_make_all_of_them_calls():
    rng = np.random.default_rng(0)
    logs = rng.normal(rng.normal(5, 1, 2000), 0.2, (60, 2000))
    logs[30:] += rng.normal(0, 0.3, 2000)
    fit = fitted(logs, list("a" * 30 + "b" * 30), fdr=0.05)
    assert fit.table()["called"].mean() < 0.95


def test_a_minimum_fold_change_leaves_out_the_small_changes():
    rng = np.random.default_rng(0)
    logs = rng.normal(rng.normal(5, 1, 1000), 0.05, (6, 1000))
    logs[3:, :200] += np.log(np.repeat([1.25, 2], 100))
    any_change, beyond = (fitted(logs, fdr=0.01, min_fold_change=x).table() for x in (None, 1.5))
    assert any_change["called"].iloc[:200].mean() > 0.95
    assert beyond["called"].iloc[100:200].all()
    assert beyond["called"].iloc[:100].sum() <= 2


def test_beyond_six_groups_the_contrast_is_still_told_from_the_rest():
    rng = np.random.default_rng(0)
    logs = rng.normal(rng.normal(5, 1, 500), 0.1, (21, 500))
    logs[18:, :50] += 1
    logs[3:6, 50:100] += 1
    table = fitted(logs, list(np.repeat(list("abcdefg"), 3))).table()
    assert table["called"].iloc[:100].all()
    assert table["contrast_called"].iloc[50:100].all()
    assert table["contrast_called"].iloc[:50].sum() <= 7


@pytest.mark.parametrize("kind", ["arrays", "counts", "dropout"])
def test_the_rate_holds_and_the_intervals_cover(kind):
    draws = (Setting(kind, "skewed", 0.2, 3).draw(np.random.default_rng(seed)) for seed in range(2))
    found = pd.DataFrame([measures(both(data, 1), change) for data, change in draws]).mean()
    assert found["zoo false 0.1"] < 0.12
    assert found["gain 0.1"] > -0.01
    assert found["coverage"] > 0.9


def test_faint_counts_are_set_aside_without_a_caution():
    counts = np.random.default_rng(0).poisson(np.repeat([[0.5], [200]], 300, axis=0), (600, 6))
    counts[0] = [0, 0, 0, 90, 110, 100]
    fit = zoo.Expression(groups="a,a,a,b,b,b").fit(counts, seed=1)
    assert (fit.n_used, fit.assessment.status) == (301, "pass")
    assert fit.table()["called"].to_numpy().nonzero()[0].tolist() == [0]
