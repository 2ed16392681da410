"""Which genes change, by how much, and how sure that is."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.families.expression.calls import effect_of, false_discovery_rates
from zoo.families.expression.data import Genes, from_logs, to_logs, usable, with_gene_names
from zoo.families.expression.estimate import Estimate
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.families.expression.hierarchies.base import Hierarchy, Values
from zoo.families.expression.hierarchies.penalised import PenalisedGamma
from zoo.families.expression.likelihood import Coordinates, Likelihood
from zoo.families.expression.simulate import simulate_logs
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table, labelled

if TYPE_CHECKING:
    from zoo.families.expression.model import Expression  # noqa: F401

DRAWS, EFFECT_DRAWS = 400, 10  # over which probabilities, and the moments of effects, are averaged
GENES_SHOWN = 20
_LIMITS = {
    "extra_ratio": (
        "Most changes are small, as batch effects also are. Check that batches do not "
        "follow the conditions."
    ),
    "alpha": "The genes' variances hardly differ: a model with one variance would do.",
    "xi": "The spread of the genes' shapes is at its limit.",
}


class ExpressionResult(Result):
    """What a fit and a posterior share."""

    plots_module = "zoo.families.expression.plots"
    fast_fit: ExpressionFit

    @property
    @abstractmethod
    def _sets(self) -> list[Values]:
        """The parameters, with `shares`: the estimate, or draws."""

    @property
    def _scorer(self) -> ExpressionFit:
        """The fit whose hierarchy the sets belong to."""
        return self.fast_fit

    @cached_property
    def _genes(self) -> Table:
        data = self.fast_fit.data
        return self._scored(self._scorer._likelihood, data.used, data.label_name, data.labels)

    def build_table(self) -> Table:
        return self._genes

    def predict_table(self, table: Table) -> Table:
        data = self.fast_fit.data
        table = with_gene_names(table.named_like(data.samples), data.samples)
        values = np.array([table.numbers(name) for name in table.find_all(data.samples)]).T
        used, dropped = usable(values, data.scale, table.index)
        for why, n in dropped.items():
            warnings.warn(f"Left out {counted(n, 'row')} {why}.", stacklevel=3)
        logs = to_logs(values[used].T, data.scale) if used.any() else data.logs[:, :1]
        return self._scored(
            Likelihood(self._scorer._hierarchy, logs), used, table.index_name or "gene", table.index
        )

    def _scored(self, likelihood: Likelihood, used: Array, name: str, labels: Array) -> Table:
        model, design, sets = self.fast_fit.model, self.fast_fit.data.design, self._sets
        chances = np.zeros((len(design.patterns), len(likelihood.order)))
        for values in sets:
            chances += likelihood.at(values, self._scorer._coordinates).probabilities
        chances /= len(sets)
        effect = effect_of(
            likelihood,
            [sets[s] for s in thin_indices(len(sets), EFFECT_DRAWS)],
            chances,
            model._contrast(design),
        )
        columns = {
            "p_change": chances[1:].sum(axis=0).clip(max=1),
            "log2_fold_change": effect.differs * effect.mean / np.log(2),
            "lower": effect.quantile((1 - model.level) / 2) / np.log(2),
            "upper": effect.quantile((1 + model.level) / 2) / np.log(2),
            "fdr": false_discovery_rates(chances[0]),
        }
        if len(chances) > 2:
            columns |= {
                f"p_{pattern}": row for pattern, row in zip(design.names, chances, strict=True)
            }
        filled = np.full((len(columns), len(used)), np.nan)
        filled[:, used] = np.array(list(columns.values()))[:, : used.sum()]
        found = dict(zip(columns, filled, strict=True))
        first = {key: found[key] for key in ("p_change", "log2_fold_change")}
        return labelled(name, labels, first | {"called": found["fdr"] <= model.fdr} | found)

    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        data = self.fast_fit.data
        drawn = simulate_logs(
            self._scorer._hierarchy, self._sets[rng.integers(len(self._sets))], n, rng
        )
        columns = dict(zip(data.samples, from_logs(drawn.logs, data.scale), strict=True))
        return Table(
            columns | {"true_pattern": np.array(data.design.names, dtype=TEXT)[drawn.pattern]},
            np.arange(n),
        )

    def _contrast_in_words(self) -> str:
        data = self.fast_fit.data
        return " over ".join(data.conditions[c] for c in self.fast_fit.model._contrast(data.design))

    def answer(self) -> str:
        fit, columns = self.fast_fit, self._genes.columns
        called, rate = columns["called"], f"a false discovery rate of {100 * fit.model.fdr:g}%"
        between = f"between {listing(fit.data.conditions)}"
        if not called.any():
            return f"None of the {self.n_used:,} genes can be called changed {between} at {rate}."
        up, down = ((sign * columns["log2_fold_change"][called] > 0).sum() for sign in (1, -1))
        direction = f" ({up:,} up and {down:,} down, {self._contrast_in_words()})" * (
            len(fit.data.conditions) == 2
        )
        return (
            f"{called.sum():,} of {self.n_used:,} genes {'is' if called.sum() == 1 else 'are'} "
            f"called changed {between} at {rate}{direction}. "
            f"About {percent(float(self.parameters['p_change']))} of all genes change."
        )

    def listings(self) -> list[Listing]:
        fit, genes, found = self.fast_fit, self._genes, self.parameters
        top = genes.take(
            np.lexsort((-np.abs(genes.columns["log2_fold_change"]), genes.columns["fdr"]))[
                :GENES_SHOWN
            ]
        )
        caption = (
            f"Fold changes are of {self._contrast_in_words()}, shrunk, with "
            f"{100 * fit.model.level:g}% intervals. fdr is the rate at which the gene would be "
            "called."
        )
        shown = replace(top, columns=dict(list(top.columns.items())[:6]))
        scalars = {
            f"{name} at knot {i + 1}" if np.ndim(value) else name: float(one)
            for name, value in found.items()
            if name != "shares"
            for i, one in enumerate(np.ravel(value))
        }
        listings = [
            Listing(
                "The likeliest changes",
                shown,
                caption,
                dict.fromkeys(["p_change", "fdr"], probability),
            ),
            Listing(
                "Parameters",
                labelled("parameter", list(scalars), {"estimate": list(scalars.values())}),
                "They describe natural logs, or raw intensities in the gamma models.",
            ),
        ]
        if len(names := fit.data.design.names) > 2:
            likeliest = np.argmax(
                [genes.columns[f"p_{name}"][fit.data.used] for name in names], axis=0
            )
            columns = {
                "share": found["shares"],
                "likeliest for": np.bincount(likeliest, minlength=len(names)),
            }
            table = labelled("pattern", names, columns).take(
                np.argsort(-np.asarray(found["shares"]))
            )
            listings.insert(
                1,
                Listing(
                    "Patterns",
                    table,
                    "= joins equal conditions, and | parts different ones.",
                    {"share": percent},
                ),
            )
        return listings

    def doubts(self) -> list[str]:
        if self.parameters["p_change"] < 1 - self.fast_fit.model.fdr:
            return []
        return [
            "Nearly every gene seems to change, which the model cannot check. Are the samples "
            "normalised, and the replicates independent?"
        ]


class ExpressionFit(ExpressionResult, Fit["Expression", Genes, Estimate]):
    """The empirical Bayes estimate."""

    @property
    def parameters(self) -> dict[str, float | Array]:
        return {**self._values, "p_change": float(self.estimate.shares[1:].sum())}

    @cached_property
    def log_likelihood(self) -> float:
        """With each gene's own parameters integrated out, whatever the algorithm."""
        likelihood, coordinates = self._likelihood, self._coordinates
        if self.model.penalised:
            likelihood, coordinates = self._integrated._likelihood, self._integrated._coordinates
        return float(
            likelihood.at(self._values, coordinates).by_gene.sum() + self.data.log_jacobians.sum()
        )

    @property
    def n_parameters(self) -> int:
        return sum(np.size(value) for value in self._values.values()) - 1

    @property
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
    def _sets(self) -> list[Values]:
        return [self._values]

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        kind = PenalisedGamma if self.model.penalised else HIERARCHIES[self.model.model]
        return kind(self.data.design, self.estimate.grid)

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._hierarchy, self.estimate.values)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._hierarchy, self.data.logs)

    @cached_property
    def _integrated(self) -> ExpressionFit:
        """The fit of the model that PyMC declares."""
        return (
            replace(self.model, penalised=False).fit_quietly(self.data, self.seed)
            if self.model.penalised
            else self
        )

    def cautions(self) -> list[str]:
        limits = [
            _LIMITS.get(name, f"The estimate of {name} is at its limit.")
            for name in self.estimate.bounded
        ]
        return self.doubts() + limits

    def describe_method(self) -> str:
        return f"Empirical Bayes, {self._hierarchy.title} model"

    def remedy(self) -> str:
        return "Check the scale, or try fewer patterns or another model."


class ExpressionPosterior(ExpressionResult, Posterior[ExpressionFit]):
    """The posterior of the shared parameters. Each gene's probabilities are averaged over it."""

    @property
    def _scorer(self) -> ExpressionFit:
        return self.fit._integrated

    @cached_property
    def _sets(self) -> list[Values]:
        draws = {name: self.draws_of(name) for name in self.fit._values}
        return [
            {name: values[s] for name, values in draws.items()}
            for s in self.thinned_positions(DRAWS)
        ]

    def doubts(self) -> list[str]:
        return Posterior.doubts(self)

    def main_variables(self) -> list[str]:
        return ["p_change", *self.fit.estimate.values]
