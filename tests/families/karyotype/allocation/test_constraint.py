"""Small cells, against every allocation."""

from itertools import product
from math import comb, factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo.families.karyotype.allocation.constraint import (
    CountModel,
    bayes_factors,
    marginals,
    solve_transport,
)
from zoo.families.karyotype.classes import iscn

COPIES = np.array([2, 2, 1, 0])


def every(scores):
    classes = np.array(list(product(range(scores.shape[1]), repeat=len(scores))))
    counts = (classes[..., None] == np.arange(scores.shape[1])).sum(axis=1)
    return classes, counts, scores[np.arange(len(scores)), classes].sum(axis=1)


def chance(counts, copies, count_model):
    """Of these counts, as survivors plus strays, over the number of ways to order them."""

    def of_class(n, m):
        rate = count_model.strays / len(copies)
        return factorial(n) * sum(
            comb(m, k)
            * (1 - count_model.loss) ** k
            * count_model.loss ** (m - k)
            * rate ** (n - k)
            / factorial(n - k)
            for k in range(min(n, m) + 1)
        )

    return np.array([np.prod(list(map(of_class, row, copies))) for row in counts.tolist()])


@given(st.integers(0, 10_000), st.integers(1, 7), st.sampled_from([0, 0.5]))
def test_the_allocation_is_the_best_of_all(seed, n, strays):
    scores, count_model = np.random.default_rng(seed).normal(0, 3, (n, 4)), CountModel(0.1, strays)
    classes, counts, totals = every(scores)
    surplus = np.maximum(counts - COPIES, 0).sum(axis=1)
    if strays:
        totals -= surplus * np.log(0.9 / 0.1 * 4 / strays)
    else:
        totals[surplus > max(n - 5, 0)] = -np.inf
    assert (
        solve_transport(scores, COPIES, count_model)[0].tolist()
        == classes[totals.argmax()].tolist()
    )


@pytest.mark.parametrize("n", [4, 5, 6])
def test_probabilities_and_bayes_factors_are_those_of_enumeration(n):
    scores, count_model = np.random.default_rng(n).normal(0, 1.5, (n, 4)), CountModel(0.2, 0.9)
    classes, counts, totals = every(scores)
    weights = np.exp(totals) * chance(counts, COPIES, count_model)
    exact = np.tensordot(weights / weights.sum(), classes[..., None] == np.arange(4), 1)
    runs = [marginals(scores, COPIES, count_model, seed) for seed in range(100)]
    shares, held = (np.mean(part, axis=0) for part in zip(*runs, strict=True))
    np.testing.assert_allclose(shares, exact, atol=0.01)
    assert np.sqrt(np.mean([(run[0] - exact) ** 2 for run in runs])) < 0.03
    for row, step in enumerate((-1, 1)):
        other = np.exp(totals) @ chance(counts, COPIES + np.array([0, step, 0, 0]), count_model)
        found = bayes_factors(held, COPIES, count_model)[row, 1]
        assert found == pytest.approx(other / weights.sum(), rel=0.05)


def test_karyotypes_are_written_as_in_the_iscn():
    counts = np.array([2] * 22 + [1, 1])
    assert iscn(counts) == "46,XY"
    assert iscn(counts + np.eye(24)[20]) == "47,XY,+21"
    assert iscn(counts - np.eye(24)[23]) == "45,X"
