"""Model averaging, against fitting every graph."""

from itertools import combinations

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import softmax

import zoo
from tests.families.graphical.summaries.fitting import fitted

MICE = zoo.datasets.load("mice")
BIRTHS = zoo.datasets.load("birthwt")


def test_averaging_matches_fitting_every_graph():
    options = {"target": "A", "continuous": ["X", "Y", "Z"], "homogeneous": True}
    average = fitted(MICE, protect=["YZ"], select="bic", **options).average()
    free = [a + b for a, b in combinations("AXYZ", 2)][:-1]
    graphs = [[*some, "YZ"] for size in range(6) for some in combinations(free, size)]
    fits = [fitted(MICE, graph=graph, **options) for graph in graphs]
    weights = softmax([-fit.bic / 2 for fit in fits])
    expected = [weights @ [edge in graph for graph in graphs] for edge in [*free, "YZ"]]
    assert_allclose(average.edges().probability, expected, rtol=1e-6)
    assert_allclose(average.models(3).weight, np.sort(weights)[::-1][:3], rtol=1e-6)
    assert average.models().model.iloc[0] == fits[weights.argmax()].formula
    new = MICE.drop(columns="A")[::5]
    mean = weights @ [fit.predict(new).p_1 for fit in fits]
    assert_allclose(average.predict(new).p_1, mean, atol=1e-4)


def test_the_search_is_seeded_and_agrees_with_fitting_every_graph():
    fit = fitted(BIRTHS, model="low:smoke:ui / low:smoke:ui:lwt, low:age / lwt:age")
    every, some = fit.average(), fit.average(250, seed=2)
    assert "every graph: 256" in every.method
    assert "Gibbs" in some.method
    gaps = (some.edges().probability - every.edges().probability).abs()
    assert (gaps <= 4 * some.edges().se + 1e-9).all()
    assert some.edges().se.max() < 0.05
    assert fit.average(250, seed=2).edges().equals(some.edges())
