"""Power, sample size and cut-offs, against the paper and against refitting."""

import numpy as np
import pytest
from scipy import stats

import zoo
from tests.families.fish.oracle import banded, fitted, table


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
