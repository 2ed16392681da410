"""The checks of the model, and planning."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import zoo
from tests.families.fish.oracle import banded, fitted, table
from zoo.families.fish import checks
from zoo.families.fish.likelihood import Problems


@pytest.mark.parametrize("df", [1, 2, 3, 4, 15, 200, 20_001])
def test_the_chi_squared_tail_is_scipys(df):
    points = [0, *stats.chi2.isf([0.999, 0.5, 0.01, 1e-30], df)]
    found = [checks.chi_squared_tail(x, df) for x in points]
    assert found == pytest.approx(list(stats.chi2.sf(points, df)), rel=1e-9, abs=0)


def test_homogeneity_agrees_with_enumerating_every_table(cml):
    first, second = np.array([6, 30, 0, 3]), np.array([1, 44, 0, 1])
    counts = table(first, second, cml.values[1]).rename(index={"p1": "normal b"})
    found = fitted(counts, background={"normal*": 2}).checks().loc["homogeneity of type 2"]
    totals, n = np.delete(first + second, 2), first.sum()

    def pearson(row):
        return stats.chi2_contingency([row, totals - row]).statistic

    rows = [np.array([i, n - i - j, j]) for i in range(8) for j in range(5)]
    observed, law = pearson(np.delete(first, 2)), stats.multivariate_hypergeom(totals, n)
    exact = sum(law.pmf(row) for row in rows if pearson(row) >= observed - 1e-9)
    assert (found.statistic, found.df) == pytest.approx((observed, 2))
    assert found.p_value == pytest.approx(exact, abs=3 * np.sqrt(exact / checks.PERMUTATIONS))


@pytest.mark.parametrize(("patients", "method"), [(3, "bootstrap"), (60, "chi-squared")])
def test_goodness_of_fit_has_uniform_p_values_under_the_model(monkeypatch, patients, method):
    monkeypatch.setattr(checks, "BOOTSTRAPS", 39)
    rng = np.random.default_rng(0)
    shares = np.r_[0, np.linspace(0, 0.8, patients)]
    psi = np.column_stack([1 - shares, shares]) @ banded(0.05, 0.02, 0.01)[:, 1:3].T
    tables = rng.multinomial(400, psi, (100, len(psi)))
    fit = fitted(table(*tables[0]), support=[2, 3])
    problems = Problems(fit._errors, tables, np.broadcast_to(fit.data.free, tables.shape))
    best = problems.maximise(fit.estimate.rates, fit.estimate.proportions)
    found = [
        checks.goodness_of_fit(
            fit._errors,
            replace(fit.data, counts=counts),
            replace(fit.estimate, rates=rates, proportions=proportions),
            rng,
        )
        for counts, rates, proportions in zip(tables, best.rates, best.proportions, strict=True)
    ]
    p_values = np.array([check.p_value for check in found])
    assert found[0].method == method
    assert stats.binomtest((p_values <= 0.05).sum(), len(found), 0.05).pvalue > 0.01
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_patients_scored_differently_from_the_background_draw_both_warnings():
    fit = fitted(table([10, 970, 10, 10], [90, 380, 25, 5]), support=[2, 3])
    assert (fit.checks().p_value < 0.01).all()
    assert "does not fit" in fit.warnings[0]
    assert "pull the error rates" in fit.warnings[1]


def test_the_size_of_the_test_is_within_the_papers_simulation_error(fit):
    printed = np.array([0.028, 0.015, 0.018])  # each from 400 replicates
    size = fit.power([50, 100, 200], 0).power.values
    assert (np.abs(size - printed) < 2.58 * np.sqrt(printed * (1 - printed) / 400)).all()


def test_five_percent_needs_about_200_cells_as_the_paper_says(fit):
    power = fit.power([50, 100, 200], 0.05, replicates=1000).power
    assert power[0] < power[1] < 0.8 < power[2]


def test_power_agrees_with_fitting_simulated_patients_one_by_one(cml, fit):
    z = cml.values[0]
    psi = banded(*z[[0, 2, 3]] / z.sum()) @ [0, 0.95, 0.05, 0]
    patients = np.random.default_rng(1).multinomial(100, psi, 60)
    calls = sum(fit.model.fit(table(z, w)).table().positive.iloc[0] for w in patients)
    assert stats.binomtest(calls, 60, fit.power(100, 0.05, replicates=2000).power[0]).pvalue > 0.01


def test_the_cells_needed_just_reach_the_power(fit):
    n = fit.cells_needed(0.05, replicates=500)
    fewer, enough = fit.power([n - 1, n], 0.05, replicates=500).power
    assert fewer < 0.8 <= enough
    assert 100 < n < 200


def test_a_proportion_lost_in_the_backgrounds_uncertainty_is_refused(fit):
    with pytest.raises(zoo.DataError, match="Count more background"):
        fit.cells_needed(1e-4, replicates=20)


@pytest.mark.parametrize("errors", ["geometric", "banded"])
def test_a_fitted_patient_turns_positive_where_the_interval_leaves_zero(cml, errors):
    fit = fitted(cml, errors=errors, support=[2, 3], level=0.99)
    k, counts = fit.smallest_positive(patient="patient 2", by="interval"), cml.copy()
    for x in k - 1, k:
        counts.loc["patient 2"] = 22, 379 - x, x, 1
        assert (fit.model.fit(counts).table().lower["patient 2"] > 0) == (x == k)


def test_patient_2_alone_turns_positive_at_the_papers_17_under_banded_errors(cml):
    fit = fitted(cml.loc[["normal", "patient 2"]], support=[2, 3], level=0.99)
    assert fit.smallest_positive(patient="patient 2", by="interval") == 17


def test_the_smallest_positive_count_is_where_the_call_changes(cml, fit):
    k = fit.smallest_positive(200)
    patients = [[8, 190 - x, x, 2] for x in (k - 1, k)]
    calls = [fit.model.fit(table(cml.values[0], w)).table().positive.iloc[0] for w in patients]
    assert calls == [False, True]
