import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.families.raters.panels import ERRORS, SHARES, fitted, panel
from zoo.families.raters import identifiability, intervals


def test_with_certain_classes_the_intervals_are_clopper_and_pearsons():
    truth = np.repeat([0, 1], [30, 20])
    table = pd.DataFrame(dict.fromkeys("ABCDEFGHIJKL", truth))
    table.loc[:2, "A"] = 1
    fit = fitted(table, level=0.9)
    rates = fit.error_rates()
    rows = [rates.loc["A", "0"], rates.loc["B", "1"], fit.prevalence().loc["1"]]
    for row, counts in zip(rows, [(3, 30), (0, 20), (20, 50)], strict=True):
        exact = stats.binomtest(*counts).proportion_ci(0.9)
        assert (row["lower"], row["upper"]) == pytest.approx(exact, abs=1e-6)


def test_intervals_cover_rates_near_0_and_1():
    errors = np.array([[0.005, 0.35], [0.06, 0.02], [0.97, 0.01], [0.2, 0.08], [0.1, 0.1]])
    found = [fitted(panel(150, errors, SHARES, seed)).error_rates() for seed in range(200)]
    lower, upper = (np.array([rates[end] for rates in found]) for end in ("lower", "upper"))
    covered = ((lower <= errors.ravel()) & (errors.ravel() <= upper)).mean(axis=0)
    assert covered.min() >= stats.binom.ppf(0.001, 200, 0.95) / 200


def test_in_a_large_sample_the_intervals_have_the_estimates_spread():
    fits = [fitted(panel(5000, ERRORS, SHARES, seed)) for seed in range(150)]
    spread = np.std([fit.parameters["confusion"][..., 0].ravel() for fit in fits], axis=0)
    rates = fits[0].error_rates()
    np.testing.assert_allclose((rates["upper"] - rates["lower"]) / 3.92, spread, rtol=0.2)


def test_very_many_raters_are_taken_in_groups_and_not_ranked(monkeypatch):
    table = panel(500, [[0.1, 0.2]] * 12, SHARES)
    whole = fitted(table).error_rates()
    monkeypatch.setattr(intervals, "MOST_JOINT", 10)
    monkeypatch.setattr(identifiability, "MOST_RANKED", 10)
    fit = fitted(table)
    pd.testing.assert_frame_equal(fit.error_rates(), whole, atol=1e-3)
    assert fit.identifiability.identified is None
    assert "too many to check" in fit.warnings[0]
