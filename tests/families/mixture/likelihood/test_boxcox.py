import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from tests.families.mixture.oracle import transform
from zoo.families.mixture.likelihood import boxcox


@given(st.floats(0.05, 50), st.floats(-2, 2))
def test_box_cox_of_positive_values_is_scipys_and_inverts(x, lam):
    y = boxcox.forward(np.array([x]), lam)
    assert_allclose(y, special.boxcox(x, lam), atol=1e-13)
    assert_allclose(boxcox.inverse(y, lam), x, rtol=1e-10)


@given(st.floats(-50, -0.05), st.floats(0.01, 2))
def test_box_cox_of_negative_values_is_signed_and_inverts(x, lam):
    y = boxcox.forward(np.array([x]), lam)
    assert_allclose(y, transform(x, lam))
    assert_allclose(boxcox.inverse(y, lam), x, rtol=1e-10)
