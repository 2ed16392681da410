"""A fitted graph."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import chdtrc

from zoo.core.compiling import serial_blas
from zoo.core.outline import Listing
from zoo.core.results import Fit, plain
from zoo.core.table import TEXT, Table, labelled
from zoo.core.types import Array
from zoo.core.words import counted, listing, probability
from zoo.families.graphical import notation
from zoo.families.graphical.classifying import Classifying
from zoo.families.graphical.data import Records
from zoo.families.graphical.distributions import Distributions
from zoo.families.graphical.estimate import Solution
from zoo.families.graphical.expansion import Expansion
from zoo.families.graphical.learning import Estimate, remedied
from zoo.families.graphical.selection import Move, deletions, effective_parameters

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from zoo.families.graphical.model import ConditionalGaussian  # noqa: F401


class GraphicalResult(Classifying):
    """What a fit and a posterior share. Tests of edges are always those of the fast path."""

    _plots_module = "zoo.families.graphical.plots"

    @property
    @abstractmethod
    def _point(self) -> GraphicalFit: ...

    @property
    @abstractmethod
    def _thetas(self) -> Array:
        """(set, parameter): the estimate, or draws."""

    @property
    def formula(self) -> str:
        return self._point.estimate.formula

    def graph(self) -> nx.Graph:
        """Nodes have `kind`, and edges the columns of `table`."""
        import networkx as nx

        graph, data = nx.Graph(), self._point.data
        graph.add_nodes_from(data.discrete, kind="discrete")
        graph.add_nodes_from(data.continuous, kind="continuous")
        for m in self._point._deletions:
            graph.add_edge(
                *(data.names[v] for v in m.edge), deviance=m.deviance, df=m.df, p_value=m.p_value
            )
        return graph

    def selection(self) -> pd.DataFrame:
        """A row for each step: the edge removed or added, its test, and the model after it."""
        return self._steps().to_pandas()

    def to_dict(self) -> dict[str, Any]:
        fit = self._point
        figures = {name: plain(getattr(fit, name)) for name in ("deviance", "df", "aic", "bic")}
        return super().to_dict() | {"formula": self.formula, **figures}

    @cached_property
    def _distributions(self) -> Distributions:
        return Distributions.of(self._point._solution.expansion, self._thetas)

    def _table(self) -> Table:
        moves, names = self._point._deletions, self._point.data.names
        kinds = {"deviance": float, "df": int, "p_value": float}
        columns: dict[str, Array] = {
            key: np.array([getattr(m, key) for m in moves], dtype=kind)
            for key, kind in kinds.items()
        }
        return labelled(
            "edge",
            np.array([":".join(names[v] for v in m.edge) for m in moves], dtype=TEXT),
            columns,
        )

    def _steps(self) -> Table:
        steps, keys = (
            self._point.estimate.steps,
            ["edge", "deviance", "df", "p_value", "log_likelihood", "n_parameters", "model"],
        )
        return labelled(
            "step",
            np.arange(1, len(steps) + 1),
            {key: [step[key] for step in steps] for key in keys},
        )

    def _simulate(self, n: int, rng: np.random.Generator) -> Table:
        data, sets = self._point.data, self._distributions
        cell, y = sets.draw(int(rng.integers(len(sets))), n, rng)
        codes = np.unravel_index(cell, data.shape) if data.discrete else ()
        discrete = [
            np.array(levels, dtype=TEXT)[own]
            for levels, own in zip(data.levels, codes, strict=True)
        ]
        return Table(
            dict(zip(data.names, [*discrete, *data.as_given(y).T], strict=True)), np.arange(n)
        )

    def _answer(self) -> str:
        fit, names = self._point, self._point.data.names
        moves = sorted(fit._deletions, key=lambda m: (m.p_value, -m.deviance))
        clear = [
            " with ".join(names[v] for v in m.edge)
            for m in moves
            if m.p_value <= fit.model.significance
        ]
        possible = len(names) * (len(names) - 1) // 2
        chosen = "The selected graph" if fit.model.select else "The graph"
        parts = [f"{chosen} has {len(moves)} of the {counted(possible, 'possible edge')}."]
        if clear:
            parts.append(
                "Given the other variables, the evidence of dependence is clearest for "
                f"{listing(clear[:5])}."
            )
        if weak := len(moves) - len(clear):
            parts.append(
                f"{counted(weak, 'edge has', 'edges have')} a p-value above "
                f"{fit.model.significance:g}."
            )
        alone = [name for v, name in enumerate(names) if not any(v in m.edge for m in moves)]
        if alone and moves:
            parts.append(
                f"{listing(alone)} {'is' if len(alone) == 1 else 'are'} independent of all the "
                "rest."
            )
        return " ".join([*parts, *self._classes_in_words()])

    def _listings(self) -> list[Listing]:
        fit, formats = self._point, {"p_value": probability}
        caption = f"Model {self.formula}. Each row tests the removal of one edge."
        caption += " After selection, the p-values are too small." * bool(fit.model.select)
        figures = {
            "-2 log-likelihood": -2 * fit.log_likelihood,
            "parameters": fit.n_parameters,
            "deviance": fit.deviance,
            "df": fit.df,
            "AIC": fit.aic,
            "BIC": fit.bic,
            "NIC": fit.nic,
        }
        overall = labelled("", ["model"], {name: [value] for name, value in figures.items()})
        listings = [
            Listing("Edges", self._table(), caption, formats),
            Listing(
                "Fit", overall, "The deviance is from the saturated model, if that has a maximum."
            ),
        ]
        if fit.estimate.steps:
            steps = self._steps()
            del steps.columns["model"]
            listings.append(
                Listing(
                    f"Selection, {fit.model.direction} by {fit.model.select}",
                    steps,
                    f"From {fit.estimate.start}.",
                    formats,
                )
            )
        return listings + self._class_listings()

    def _doubts(self) -> list[str]:
        fit = self._point
        if (
            fit.df > 0
            and fit.n_used >= 5 * (fit.df + fit.n_parameters)
            and chdtrc(fit.df, fit.deviance) < 0.001
        ):
            return [
                "The model fits far worse than the saturated one (deviance "
                f"{fit.deviance:,.1f} on {fit.df:,} degrees of freedom): some dependence is "
                "missing."
            ]
        return []

    def _cautions(self) -> list[str]:
        fit = self._point
        empty = np.flatnonzero(fit.data.cells().counts == 0)
        names = (
            listing([*(f"({name})" for name in fit.data.cell_names(empty[:4])), *empty[4:]], most=4)
            if len(empty)
            else ""
        )
        sparse = [f"{counted(len(empty), 'cell is', 'cells are')} empty: {names}."] * bool(
            len(empty)
        )
        remedy = [
            "The remedy changes the statistics, so the tests of edges are only a guide."
        ] * bool(fit.model.remedy)
        return self._doubts() + fit.estimate.notes + sparse + remedy


class GraphicalFit(GraphicalResult, Fit["ConditionalGaussian", Records, Estimate]):
    """The maximum-likelihood estimate, or that of a remedy."""

    @property
    def parameters(self) -> dict[str, float | Array]:
        """By cell, in the units of the data or of their logs."""
        return {
            name: values[0]
            for name, values in moments_in_units(self._distributions, self.data).items()
        }

    @cached_property
    def log_likelihood(self) -> float:
        return self._solution.log_likelihood_of(self.data.cells()) + float(
            self.data.log_jacobians.sum()
        )

    @property
    def n_parameters(self) -> int:
        return len(self.estimate.theta)

    @property
    def converged(self) -> bool:
        return True  # where there is no maximum, fitting raises an error

    @property
    def df(self) -> int:
        """The parameters that the saturated model has beyond this one's."""
        sums = self._solution.cells.sums
        return sums.shape[2] * len(sums) * (len(sums) + 1) // 2 - 1 - self.n_parameters

    @cached_property
    def deviance(self) -> float:
        """From the saturated model; NaN if a cell has too few cases for that to have a bound."""
        cells, q = self.data.cells(), len(self.data.continuous)
        seen = cells.counts > 0
        counts, products = cells.counts[seen], cells.sums.T[seen] / cells.counts[seen, None, None]
        if np.linalg.eigvalsh(products).min() < 1e-11:
            return np.nan
        best = counts @ (
            np.log(counts / cells.n)
            - (np.linalg.slogdet(products)[1] + q * np.log(2 * np.pi * np.e)) / 2
        )
        return max(2 * float(best - self._solution.log_likelihood_of(cells)), 0.0)

    @cached_property
    def nic(self) -> float:
        """As AIC, with the number of parameters corrected for a model that is not true."""
        return -2 * self.log_likelihood + 2 * effective_parameters(
            self._solution, (self.data.cell, self.data.standard)
        )

    @property
    def _point(self) -> Self:
        return self

    @property
    def _thetas(self) -> Array:
        return self.estimate.theta[None]

    @cached_property
    def _solution(self) -> Solution:
        data, found = self.data, self.estimate
        expansion = Expansion(
            notation.parse(found.formula, data.discrete, data.continuous), data.shape
        )
        return Solution(expansion, remedied(self.model, data.cells(), found.bandwidth), found.theta)

    @cached_property
    def _deletions(self) -> list[Move]:
        with serial_blas():
            return deletions(self._solution)

    def _method(self) -> str:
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
