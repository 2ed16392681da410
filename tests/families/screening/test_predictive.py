import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from tests.families.screening.oracle import by_quadrature
from zoo.families.screening.predictive import expected_probability


def ours(b, scale, df):
    return expected_probability(np.array([b], float), np.array([scale], float), df)[0]


@pytest.mark.parametrize("df", [3, 20, 5000])
@pytest.mark.parametrize(("b", "scale"), [(-14, 0.3), (-9, 3), (-1, 1), (2, 0.05), (30, 40)])
def test_the_probability_is_the_mean_of_the_predictive_distribution(b, scale, df):
    assert ours(b, scale, df) == pytest.approx(by_quadrature(b, scale, df), rel=1e-7)


def test_the_thesis_probit_is_close_in_the_middle_but_far_too_small_at_its_lowest_threshold():
    def probit(b, scale=1, df=150):
        return ndtr(b / np.sqrt(2.942 + df * scale**2 / (df - 2)))

    assert max(abs(probit(b) - ours(b, 1, 150)) for b in np.linspace(-8, 8, 65)) < 0.01
    assert probit(-7.4) == pytest.approx(1e-4, rel=0.02)
    assert by_quadrature(-7.4, 1, 150) == pytest.approx(1e-3, rel=0.02)


@given(st.floats(-50, 50), st.floats(0.01, 100), st.integers(3, 1000))
def test_swapping_the_classes_gives_the_complement(b, scale, df):
    assert ours(b, scale, df) + ours(-b, scale, df) == pytest.approx(1, abs=1e-12)
