"""The baselines that families share, against direct calculation."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from zoo.classification.baselines import logistic, nearest_neighbours


@pytest.mark.parametrize("classes", [2, 3])
def test_separated_classes_each_get_the_same_normal_prior_on_their_slopes(classes):
    membership = np.arange(classes).repeat(15)
    x = np.random.default_rng(0).normal(8 * membership[:, None], 1, (len(membership), 2))
    design = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])

    def loss(flat):
        b = flat.reshape(3, classes)
        logs = log_softmax(design @ b, axis=1)[np.arange(len(x)), membership]
        return (b[1:] ** 2).sum() / (2 * 2.5**2) - logs.sum()

    best = minimize(loss, np.zeros(3 * classes), jac="3-point", tol=1e-9).x.reshape(3, classes)
    found = logistic(x, membership)(x)
    np.testing.assert_allclose(softmax(found, axis=1), softmax(design @ best, axis=1), atol=1e-6)


@pytest.mark.parametrize(("k", "votes"), [(1, [0, 1, 0]), (2, [1, 2, 0]), (9, [1, 2, 1])])
def test_neighbours_that_tie_with_the_last_vote_too(k, votes):
    distances, membership = np.array([[0.3, 0.1, 0.1 + 0.2, 0.5]]), np.array([0, 1, 1, 2])
    np.testing.assert_allclose(np.exp(nearest_neighbours(distances, membership, k)), [votes])
