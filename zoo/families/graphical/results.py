"""A fitted graph."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from zoo.common.threads import serial_blas
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.core.results import Fit, to_json_value
from zoo.families.graphical.classification.results import Classifying
from zoo.families.graphical.data import Records
from zoo.families.graphical.distribution import Distributions
from zoo.families.graphical.estimate import Solution
from zoo.families.graphical.fitting import Estimate, remedied
from zoo.families.graphical.likelihood import notation
from zoo.families.graphical.likelihood.expansion import Expansion
from zoo.families.graphical.selection import Move, deletions, effective_parameters
from zoo.families.graphical.summaries import tables
from zoo.families.graphical.summaries.averaging import Average, average
from zoo.families.graphical.summaries.box import box_test
from zoo.families.graphical.summaries.parameters import Parameters
from zoo.families.graphical.summaries.stability import stability
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from zoo.families.graphical.model import ConditionalGaussian  # noqa: F401


class GraphicalResult(Classifying):
    """What a fit and a posterior share. Tests of edges are always those of the fast path."""

    plots_module = "zoo.families.graphical.plots"

    @property
    @abstractmethod
    def thetas(self) -> Array:
        """(set, parameter): the estimate, or draws."""

    @property
    def formula(self) -> str:
        return self.fast_fit.estimate.formula

    def graph(self) -> nx.Graph:
        """Nodes have `kind`, and edges the columns of `table`."""
        import networkx as nx

        graph, data = nx.Graph(), self.fast_fit.data
        graph.add_nodes_from(data.discrete, kind="discrete")
        graph.add_nodes_from(data.continuous, kind="continuous")
        for move in self.fast_fit.edge_deletions:
            a, b = (data.names[v] for v in move.edge)
            graph.add_edge(a, b, deviance=move.deviance, df=move.df, p_value=move.p_value)
        return graph

    def selection(self) -> pd.DataFrame:
        """A row for each step: the edge removed or added, its test, and the model after it."""
        return tables.selection_steps(self.fast_fit).to_pandas()

    def canonical(self) -> pd.DataFrame:
        """The coefficients of the log density, alpha + beta'x - x' Omega x / 2, with intervals.

        `kind` says whether a term is of alpha (discrete), beta (linear) or Omega (quadratic). Each
        is a difference from the discrete variables' first levels, in the data's units or logs.
        """
        return self._parameters.canonical().to_pandas()

    def moments(self) -> pd.DataFrame:
        """Each cell's probability, means, variances and covariances, with intervals."""
        return self._parameters.moments(self.distributions).to_pandas()

    def odds_ratios(self, a: str, b: str) -> pd.DataFrame:
        """The odds ratios of two variables, with all the others held fixed.

        Levels are compared with the first, and a continuous variable by one unit. `given` names
        the stratum, or is "any" if the model has one ratio for all. Otherwise `p_constant` is
        from Wald's test, on the fast path's estimate, that the ratios do not vary.
        """
        return self._parameters.odds_ratios(a, b).to_pandas()

    def box_test(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Box's test that the cells of `by` (all the discrete variables) share one covariance.

        It is of the data, whatever the model. Cells with a singular covariance are left out.
        """
        return box_test(self.fast_fit.data, by).to_pandas()

    def stability(self, resamples: int = 200, *, seed: int | None = None) -> pd.DataFrame:
        """The `share` of bootstrap resamples in which selection keeps each possible edge.

        `se` is its Monte Carlo error, and `failed` counts the resamples that could not be fitted.
        Cases that are `together` are drawn together. The default seed is the fit's.
        """
        with serial_blas():
            return stability(self.fast_fit, resamples, self._generator(seed)).to_pandas()

    def average(self, steps: int = 5000, *, seed: int | None = None) -> Average:
        """Weigh by BIC the graphs within the starting model that keep the protected edges.

        All are fitted if there are no more than `steps`; otherwise a Gibbs sampler of about that
        length moves among them. The default seed is the fit's.
        """
        with serial_blas():
            return average(self.fast_fit, steps, self._generator(seed))

    def to_dict(self) -> dict[str, Any]:
        fit = self.fast_fit
        figures = {
            name: to_json_value(getattr(fit, name)) for name in ("deviance", "df", "aic", "bic")
        }
        return super().to_dict() | {"formula": self.formula, **figures}

    @cached_property
    def distributions(self) -> Distributions:
        return Distributions.of(self.fast_fit.solution.expansion, self.thetas)

    @property
    def _parameters(self) -> Parameters:
        fit = self.fast_fit
        return Parameters(fit.data, fit.solution, self.thetas, fit.model.level)

    def _generator(self, seed: int | None) -> np.random.Generator:
        return np.random.default_rng(self.fast_fit.seed if seed is None else seed)

    def build_table(self) -> Table:
        return tables.edge_tests(self.fast_fit)

    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        data, sets = self.fast_fit.data, self.distributions
        cell, y = sets.draw(int(rng.integers(len(sets))), n, rng)
        codes = np.unravel_index(cell, data.shape) if data.discrete else ()
        discrete = [
            np.array(levels, dtype=TEXT)[own]
            for levels, own in zip(data.levels, codes, strict=True)
        ]
        columns = dict(zip(data.names, [*discrete, *data.as_given(y).T], strict=True))
        return Table(columns, np.arange(n))

    def answer(self) -> str:
        fit, names = self.fast_fit, self.fast_fit.data.names
        moves = sorted(fit.edge_deletions, key=lambda m: (m.p_value, -m.deviance))
        level, possible = fit.model.significance, len(names) * (len(names) - 1) // 2
        clear = [" with ".join(names[v] for v in m.edge) for m in moves if m.p_value <= level]
        alone = [name for v, name in enumerate(names) if not any(v in m.edge for m in moves)]
        chosen = "The selected graph" if fit.model.select else "The graph"
        parts = [f"{chosen} has {len(moves)} of the {counted(possible, 'possible edge')}."]
        if clear:
            best = listing(clear[:5])
            parts += [f"Given the other variables, dependence is clearest for {best}."]
        if weak := len(moves) - len(clear):
            parts += [f"{counted(weak, 'edge has', 'edges have')} a p-value above {level:g}."]
        if alone and moves:
            verb = "is" if len(alone) == 1 else "are"
            parts += [f"{listing(alone)} {verb} independent of all the rest."]
        return " ".join([*parts, *self._classes_in_words()])

    def listings(self) -> list[Listing]:
        return [
            *tables.graph_listings(self.fast_fit),
            *self._class_listings(),
            *tables.parameter_listings(self._parameters),
        ]

    def doubts(self) -> list[str]:
        fit = self.fast_fit
        testable = fit.df > 0 and fit.n_used >= 5 * (fit.df + fit.n_parameters)
        if testable and chdtrc(fit.df, fit.deviance) < 0.001:
            return [
                f"The model fits far worse than the saturated one (deviance {fit.deviance:,.1f} "
                f"on {fit.df:,} degrees of freedom): some dependence is missing."
            ]
        return []

    def cautions(self) -> list[str]:
        fit = self.fast_fit
        cautions = self.doubts() + fit.estimate.notes
        if len(empty := np.flatnonzero(fit.data.cells().counts == 0)):
            first = [f"({name})" for name in fit.data.cell_names(empty[:4])]
            names = listing([*first, *empty[4:]], most=4)
            cautions += [f"{counted(len(empty), 'cell is', 'cells are')} empty: {names}."]
        if fit.model.remedy:
            cautions += ["The remedy changes the statistics, so tests and errors are only a guide."]
        return cautions


class GraphicalFit(GraphicalResult, Fit["ConditionalGaussian", Records, Estimate]):
    """The maximum-likelihood estimate, or that of a remedy."""

    @property
    def parameters(self) -> dict[str, float | Array]:
        """By cell, in the units of the data or of their logs."""
        moments = moments_in_units(self.distributions, self.data)
        return {name: values[0] for name, values in moments.items()}

    @cached_property
    def log_likelihood(self) -> float:
        standard = self.solution.log_likelihood_of(self.data.cells())
        return standard + float(self.data.log_jacobians.sum())

    @property
    def n_parameters(self) -> int:
        return len(self.estimate.theta)

    @property
    def converged(self) -> bool:
        return True  # where there is no maximum, fitting raises an error

    @property
    def df(self) -> int:
        """The parameters that the saturated model has beyond this one's."""
        sums = self.solution.cells.sums
        return sums.shape[2] * len(sums) * (len(sums) + 1) // 2 - 1 - self.n_parameters

    @cached_property
    def deviance(self) -> float:
        """From the saturated model; NaN if a cell has too few cases for that to have a bound."""
        cells, q = self.data.cells(), len(self.data.continuous)
        seen = cells.counts > 0
        counts, products = cells.counts[seen], cells.sums.T[seen] / cells.counts[seen, None, None]
        if np.linalg.eigvalsh(products).min() < 1e-11:
            return np.nan
        entropies = (np.linalg.slogdet(products)[1] + q * (1 + np.log(2 * np.pi))) / 2
        best = counts @ (np.log(counts / cells.n) - entropies)
        return max(2 * float(best - self.solution.log_likelihood_of(cells)), 0.0)

    @cached_property
    def nic(self) -> float:
        """As AIC, with the number of parameters corrected for a model that is not true."""
        sample = self.data.cell, self.data.standard
        return -2 * self.log_likelihood + 2 * effective_parameters(self.solution, sample)

    @property
    def thetas(self) -> Array:
        return self.estimate.theta[None]

    @cached_property
    def solution(self) -> Solution:
        data, found = self.data, self.estimate
        formula = notation.parse(found.formula, data.discrete, data.continuous)
        cells = remedied(self.model, data.cells(), found.bandwidth)
        return Solution(Expansion(formula, data.shape), cells, found.theta)

    @cached_property
    def edge_deletions(self) -> list[Move]:
        with serial_blas():
            return deletions(self.solution)

    def describe_method(self) -> str:
        if self.model.remedy == "kernel":
            return f"Maximum likelihood on smoothed cells (bandwidth {self.estimate.bandwidth:.3f})"
        return "MAP estimate" if self.model.remedy else "Maximum likelihood"


def moments_in_units(sets: Distributions, data: Records) -> dict[str, Array]:
    found = {"probabilities": np.exp(sets.log_probabilities)}
    if data.continuous:
        found |= {
            "means": data.centre + data.scale * sets.means,
            "covariances": sets.covariances * np.outer(data.scale, data.scale),
        }
    return found
