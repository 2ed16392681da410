"""Bootstrap stability, against resampling done another way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.families.graphical.summaries.fitting import fitted

BIRTHS = zoo.datasets.load("birthwt")


def test_stability_is_the_share_of_resampled_g_tests_that_reject():
    found = fitted(BIRTHS, model="low:smoke", select="chi2").stability(60, seed=3)
    rng, rejected = np.random.default_rng(3), []
    for _ in range(60):
        cases = BIRTHS.iloc[rng.integers(189, size=189)]
        counts = stats.contingency.crosstab(cases.low, cases.smoke).count
        rejected.append(stats.chi2_contingency(counts, correction=False, lambda_=0).pvalue < 0.05)
    assert found.share.tolist() == [np.mean(rejected)]


def test_resamples_that_lose_a_cell_are_counted():
    cases = pd.DataFrame({"A": [0] * 20 + [1] * 11, "B": [0, 1] * 10 + [0] * 10 + [1]})
    with pytest.warns(UserWarning, match="of 40 resamples could not be fitted"):
        found = fitted(cases, model="AB", select="bic").stability(40, seed=0)
    rng = np.random.default_rng(0)
    assert found.failed.tolist() == [sum(30 not in rng.integers(31, size=31) for _ in range(40))]
