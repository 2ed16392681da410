"""Which genes change, by how much, and how sure that is."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.chunks import slices
from zoo.common.threads import serial_blas
from zoo.common.types import Array
from zoo.common.words import counted
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.diagnostics.assessment import Check
from zoo.families.expression import listings
from zoo.families.expression.adaptive.hierarchy import Adaptive
from zoo.families.expression.calls import Changes
from zoo.families.expression.checks.assess import assess, limits
from zoo.families.expression.data import Genes
from zoo.families.expression.estimate import Estimate
from zoo.families.expression.gene_models import GeneLikelihood, GeneModel, infer, likelihood_of
from zoo.families.expression.gene_table import gene_table
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.families.expression.hierarchies.base import Values
from zoo.families.expression.hierarchies.penalised import PenalisedGamma
from zoo.families.expression.reading.genes import new_genes
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table

if TYPE_CHECKING:
    from zoo.families.expression.model import Expression  # noqa: F401

DRAWS = 400  # over which a posterior's probabilities are averaged


class ExpressionResult(Result):
    """What a fit and a posterior share: `table()` has a row for each gene and contrast."""

    plots_module = "zoo.families.expression.plots"
    fast_fit: ExpressionFit

    @property
    @abstractmethod
    def parameter_sets(self) -> list[Values]:
        """The parameters by name, with `shares`: the estimate alone, or some draws."""

    @property
    @abstractmethod
    def hierarchy(self) -> GeneModel:
        """The model of a gene that `parameter_sets` belong to."""

    @cached_property
    def gene_likelihood(self) -> GeneLikelihood:
        """The fitted genes' likelihood under `hierarchy`."""
        with serial_blas():
            return likelihood_of(self.hierarchy, self.fast_fit.data.logs)

    @cached_property
    def changes(self) -> list[Changes]:
        """The fitted genes' posterior, for each contrast."""
        return self.changes_in(self.fast_fit.data.logs, self.gene_likelihood)

    @cached_property
    def contrasts(self) -> list[str]:
        """The contrasts' names, such as "b over a"."""
        data = self.fast_fit.data
        if data.formula:
            return data.formula.contrast_names
        pair = data.design.contrast(self.fast_fit.model.contrast)
        return [" over ".join(data.conditions[c] for c in pair)]

    @cached_property
    def by_contrast(self) -> list[Table]:
        """The table, in a part for each contrast."""
        rows = len(self.fast_fit.data.used)
        return [self._genes.take(part) for part in slices(len(self._genes), rows)]

    @cached_property
    def _genes(self) -> Table:
        return gene_table(self.fast_fit.data, self.fast_fit.model, self.changes)

    def changes_in(self, logs: Array, likelihood: GeneLikelihood | None = None) -> list[Changes]:
        """Infer the changes of any genes, with the shared parameters as they are.

        Parameters
        ----------
        logs : ndarray of shape (samples, genes)
            Normalised natural logs.
        likelihood : object, optional
            Theirs, if it is at hand.

        Returns
        -------
        list of Changes
            One for each contrast.
        """
        model = self.fast_fit.model
        with serial_blas():
            likelihood = likelihood or likelihood_of(self.hierarchy, logs)
            return infer(likelihood, logs, self.parameter_sets, model.contrast, model.least_change)

    @override
    def build_table(self) -> Table:
        return self._genes

    @override
    def predict_table(self, table: Table) -> Table:
        fitted = self.fast_fit.data
        data = new_genes(table, fitted)
        for why, n in data.dropped.items():
            warnings.warn(f"Left out {counted(n, 'row')} {why}.", stacklevel=3)
        # With no usable row, a fitted gene stands in, and gives the empty table its columns.
        changes = self.changes_in(data.logs if data.n_used else fitted.logs[:, :1])
        return gene_table(data, self.fast_fit.model, changes)

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        data, sets = self.fast_fit.data, self.parameter_sets
        drawn = self.hierarchy.simulate(sets[rng.integers(len(sets))], n, rng)
        logs = data.detection.thinned(drawn.logs, rng) if data.detection else drawn.logs
        columns = dict(zip(data.samples, data.from_logs(logs).T, strict=True))
        patterns = np.array(self.hierarchy.coords["pattern"], dtype=TEXT)
        return Table(columns | {"true_pattern": patterns[drawn.pattern]}, np.arange(n))

    @override
    def data_checks(self) -> list[Check]:
        return list(self.fast_fit.checks[0])

    @override
    def answer(self) -> str:
        return listings.answer(self)

    @override
    def listings(self) -> list[Listing]:
        return listings.listings(self)


class ExpressionFit(ExpressionResult, Fit["Expression", Genes, Estimate]):
    """The empirical Bayes estimate."""

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        changed = self.estimate.shares[..., 1:].sum(axis=-1)
        return {**self._values, "p_change": changed if changed.ndim else float(changed)}

    @cached_property
    @override
    def log_likelihood(self) -> float:
        """The log marginal likelihood, with each gene's own parameters integrated out."""
        by_gene = self.integrated.gene_likelihood.at(self._values).by_gene
        return float(by_gene.sum() + self.data.log_jacobians.sum())

    @property
    @override
    def n_parameters(self) -> int:
        sums_to_one = len(self.contrasts) * (1 + self.model.is_adaptive)
        return sum(np.size(value) for value in self._values.values()) - sums_to_one

    @property
    @override
    def converged(self) -> bool:
        return self.estimate.converged

    @cached_property
    def _values(self) -> dict[str, Any]:
        found = {
            name: v if np.ndim(v) == 0 else np.array(v) for name, v in self.estimate.values.items()
        }
        if self.model.penalised:
            found = {
                "eta": float(self.estimate.grid[0]),
                **found,
                "xi": float(self.estimate.grid[1]),
            }
        return found | {"shares": self.estimate.shares}

    @property
    @override
    def parameter_sets(self) -> list[Values]:
        return [self._values]

    @cached_property
    @override
    def hierarchy(self) -> GeneModel:
        model = self.model
        if model.is_adaptive:
            with serial_blas():
                return Adaptive.for_data(
                    self.data, model.contrast, model.least_change, self.estimate.sizes
                )
        kind = PenalisedGamma if self.model.penalised else HIERARCHIES[self.model.model]
        return kind(self.data.design, self.estimate.grid)

    @cached_property
    def integrated(self) -> ExpressionFit:
        """The fit of the model that PyMC declares: this one, unless it is `penalised`."""
        return (
            replace(self.model, penalised=False).fit_quietly(self.data, self.seed)
            if self.model.penalised
            else self
        )

    @cached_property
    def checks(self) -> tuple[list[Check], list[Check]]:
        """The checks of the data, and of the model's fit."""
        return assess(self)

    @override
    def computation_checks(self) -> list[Check]:
        return [*super().computation_checks(), limits(self.estimate.bounded)]

    @override
    def fit_checks(self) -> list[Check]:
        return list(self.checks[1])

    @override
    def describe_method(self) -> str:
        return f"Empirical Bayes, {self.hierarchy.title} model"

    @override
    def remedy(self) -> str:
        return "Check the scale, or try fewer patterns or another model."


class ExpressionPosterior(ExpressionResult, Posterior[ExpressionFit]):
    """The posterior of the shared parameters. Each gene's probabilities are averaged over it."""

    @property
    @override
    def hierarchy(self) -> GeneModel:
        return self.fit.integrated.hierarchy

    @cached_property
    @override
    def gene_likelihood(self) -> GeneLikelihood:
        return self.fit.integrated.gene_likelihood

    @cached_property
    @override
    def parameter_sets(self) -> list[Values]:
        draws = {name: self.draws_of(name) for name in self.fit.parameter_sets[0]}
        return [
            {name: values[s] for name, values in draws.items()}
            for s in self.thinned_positions(DRAWS)
        ]

    @override
    def main_variables(self) -> list[str]:
        return ["p_change", *(name for name in self.fit.estimate.values if name != "size_weights")]
