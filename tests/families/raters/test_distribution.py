from itertools import product

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from scipy import stats

from zoo.distributions import LatentClass
from zoo.inference.declared import UNCOMPILED

RNG = np.random.default_rng(0)
PREVALENCE, CONFUSION = np.array([0.3, 0.7]), RNG.dirichlet([2, 2, 2], (3, 2))
RATERS = np.array([2, 0, 2, 1])
PATTERNS = np.array(list(product(range(3), repeat=4)))


def enumerated(pattern, prevalence=PREVALENCE, confusion=CONFUSION):
    return sum(
        share * np.prod([confusion[k, j, y] for k, y in zip(RATERS, pattern, strict=True)])
        for j, share in enumerate(prevalence)
    )


def probability(value, prevalence=PREVALENCE, confusion=CONFUSION, raters=RATERS):
    logp = pm.logp(LatentClass.dist(prevalence, confusion, raters), np.array(value))
    return np.exp(logp.eval(mode=UNCOMPILED))


def test_every_pattern_has_its_probability_by_enumeration():
    found = probability(PATTERNS)
    np.testing.assert_allclose(found, [enumerated(one) for one in PATTERNS])
    assert found.sum() == pytest.approx(1)


def test_a_missing_turn_is_summed_out():
    expected = sum(enumerated([1, y, 0, 2]) for y in range(3))
    assert probability([1, -1, 0, 2]) == pytest.approx(expected)
    assert probability([1, 1, 0, 2], raters=np.array([2, -1, 2, 1])) == pytest.approx(expected)


def test_each_item_can_have_parameters_of_its_own():
    own = RNG.dirichlet([1, 1], 81), RNG.dirichlet([1, 1, 1], (81, 3, 2))
    expected = list(map(enumerated, PATTERNS, *own))
    np.testing.assert_allclose(probability(PATTERNS, *own), expected)
    certain = np.array([[np.eye(2)] * 3, [np.eye(2)[::-1]] * 3])
    items = LatentClass.dist(np.array([0.0, 1.0]), certain, np.array([0, 1, -1]), shape=(5, 2, 3))
    assert pm.draw(items, mode=UNCOMPILED).tolist() == [[[1, 1, -1], [0, 0, -1]]] * 5


def test_bad_ratings_are_impossible_and_bad_parameters_are_refused():
    assert probability([[0, 3, 0, 0], [0, -2, 0, 0]]).tolist() == [0, 0]
    for bad in [{"prevalence": PREVALENCE / 2}, {"confusion": -CONFUSION}, {"raters": RATERS + 1}]:
        with np.errstate(invalid="ignore"), pytest.raises(ParameterValueError):
            probability([0, 0, 0, 0], **bad)


def test_draws_have_the_enumerated_frequencies():
    items = LatentClass.dist(PREVALENCE, CONFUSION, RATERS, shape=(50_000, 4))
    counts = np.bincount(
        pm.draw(items, random_seed=1, mode=UNCOMPILED) @ [27, 9, 3, 1], minlength=81
    )
    assert stats.chisquare(counts, [50_000 * enumerated(one) for one in PATTERNS]).pvalue > 0.01


def test_the_support_point_is_the_commonest_classs_likeliest_ratings():
    point = support_point(LatentClass.dist(PREVALENCE, CONFUSION, RATERS, shape=(2, 4)))
    assert (
        point.eval(mode=UNCOMPILED).tolist() == [CONFUSION[RATERS, 1].argmax(axis=1).tolist()] * 2
    )


def test_nuts_recovers_how_the_prevalence_depends_on_a_covariate():
    rng = np.random.default_rng(1)
    age = rng.normal(size=200)
    ill = rng.logistic(size=200) < 1.5 * age
    results = (ill[:, None] ^ (rng.random((200, 3)) < 0.1)).astype(int)
    with pm.Model():
        risk = pm.math.sigmoid(pm.Normal("slope", 0, 3) * age)
        prevalence = pm.math.stack([1 - risk, risk], axis=-1)
        confusion = np.array([[[0.9, 0.1], [0.1, 0.9]]] * 3)
        LatentClass("tests", prevalence, confusion, np.arange(3), observed=results)
        options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
        drawn = pm.sample(200, tune=100, chains=1, nuts_sampler="pymc", **options)
    slope = drawn["posterior"]["slope"]
    assert abs(slope.mean() - 1.5) < 3 * slope.std() < 1
