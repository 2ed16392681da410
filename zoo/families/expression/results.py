"""Which genes change, by how much, and how sure that is."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.diagnostics.assessment import Check
from zoo.families.expression.calls import Effect, effect_of, false_discovery_rates
from zoo.families.expression.checks.assess import assess, limits
from zoo.families.expression.data import Genes, from_logs, to_logs, usable_rows, with_gene_names
from zoo.families.expression.estimate import Estimate
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.families.expression.hierarchies.base import Hierarchy, Values
from zoo.families.expression.hierarchies.penalised import PenalisedGamma
from zoo.families.expression.likelihood import Likelihood
from zoo.families.expression.simulate import simulate_logs
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table, labelled

if TYPE_CHECKING:
    from zoo.families.expression.model import Expression  # noqa: F401

DRAWS, EFFECT_DRAWS = 400, 10  # over which probabilities, and the moments of effects, are averaged
GENES_SHOWN = 20


class ExpressionResult(Result):
    """What a fit and a posterior share: `table()` has a row for each gene."""

    plots_module = "zoo.families.expression.plots"
    fast_fit: ExpressionFit

    @property
    @abstractmethod
    def parameter_sets(self) -> list[Values]:
        """The parameters by name, with `shares`: the estimate alone, or some draws."""

    @property
    @abstractmethod
    def hierarchy(self) -> Hierarchy:
        """The model of a gene that `parameter_sets` belong to."""

    @cached_property
    def gene_likelihood(self) -> Likelihood:
        """The fitted genes' likelihood under `hierarchy`."""
        return Likelihood(self.hierarchy, self.fast_fit.data.logs)

    @cached_property
    def gene_posterior(self) -> tuple[Array, Effect]:
        """The fitted genes' probabilities of the patterns (pattern, gene), and their changes."""
        return self._infer(self.gene_likelihood)

    @cached_property
    def _genes(self) -> Table:
        data = self.fast_fit.data
        return self._gene_table(*self.gene_posterior, data.used, data.label_name, data.labels)

    @override
    def build_table(self) -> Table:
        return self._genes

    @override
    def predict_table(self, table: Table) -> Table:
        data = self.fast_fit.data
        table = with_gene_names(table.named_like(data.samples), data.samples)
        values = np.array([table.numbers(name) for name in table.find_all(data.samples)]).T
        used, dropped = usable_rows(values, data.scale, table.index)
        for why, n in dropped.items():
            warnings.warn(f"Left out {counted(n, 'row')} {why}.", stacklevel=3)
        logs = to_logs(values[used].T, data.scale) if used.any() else data.logs[:, :1]
        return self._gene_table(
            *self._infer(Likelihood(self.hierarchy, logs)),
            used,
            table.index_name or "gene",
            table.index,
        )

    def _infer(self, likelihood: Likelihood) -> tuple[Array, Effect]:
        model, design, sets = self.fast_fit.model, self.fast_fit.data.design, self.parameter_sets
        chances = np.zeros((len(design.patterns), len(likelihood.order)))
        for values in sets:
            chances += likelihood.at(values).probabilities
        chances /= len(sets)
        return chances, effect_of(
            likelihood,
            [sets[s] for s in thin_indices(len(sets), EFFECT_DRAWS)],
            chances,
            design.contrast(model.contrast),
        )

    def _gene_table(
        self, chances: Array, effect: Effect, used: Array, name: str, labels: Array
    ) -> Table:
        model, design = self.fast_fit.model, self.fast_fit.data.design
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

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        data = self.fast_fit.data
        drawn = simulate_logs(
            self.hierarchy, self.parameter_sets[rng.integers(len(self.parameter_sets))], n, rng
        )
        columns = dict(zip(data.samples, from_logs(drawn.logs, data.scale), strict=True))
        return Table(
            columns | {"true_pattern": np.array(data.design.names, dtype=TEXT)[drawn.pattern]},
            np.arange(n),
        )

    def _contrast_in_words(self) -> str:
        data = self.fast_fit.data
        return " over ".join(
            data.conditions[c] for c in data.design.contrast(self.fast_fit.model.contrast)
        )

    @override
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

    @override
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
            "called. An interval at zero does not rule out a change that is lost in the noise."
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


class ExpressionFit(ExpressionResult, Fit["Expression", Genes, Estimate]):
    """The empirical Bayes estimate."""

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        return {**self._values, "p_change": float(self.estimate.shares[1:].sum())}

    @cached_property
    @override
    def log_likelihood(self) -> float:
        """The log marginal likelihood, with each gene's own parameters integrated out."""
        by_gene = self.integrated.gene_likelihood.at(self._values).by_gene
        return float(by_gene.sum() + self.data.log_jacobians.sum())

    @property
    @override
    def n_parameters(self) -> int:
        return sum(np.size(value) for value in self._values.values()) - 1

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
    def hierarchy(self) -> Hierarchy:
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
    def _checks(self) -> tuple[list[Check], list[Check]]:
        return assess(self)

    @override
    def data_checks(self) -> list[Check]:
        return super().data_checks() + self._checks[0]

    @override
    def computation_checks(self) -> list[Check]:
        return [*super().computation_checks(), limits(self.estimate.bounded)]

    @override
    def fit_checks(self) -> list[Check]:
        return list(self._checks[1])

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
    def hierarchy(self) -> Hierarchy:
        return self.fit.integrated.hierarchy

    @cached_property
    @override
    def gene_likelihood(self) -> Likelihood:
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
        return ["p_change", *self.fit.estimate.values]
