import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_ndtr
from scipy.stats import chi2

from tests.families.graphical import oracle
from zoo import ConditionalGaussian, DataError
from zoo.families.graphical.selection import Move

SMALL = oracle.simulated((2, 3), 2, 120, seed=3)
PAIRS = ["".join(pair) for pair in combinations("ABXY", 2)]


def edges_of(fit):
    return {"".join(sorted(edge)) for edge in fit.graph().edges}


def fit_of(edges):
    return ConditionalGaussian(discrete=["A", "B"], continuous=["X", "Y"], graph=edges).fit(SMALL)


def gain(criterion, now, other):
    if criterion != "chi2":
        return getattr(now, criterion) - getattr(other, criterion)
    added = other.n_parameters - now.n_parameters
    p_value = chi2.sf(abs(other.deviance - now.deviance), abs(added))
    return np.sign(added) * np.log(0.05 / p_value)


@pytest.mark.parametrize("direction", ["backward", "forward"])
@pytest.mark.parametrize("criterion", ["chi2", "aic", "bic", "nic"])
def test_every_step_is_the_best_of_fitting_each_neighbour_afresh(criterion, direction):
    fit = ConditionalGaussian(select=criterion, direction=direction).fit(SMALL)
    edges, free = set(PAIRS if direction == "backward" else []), set(PAIRS)
    assert len(fit.selection()) > 0
    for step in [*fit.selection().itertuples(), None]:
        now, others = fit_of(sorted(edges)), {e: fit_of(sorted(edges ^ {e})) for e in free}
        gains = {edge: gain(criterion, now, other) for edge, other in others.items()}
        if step is None:
            break
        best = others[step.edge]
        assert gains[step.edge] == max(gains.values()) > 0
        assert (step.model, step.df) == (best.formula, abs(best.df - now.df))
        assert step.log_likelihood == pytest.approx(best.log_likelihood)
        assert step.deviance == pytest.approx(abs(best.deviance - now.deviance))
        assert step.p_value == pytest.approx(chi2.sf(step.deviance, step.df))
        edges, free = edges ^ {step.edge}, free - {step.edge}
    assert max(gains.values()) <= 0
    assert fit.formula == now.formula


@pytest.mark.parametrize("direction", ["backward", "forward"])
def test_a_simulated_chain_is_found_and_a_protected_edge_is_kept(direction):
    data = oracle.simulated((2, 2, 2), 1, 3000)
    options = {"model": "two-way", "select": "bic", "direction": direction}
    assert edges_of(ConditionalGaussian(**options).fit(data)) == {"AB", "BC", "CX"}
    protected = ConditionalGaussian(**options, protect=[("X", "A")]).fit(data)
    assert edges_of(protected) == {"AB", "BC", "CX", "AX"}


def test_an_edge_that_the_model_lacks_cannot_be_protected():
    with pytest.raises(DataError, match="protected edge BX is not in the model"):
        ConditionalGaussian(model="AB/AX", select="aic", protect=["BX"]).fit(SMALL)


def test_forward_selection_names_the_edges_that_it_could_not_test():
    data = oracle.cases_of(np.array([[30, 3], [0, 30]]))
    fit = ConditionalGaussian(select="chi2", direction="forward").fit(data)
    assert "could not test AB" in str(fit.summary())


def test_p_values_too_small_for_a_float_are_still_ranked():
    def log_p_value(deviance, df):
        return Move((0, 1), None, None, None, deviance, df).log_p_value

    assert log_p_value(3000, 1) == pytest.approx(np.log(2) + log_ndtr(-np.sqrt(3000)))
    assert log_p_value(4000, 4) == pytest.approx(-2000 + np.log(2001))


def test_testing_every_edge_takes_the_memory_of_a_few_models():
    data = pd.DataFrame(np.random.default_rng(0).integers(2, size=(500, 10))).add_prefix("v")
    ConditionalGaussian(model="two-way").fit(SMALL).table()  # loads the kernels
    fit = ConditionalGaussian(model="two-way").fit(data)
    tracemalloc.start()
    edges = len(fit.table())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert edges == 45
    assert peak < 10 * fit.n_parameters * 2**10 * 8
