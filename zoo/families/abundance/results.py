"""What is said of each population: the answer in words, and the tables."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, override

import numpy as np

from zoo.common.types import Array
from zoo.common.words import counted, listing, percent, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.diagnostics.assessment import Check
from zoo.families.abundance import checks
from zoo.families.abundance.changes import Changes, changes_of
from zoo.families.abundance.data import Counts
from zoo.families.abundance.density import (
    NAMES,
    SDS,
    Evidence,
    constrain,
    evidence_of,
    sd_weights,
    unconstrain,
)
from zoo.families.abundance.estimate import Shared
from zoo.families.abundance.ratios import relative_sd
from zoo.families.abundance.simulate import draw_counts
from zoo.numerics.discoveries import false_discovery_rates
from zoo.report.outline import Listing
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    from zoo.families.abundance.model import Abundance  # noqa: F401 - named in a string below


class AbundanceResult(Result):
    """What a fit and a posterior of `Abundance` share."""

    plots_module = "zoo.families.abundance.plots"

    @property
    @abstractmethod
    @override
    def fast_fit(self) -> AbundanceFit: ...

    @property
    @abstractmethod
    def sets(self) -> Array:
        """The positions (set, contrast, 6) of the shared parameters that are averaged over."""

    @cached_property
    def changes(self) -> list[Changes]:
        """Each contrast's posterior, for the populations that have cells."""
        fit = self.fast_fit
        level = fit.model.level
        return [changes_of(own, self.sets[:, c], level) for c, own in enumerate(fit.evidence)]

    @cached_property
    def by_contrast(self) -> dict[str, Table]:
        """The table of each contrast, by its name."""
        data, tables = self.fast_fit.data, {}

        def padded(values: Array) -> Array:
            whole = np.full(len(data.populations), np.nan)
            whole[data.seen] = values
            return whole

        for name, own, span in zip(
            data.design.contrast_names, self.changes, data.components.spans, strict=True
        ):
            fdr = false_discovery_rates(np.where(data.may_change, 1 - own.probability, np.nan))
            sizes = {"log2_fold_change": own.mean, "lower": own.lower, "upper": own.upper}
            columns = {key: padded(values / span / np.log(2)) for key, values in sizes.items()}
            columns |= {"p_change": padded(own.probability), "fdr": padded(fdr)}
            # A long list of certain changes would otherwise make room for improbable ones.
            called = (columns["fdr"] <= self.fast_fit.model.fdr) & (columns["p_change"] > 0.5)
            columns |= {"called": called, "mean_share": data.shares.mean(axis=1)}
            tables[name] = labelled("population", data.populations, columns)
        return tables

    @override
    def build_table(self) -> Table:
        first, *others = tables = list(self.by_contrast.values())
        if not others:
            return first
        columns = {"contrast": np.repeat(list(self.by_contrast), len(first))}
        columns |= {key: np.concatenate([t.columns[key] for t in tables]) for key in first.columns}
        return labelled("population", np.tile(first.index, len(tables)), columns)

    @override
    def answer(self) -> str:
        fit, sentences = self.fast_fit, []
        for name, table in self.by_contrast.items():
            size, called = table.columns["log2_fold_change"], table.columns["called"]
            order = np.argsort(-np.abs(size), kind="stable")
            found = [f"{table.index[j]} ({2 ** size[j]:.3g}-fold)" for j in order if called[j]]
            per_unit = ", per unit" * fit.data.design.is_slope
            sentences.append(f"{name}{per_unit}: {listing(found) or 'none'}.")
        against = fit.data.baseline or "those that do not"
        return (
            f"Of {counted(len(fit.data.units), 'population')}, these change against {against}, at "
            f"a false discovery rate of {100 * fit.model.fdr:g}%. {' '.join(sentences)}"
        )

    @override
    def listings(self) -> list[Listing]:
        sizes = dict.fromkeys(["log2_fold_change", "lower", "upper"], "{:.3g}".format)
        formats = sizes | {"p_change": probability, "fdr": probability, "mean_share": percent}
        caption = (
            f"The likeliest changes come first. The size and its {self.fast_fit.model.level:.0%} "
            "interval are given that the population changed, and are against the unchanged ones."
        )
        return [
            Listing(name, t.take(np.argsort(-t.columns["p_change"])), caption, formats)
            for name, t in self.by_contrast.items()
        ]

    @override
    def predict_table(self, table: Table) -> Table:
        # No study's shift applies to another, so the new one is analysed with the same options.
        return self.fast_fit.model.fit_quietly(table, self.fast_fit.seed).build_table()

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        # `n` populations like the real ones, in the same samples, with a new first contrast
        data = self.fast_fit.data
        sets = self.sets if isinstance(self, Posterior) else self.fast_fit.estimate.mode[None]
        at = constrain(sets[rng.integers(len(sets)), 0])
        like, design = np.arange(n) % len(data.units), data.design
        contrast, span = design.contrasts[0], data.components.spans[0]
        coefficients = np.linalg.lstsq(design.matrix, data.ratios.values[like].T)[0]
        # None is vast, since one vast rise would take all of a sample's cells.
        changed = (rng.random(n) < at["p_change"]) & data.may_change[like]
        slopes = changed * rng.normal(0, at["change_sd"], n) / span
        coefficients += np.outer(contrast / (contrast @ contrast), slopes - contrast @ coefficients)
        sds = SDS[rng.multinomial(1, sd_weights(at, data.ratios.abundance[like])).argmax(axis=1)]
        expected = (design.matrix @ coefficients).T
        logs = rng.normal(expected, sds[:, None] * relative_sd(expected))
        totals = data.counts.sum(axis=0) * n / len(data.units)
        counts = draw_counts(logs.T, totals, rng)
        names = [*data.units[:n], *(f"population {j + 1}" for j in range(len(data.units), n))]
        heading, *about = data.sheet
        columns = {name: data.sheet[name] for name in about}
        return labelled(heading, data.samples, columns | dict(zip(names, counts.T, strict=True)))


class AbundanceFit(AbundanceResult, Fit["Abundance", Counts, Shared]):
    """The changes, averaged over an importance sample of the shared parameters."""

    @property
    @override
    def fast_fit(self) -> AbundanceFit:
        return self

    @property
    @override
    def sets(self) -> Array:
        return self.estimate.sets

    @cached_property
    def evidence(self) -> list[Evidence]:
        """What the likelihood needs of the data, for each contrast."""
        return evidence_of(self.data)

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        return dict(constrain(self.estimate.mode))

    @property
    @override
    def log_likelihood(self) -> float:
        pairs = zip(self.evidence, self.estimate.mode, strict=True)
        return float(sum(own.pointwise(mode[None]).sum() for own, mode in pairs))

    @property
    @override
    def n_parameters(self) -> int:
        return self.estimate.mode.size

    @property
    @override
    def converged(self) -> bool:
        return self.estimate.converged

    @override
    def describe_method(self) -> str:
        return "Importance sampling around the posterior's modes"

    @override
    def remedy(self) -> str:
        return "Sample the posterior instead, with --mcmc."

    @override
    def data_checks(self) -> list[Check]:
        return [*super().data_checks(), checks.replication(self.data)]

    @override
    def computation_checks(self) -> list[Check]:
        defaults = self.model.default_priors(self.data)
        unused = [
            name for name, own in self.model.priors.items() if not own.is_like(defaults[name])
        ]
        return [*super().computation_checks(), checks.averaging(self.estimate.effective, unused)]

    @override
    def fit_checks(self) -> list[Check]:
        return checks.of_fit(self.data, self.changes, np.random.default_rng(self.seed))


class AbundancePosterior(AbundanceResult, Posterior[AbundanceFit]):
    """The changes, averaged over draws of the shared parameters."""

    @property
    @override
    def fast_fit(self) -> AbundanceFit:
        return self.fit

    @cached_property
    @override
    def sets(self) -> Array:
        return unconstrain({name: self.draws_of(name) for name in NAMES})

    @override
    def main_variables(self) -> list[str]:
        return list(NAMES)
