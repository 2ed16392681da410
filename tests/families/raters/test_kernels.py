import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from zoo.families.raters.density import e_step
from zoo.families.raters.patterns import Patterns, distinct


@pytest.mark.parametrize("raters", [4, 270, 2000], ids=["products", "both", "underflow"])
def test_the_e_step_is_equation_10_8_however_many_rate_an_item(raters):
    rng, prevalence = np.random.default_rng(0), np.array([0.3, 0.7])
    confusion, ratings = rng.dirichlet([3] * 3, (raters, 2)), rng.integers(3, size=(30, raters))
    item, rater = np.indices(ratings.shape)
    patterns = Patterns.tally(item.ravel(), (3 * rater + ratings).ravel(), (30, 3 * raters))
    value, members, counts = e_step(prevalence, confusion, *patterns.arrays)
    joint = np.log(prevalence) + np.log(confusion[rater, :, ratings]).sum(axis=1)
    membership = softmax(joint, axis=1)
    assert value == pytest.approx(logsumexp(joint, axis=1).sum(), rel=1e-12)
    assert members == pytest.approx(membership.sum(axis=0))
    assert counts == pytest.approx(np.einsum("ij,ikl->kjl", membership, np.eye(3)[ratings]))


@given(st.lists(st.integers(-3, 5), min_size=1), st.sampled_from([1, 2**60]))
def test_distinct_integers_are_those_of_pandas_whether_close_or_far_apart(values, apart):
    values = np.array(values) * apart
    (found, codes), (expected_codes, expected) = distinct(values), pd.factorize(values)
    assert (found.tolist(), codes.tolist()) == (expected.tolist(), expected_codes.tolist())
