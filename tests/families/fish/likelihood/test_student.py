"""Tests and intervals under an estimated overdispersion."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from zoo.families.fish.likelihood.student import StudentCorrection

COUNTS = pd.DataFrame(
    [[4, 190, 5, 1], [14, 176, 6, 4], [9, 189, 1, 1], [3, 170, 25, 2], [11, 120, 62, 7]],
    ["normal 1", "normal 2", "normal 3", "a", "b"],
    list("1234"),
)
OPTIONS = {"background": {"normal*": 2}, "target": 3, "overdispersion": True}


def test_a_normal_mean_with_its_variance_at_the_maximum_gets_students_interval_and_test():
    x = np.array([1.2, 0.3, 2.2, 0.9, -0.4, 1.6])
    correction, se, student = StudentCorrection(6, 5), x.std() / np.sqrt(6), stats.ttest_1samp(x, 0)
    upper = x.mean() + correction.quantile(0.975) * se
    assert upper == pytest.approx(student.confidence_interval().high)
    assert stats.chi2(1).sf(correction.statistics((x.mean() / se) ** 2)) == pytest.approx(
        student.pvalue
    )


def test_walds_interval_spends_a_degree_of_freedom_on_each_rate_and_patient():
    table = zoo.Fish(**OPTIONS, support=[2, 3], interval="wald").fit(COUNTS).table()
    free, df = 5 * 3, 5 * 3 - 3 - 2
    half = stats.t(df).ppf(0.975) * np.sqrt(free / df) * table["se"]
    np.testing.assert_allclose(table["upper"] - table["estimate"], half)


def test_the_profile_interval_reaches_zero_at_the_level_of_the_test():
    def patient(level):
        model = zoo.Fish(**OPTIONS, support=[2, 3], interval="profile", level=level)
        return model.fit(COUNTS).table().loc["a"]

    p_value = patient(0.95)["p_value"]
    assert patient(1 - 2.2 * p_value)["lower"] > 0 == patient(1 - 1.8 * p_value)["lower"]


def test_counts_that_cannot_show_overdispersion_say_so():
    fit = zoo.Fish(**OPTIONS).fit(COUNTS.loc[["normal 1", "b"]])
    assert any("no degrees of freedom" in warning for warning in fit.warnings)
