from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from tests.families.raters.panels import WIDE, fitted
from zoo.families.raters import identifiability


@pytest.mark.parametrize(
    ("raters", "classes", "categories", "free", "rank", "identified"),
    [
        (2, 2, 2, 3, 3, False),
        (3, 2, 2, 7, 7, True),
        (4, 3, 2, 15, 13, False),  # Goodman 1974: the count allows the 14 parameters
        (5, 3, 2, 31, 17, True),
        (3, 3, 3, 26, 20, True),
        (60, 2, 2, 2**60, 121, True),
    ],
)
def test_identifiability_is_as_published(raters, classes, categories, free, rank, identified):
    confusion = np.random.default_rng(1).dirichlet(np.ones(categories), (raters, classes))
    found = identifiability.identify(csr_array(np.ones((1, raters))), confusion)
    assert found.n_probabilities == pytest.approx(free)
    assert (found.rank, found.identified) == (rank, identified)


@given(
    st.lists(st.lists(st.integers(0, 2), min_size=1, max_size=4), min_size=1, max_size=3),
    st.integers(2, 3),
    st.integers(2, 3),
)
def test_the_rank_is_that_of_the_jacobian_of_every_pattern(plans, classes, size):
    confusion = np.random.default_rng(2).dirichlet(np.ones(size), (3, classes))

    def chances(free):
        shares = np.r_[free[: classes - 1], 1 - free[: classes - 1].sum()]
        rows = free[classes - 1 :].reshape(3, classes, -1)
        rows = np.dstack([rows, 1 - rows.sum(axis=2)])
        patterns = [(p, r) for p in plans for r in product(range(size), repeat=len(p))]
        return np.array([shares @ rows[p, :, r].prod(axis=0) for p, r in patterns])

    at = np.r_[np.full(classes - 1, 1 / classes), confusion[..., :-1].ravel()]
    jacobian = [chances(at + 1e-20j * step).imag for step in np.eye(len(at))]
    designs = csr_array(np.array([np.bincount(plan, minlength=3) for plan in plans], float))
    assert identifiability.identify(designs, confusion).rank == np.linalg.matrix_rank(jacobian)


def test_two_raters_get_a_warning_and_no_intervals():
    fit = fitted(WIDE[["A", "B"]])
    assert "NOT identifiable" in fit.warnings[0]
    assert fit.error_rates()["lower"].isna().all()
