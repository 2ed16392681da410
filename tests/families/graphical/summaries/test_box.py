"""Box's test, against published and classical values."""

import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.families.graphical.summaries.fitting import fitted

IRIS = zoo.datasets.load("iris")
BIRTHS = zoo.datasets.load("birthwt")


def test_boxs_test_of_iris_is_the_published_one():
    found = fitted(IRIS).box_test().iloc[0]
    assert (round(found.chi2, 2), found.df) == (140.94, 20)


def test_boxs_test_of_one_variable_is_bartletts_and_counts_cases_left_out():
    cases = pd.concat([BIRTHS, BIRTHS[:1].assign(race=4)], ignore_index=True)
    found = fitted(cases, model="race,smoke/lwt/lwt").box_test("race").iloc[0]
    bartlett = stats.bartlett(*(own.astype(float) for _, own in BIRTHS.groupby("race").lwt))
    # Bartlett divides by 1 + c where Box multiplies by 1 - c.
    assert found.m / (2 - found.chi2 / found.m) == pytest.approx(bartlett.statistic)
    assert (found.cells, found.cases_left_out) == (3, 1)
