import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax

from tests.families.expression import oracle
from tests.families.expression.oracle import MODELS, SIX, design_of, simulated, truth_of
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.families.expression.hierarchies.base import NUMPY
from zoo.families.expression.hierarchies.penalised import PenalisedGamma
from zoo.families.expression.likelihood import Likelihood

KINDS = {"ordinary": SIX, "outlier": SIX, "blocks of 1 and 2": "abb", "missing": "aabbbcc"}
# In the log density. An error of 0.01 moves a gene's probability by at most 0.005.
ALLOWED = {"egg": 1e-3, "logt": 1e-2}


def blocks_of(gene, design, pattern):
    marks = pattern[design.condition]
    blocks = [gene[(marks == mark) & ~np.isnan(gene)] for mark in set(marks)]
    return [block for block in blocks if len(block)]


def worst_error(model, kind, genes):
    """Of the formula and the kernel, in the log density."""
    design, logs = design_of(KINDS[kind]), simulated(model, groups=KINDS[kind]).logs
    if kind == "outlier":
        logs[0, :genes] += np.resize([4, -4, 2, -1], genes)
    if kind == "missing":
        logs[:2, 0] = logs[3, 1] = np.nan
    hierarchy = HIERARCHIES[model].for_data(logs, design, 4)
    values, logs = truth_of(model, hierarchy), logs[:, :genes]
    known = values | ({"grid": hierarchy.grid} if model == "trend" else {})
    expected = np.array(
        [
            [getattr(oracle, model)(blocks_of(gene, design, pattern), **known) for gene in logs.T]
            for pattern in design.patterns
        ]
    )
    n, shares = design.samples_in @ ~np.isnan(logs), softmax(-np.arange(len(expected)))
    formula = hierarchy.log_marginals(values, hierarchy.statistics(logs), n, NUMPY)
    kernel = Likelihood(hierarchy, logs).at(values | {"shares": shares})
    mixed = logsumexp(expected, b=shares[:, None], axis=0)
    return max(np.abs(formula - expected).max(), np.abs(kernel.by_gene - mixed).max())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", MODELS)
def test_a_marginal_is_the_integral_that_defines_it(model, kind):
    assert worst_error(model, kind, 2 if kind == "missing" else 4) < ALLOWED.get(model, 1e-6)


def test_penalised_shapes_maximise_the_expected_log_likelihood_with_a_lognormal_penalty():
    """Lo 2009, eq. 2.4."""
    design, logs = design_of(SIX), simulated("egg").logs
    hierarchy = PenalisedGamma.for_data(logs, design, 4)
    eta, xi, shape, *prior = hierarchy.grid

    def loss(log_shape, patterns):
        weights = softmax([oracle.gg(blocks, shape, *prior) for blocks in patterns])
        given = [oracle.gg(blocks, np.exp(log_shape), *prior) for blocks in patterns]
        return (log_shape - eta) ** 2 / (2 * xi) + log_shape - weights @ given

    for gene, found in zip(logs.T[:4], hierarchy.statistics(logs)[2, 0], strict=False):
        best = minimize_scalar(loss, (1, 4), args=([[gene], [gene[:3], gene[3:]]],), tol=1e-6)
        assert np.log(found) == pytest.approx(best.x, abs=1e-4)
