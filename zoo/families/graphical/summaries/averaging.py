"""Bayesian model averaging (Saldanha 1998, eq. 5.1), with BIC for marginal likelihoods.

The graphs are the starting model less any of its unprotected edges, all equally likely beforehand.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, compress, product
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, softmax

from zoo.classification.decisions import log_normalise
from zoo.common.errors import DataError, require_count
from zoo.common.types import Array
from zoo.common.words import counted
from zoo.families.graphical.classification.predictive import log_scores, predictive_distributions
from zoo.families.graphical.data import read_cases
from zoo.families.graphical.estimate import Solution, solve
from zoo.families.graphical.fitting import starting_formulas
from zoo.families.graphical.likelihood import notation
from zoo.families.graphical.likelihood.cells import Cells
from zoo.families.graphical.likelihood.expansion import Expansion
from zoo.families.graphical.likelihood.formula import Edge, Formula
from zoo.families.graphical.summaries.tables import by_edge
from zoo.tables.table import as_table, labelled

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.graphical.results import GraphicalFit

NEGLIGIBLE = 1e-4  # the total weight of the models that predictions leave out
BATCHES = 10  # of the chain's sweeps, for its Monte Carlo error; one more is discarded first

type Absent = frozenset[Edge]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model among those averaged."""

    formula: Formula
    theta: Array
    bic: float


@dataclass(frozen=True, eq=False, repr=False)
class Average:
    """Models weighted by BIC. `method` says how they were found."""

    method: str
    _fit: GraphicalFit
    _candidates: list[Candidate]  # the best first
    _edges: dict[Edge, tuple[float, float]]  # each free edge's probability, and its error

    def edges(self) -> pd.DataFrame:
        """Tabulate each edge's posterior probability.

        Returns
        -------
        DataFrame
            A row for each possible edge: whether the fit `selected` it, its `probability`, and the
            Monte Carlo `se` of that.
        """
        names, selected = self._fit.data.names, self._fit.solution.formula.edges
        edges = list(combinations(range(len(names)), 2))
        found = [self._edges.get(edge, (float(edge in selected), 0.0)) for edge in edges]
        probability, se = np.reshape(found, (-1, 2)).T
        held = np.array([edge in selected for edge in edges], dtype=bool)
        columns = {"selected": held, "probability": probability, "se": se}
        return by_edge(edges, names, columns).to_pandas()

    def models(self, n: int = 10) -> pd.DataFrame:
        """Tabulate the models of most weight.

        Parameters
        ----------
        n : int, default 10
            How many to list.

        Returns
        -------
        DataFrame
            The best first: `model`, its `weight` among those fitted, `bic` and `n_parameters`.
        """
        require_count("n", n)
        best = self._candidates[:n]
        columns = {
            "model": [notation.write(own.formula, self._fit.data.names) for own in best],
            "weight": self._weights[:n],
            "bic": [own.bic for own in best],
            "n_parameters": [len(own.theta) for own in best],
        }
        return labelled("rank", np.arange(1, len(best) + 1), columns).to_pandas()

    def predict(self, data: Any) -> pd.DataFrame:
        """Allocate new cases by the weighted mean of the models' class probabilities.

        Parameters
        ----------
        data : DataFrame, path or other table
            A column for each fitted variable but the target. Any value may be missing.

        Returns
        -------
        DataFrame
            A row for each case: `predicted` and `p_<class>`.
        """
        fit, records = self._fit, self._fit.data
        if records.target is None:
            raise DataError("There is nothing to predict. Fit with `target`, a discrete variable.")
        cases, weights = read_cases(records, as_table(data)), self._weights
        weights = weights[: np.searchsorted(weights.cumsum(), 1 - NEGLIGIBLE) + 1]
        total = np.full((len(cases.labels), len(records.classes)), -np.inf)
        for candidate, weight in zip(self._candidates, weights, strict=False):
            expansion = Expansion(candidate.formula, records.shape)
            solution = Solution(expansion, fit.solution.cells, candidate.theta)
            sets = predictive_distributions(solution, records, fit.model.plug_in)
            logs = log_normalise(log_scores(sets, records, cases, fit.fixed_priors)[0])
            total = np.logaddexp(total, np.log(weight) + logs)
        columns = fit.decision.columns(log_normalise(total))
        return labelled(cases.label_name, cases.labels, columns).to_pandas()

    def __repr__(self) -> str:
        return f"<Average of graphs. {self.method}>"

    @property
    def _weights(self) -> Array:
        return softmax([-candidate.bic / 2 for candidate in self._candidates])


@dataclass(frozen=True, eq=False)
class GraphSpace:
    """The submodels of `largest`. Each is fitted once; it is None if it has no maximum."""

    fit: GraphicalFit
    largest: Formula
    tried: dict[Absent, Candidate | None] = field(default_factory=dict)

    def bic(self, absent: Absent) -> float:
        """Compute the BIC of the graph without these edges; infinite if it has no maximum."""
        if absent not in self.tried:
            self.tried[absent] = self._fitted(self.largest.without(*absent))
        return found.bic if (found := self.tried[absent]) else math.inf

    def enumerate_all(self, free: list[Edge]) -> Array:
        """Compute each free edge's probability, (edge,), by fitting every graph."""
        held = np.array(list(product([True, False], repeat=len(free))), dtype=bool)
        weights = softmax([-self.bic(frozenset(compress(free, ~own))) / 2 for own in held])
        return np.minimum(weights @ held, 1)

    def gibbs(self, free: list[Edge], sweeps: int, rng: np.random.Generator) -> tuple[Array, float]:
        """Run a Gibbs sampler over graphs (Madigan and York 1995), from the fitted one.

        It returns each edge's probability given the others, (sweep, edge), whose mean does not
        depend on finding every graph of weight. With it comes the share of the second half spent in
        graphs that the first had tried, which estimates how much of the weight had been found.
        """
        here = frozenset(free) - set(self.fit.solution.formula.edges)
        chances, early, known = np.empty((sweeps, len(free))), set[Absent](), []
        for sweep in range(sweeps):
            if sweep == sweeps // 2:
                early = set(self.tried)
            for j, edge in enumerate(free):
                holding, lacking = here - {edge}, here | {edge}
                chances[sweep, j] = expit((self.bic(lacking) - self.bic(holding)) / 2)
                here = holding if rng.random() < chances[sweep, j] else lacking
                if early:
                    known.append(here in early)
        return chances, float(np.mean(known))

    def _fitted(self, formula: Formula) -> Candidate | None:
        data = self.fit.data
        try:
            solution = solve(formula, self.fit.solution.cells)
        except DataError:
            return None
        log_likelihood = solution.log_likelihood_of(self._observed) + data.log_jacobians.sum()
        penalty = len(solution.theta) * math.log(data.sample_size)
        return Candidate(formula, solution.theta, float(penalty - 2 * log_likelihood))

    @cached_property
    def _observed(self) -> Cells:
        return self.fit.data.cells()


def average(fit: GraphicalFit, steps: int, rng: np.random.Generator) -> Average:
    """Weigh every graph if there are no more than `steps`, and otherwise sample them."""
    require_count("steps", steps, least=2)
    model, data = fit.model, fit.data
    if model.select and model.direction == "forward":
        largest = starting_formulas(model, data)[0]
    else:
        largest = notation.parse(fit.estimate.start, data.discrete, data.continuous)
    free = sorted(set(largest.edges) - set(notation.edges_in(model.protect or (), data.names)))
    graphs = GraphSpace(fit, largest)
    if 2 ** len(free) <= steps:
        probability, se = graphs.enumerate_all(free), np.zeros(len(free))
        method = f"BIC weights of every graph: {len(graphs.tried):,} in all."
    else:
        sweeps = (BATCHES + 1) * math.ceil(steps / len(free) / (BATCHES + 1))
        chances, coverage = graphs.gibbs(free, sweeps, rng)
        batches = chances.reshape(BATCHES + 1, -1, len(free))[1:].mean(axis=1)
        probability, se = batches.mean(axis=0), batches.std(axis=0, ddof=1) / math.sqrt(BATCHES)
        method = (
            f"BIC weights, by {chances.size:,} steps of a Gibbs sampler over 2^{len(free)} graphs. "
            f"Models and predictions are from the {len(graphs.tried):,} that it tried; half-way, "
            f"it had found about {coverage:.0%} of the weight."
        )
    found = sorted(filter(None, graphs.tried.values()), key=lambda candidate: candidate.bic)
    if failed := len(graphs.tried) - len(found):
        method += f" Left out {counted(failed, 'graph')} with no maximum, or too large to fit."
    return Average(method, fit, found, {e: (probability[j], se[j]) for j, e in enumerate(free)})
