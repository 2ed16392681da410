"""The adaptive model: its parameters, its density, and genes simulated from it.

Shapes: T tests, H hypotheses, M sizes of change, J terms (no change, then each size of each other
hypothesis).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.expression.data import Genes
from zoo.families.expression.hierarchies import trend
from zoo.families.expression.hierarchies.base import LOG_2PI, Simulated, Spread, Values
from zoo.families.expression.linear.detection import Detection
from zoo.families.expression.linear.hypotheses import Hypotheses
from zoo.families.expression.linear.regression import Counting, Statistics, statistics_of
from zoo.families.expression.linear.sizes import Sizes

PILOT_VALUES = 2_000_000


class Terms(NamedTuple):
    """The terms of each test's mixture. Under each, a free difference is normal."""

    hypothesis: Array  # (J,)
    size: Array  # (J,); that of no change is not used
    mean: Array  # (T, J)
    variance: Array  # (T, J)
    scaled: Array  # (J,): 1 where the variance follows the gene's own instead, as in `Trend`


class Summary(NamedTuple):
    """All that the density needs of the genes. See `Statistics` for the meanings."""

    genes: Array  # (6, gene): level, squares, df, covariate_squares, covariate_df, constant
    hats: Array  # (knot, gene): each knot's weight in the trend
    tests: Array  # (5, T, H, gene): misfit, held, z, free, precision
    unseen: Array  # (T, J, gene or 0): the log probability of the gaps among its values

    def take(self, genes: slice) -> Summary:
        """Keep some of the genes."""
        return Summary(*(field[..., genes] for field in self))


class Given(NamedTuple):
    """A gene's differences given its residuals: under each term, a t with 2 x `shape` df."""

    shape: Any  # (gene,)
    variance: Any  # (gene,): the gene's own, moderated
    change: Any  # (T, J, gene): the variance of a free difference about the term's mean
    spread: Any  # (T, J, gene): the squared scale of its z
    distance: Any  # (T, J, gene): the squared Mahalanobis distance of all the differences
    log_terms: Any  # (T, J, gene): the log density, with the term's log weight


@dataclass(frozen=True, eq=False)
class Adaptive:
    """A linear model for each gene, with the distribution of the changes learnt from all of them.

    A gene's level and precision are as in `Trend`. Under no change, a difference is
    Normal(0, `drift`^2). A change adds a draw from one of the normals in `sizes` or, last among
    them, from that of `Trend`; they have the `size_weights`. A change's variance is
    stated for the gene's moderated variance, which keeps the density in closed form.

    Each test has its own `p_change`, `drift` and weights. With several, the likelihood is
    composite: the product of their densities, given the residuals.
    """

    title: ClassVar[str] = "adaptive"
    real: ClassVar[tuple[str, ...]] = ("mode",)
    gene_variances: ClassVar[bool] = True
    ranks: ClassVar[tuple[int, ...]] = (2, 2, 4, 3)

    hypotheses: Hypotheses
    sizes: Sizes
    counting: Counting | None
    detection: Detection | None

    @classmethod
    def for_data(
        cls, data: Genes, contrast: Sequence[str] | None, least: float, sizes: Sizes | None = None
    ) -> Self:
        """Set the model up for checked genes. `least` is the smallest log change of interest."""
        hypotheses = (
            Hypotheses.of_formula(data.formula)
            if data.formula
            else Hypotheses.of_groups(data.design, data.design.contrast(contrast))
        )
        counting = None
        if data.scale == "counts" and data.normalisation:
            counting = Counting.of(data.logs, hypotheses.basis, data.normalisation.offsets)
        if sizes is None:
            some = data.logs[:, thin_indices(data.n_used, PILOT_VALUES // len(data.samples))]
            genes = statistics_of(some, hypotheses, counting)
            reach = np.ptp(np.quantile(genes.level, [0.01, 0.99])) if data.detection else 0.0
            sizes = Sizes.of(genes, least * hypotheses.units, reach)
        return cls(hypotheses, sizes, counting, data.detection)

    @property
    def least_ratio(self) -> float:
        """The least variance of the last component's block effects, over the gene's."""
        samples = len(self.hypotheses.basis)
        return trend.least_ratio(self.hypotheses.differences.shape[2] + 1, samples)

    @cached_property
    def by_test(self) -> tuple[int, ...]:
        """The leading shape of a parameter that each test has: none, if there is one test."""
        tests = len(self.hypotheses.contrasts)
        return (tests,) if tests > 1 else ()

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of the parameters that have any."""
        own = ("contrast",) if self.by_test else ()
        by_test = {"drift": (), "size_weights": ("size",), "p_change": (), "shares": ("pattern",)}
        return trend.Trend.dims | {name: own + dims for name, dims in by_test.items()}

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each of those dimensions."""
        names = self.hypotheses.names
        return {
            "pattern": names,
            "change": names[1:],
            "knot": np.arange(1, len(self.sizes.knots) + 1),
            "size": np.arange(1, self.sizes.means.shape[1] + 2),
        } | ({"contrast": self.hypotheses.tests} if self.by_test else {})

    @cached_property
    def terms(self) -> Terms:
        """List the terms. Where several differences are free, a size has no direction."""
        free, count = self.hypotheses.free, self.sizes.means.shape[1] + 1
        hypothesis = np.r_[0, np.repeat(np.arange(1, len(free)), count)]
        size = np.r_[count - 1, np.tile(np.arange(count), len(free) - 1)]
        mean, sd = (
            np.pad(own, [(0, 0), (0, 1)])[:, size] for own in (self.sizes.means, self.sizes.sds)
        )
        one_way = free[hypothesis] == 1
        return Terms(
            hypothesis,
            size,
            np.ascontiguousarray(mean * one_way),
            np.ascontiguousarray(sd**2 + mean**2 * ~one_way),
            1.0 * ((size == count - 1) & (hypothesis > 0)),
        )

    def start(self, spread: Spread) -> dict[str, Any]:
        """Give rough values of the parameters that all tests share, in the kernel's order."""
        found = trend.start(spread, self.sizes.usual)
        if self.hypotheses.nuisance.shape[1] > 1:
            found["covariate_variance"] = spread.variance
        return found

    def reduce(self, logs: Array) -> tuple[Statistics, Array]:
        """Give the statistics of normalised natural logs (samples, genes), and `Detection.unseen`.

        That is computed once, at rough variances, as voom computes its weights. It has one term
        more than the model, in which the prior of a change is vague.
        """
        genes, terms = statistics_of(logs, self.hypotheses, self.counting), self.terms
        ratio = 2 * (self.least_ratio + trend.USUAL_EXTRA_RATIO) * terms.scaled
        priors = np.array(np.broadcast_arrays(terms.mean, terms.variance, ratio))
        vague = np.multiply.outer([0, 1, 0], self.sizes.means[:, -1:] ** 2)
        priors = np.concatenate([priors, vague], axis=2)
        if self.detection is None:
            return genes, np.zeros((*priors.shape, 0))
        which = np.r_[terms.hypothesis, self.hypotheses.free.argmax()]
        variances = self.sizes.rough_variances(genes)
        return genes, self.detection.unseen(logs, variances, self.hypotheses, which, priors)

    def summarise(self, genes: Statistics, unseen: Array) -> Summary:
        """Arrange what `reduce` gives for the density."""
        return Summary(
            np.array(genes[:6], dtype=float),
            trend.hats(genes.level, self.sizes.knots),
            np.array(genes[6:11], dtype=float),
            unseen[0, :, :-1].copy(),
        )

    def statistics(self, logs: Array) -> Summary:
        """Reduce normalised natural logs (samples, genes) to what the density needs."""
        return self.summarise(*self.reduce(logs))

    def log_density(self, values: Values, statistics: Any, present: Array, xp: Any) -> Any:
        """Compute each gene's log density: of its level, residuals, covariates and differences."""
        summary = Summary(*statistics)
        level, _, df, covariates, covariate_df, constant = (summary.genes[i] for i in range(6))
        given, alpha = self.given(values, summary, xp), values["alpha"]
        residuals = (
            xp.gammaln(given.shape)
            - xp.gammaln(alpha)
            + alpha * xp.log(trend.prior_rate(values, summary.hats, xp))
            - given.shape * xp.log(given.shape * given.variance)
            - df * LOG_2PI / 2
        )
        wide = values.get("covariate_variance", 1.0)
        return (
            constant
            + trend.log_level(values, level, xp)
            - (LOG_2PI + covariate_df * (LOG_2PI + xp.log(wide)) + covariates / wide) / 2
            + residuals
            + xp.logsumexp(given.log_terms, axis=1).sum(axis=0)
        )

    def given(self, values: Values, summary: Summary, xp: Any) -> Given:
        """Compute the distribution of each gene's differences, given its residuals."""
        terms, tests = self.terms, len(self.hypotheses.contrasts)
        misfit, held, z, free, precision = (summary.tests[i][:, terms.hypothesis] for i in range(5))
        shape = values["alpha"] + summary.genes[2] / 2
        variance = (trend.prior_rate(values, summary.hats, xp) + summary.genes[1] / 2) / shape

        unchanged = variance + xp.reshape(values["drift"], (tests, 1, 1)) ** 2 * precision[:, :1]
        ratio = 2 * (self.least_ratio + values["extra_ratio"])
        change = terms.variance[..., None] + terms.scaled[:, None] * ratio * variance
        spread = unchanged + change * precision
        distance = (
            misfit / unchanged + (z - terms.mean[..., None] * xp.sqrt(precision)) ** 2 / spread
        )
        half = (held + free)[:, :1] / 2
        log_t = (
            xp.gammaln(shape + half)
            - xp.gammaln(shape)
            - half * (LOG_2PI + xp.log(shape))
            - (held * xp.log(unchanged) + free * xp.log(spread)) / 2
            - (shape + half) * xp.log1p(distance / (2 * shape))
        )
        log_terms = self.log_weights(values, xp)[..., None] + log_t
        log_terms = log_terms + summary.unseen if self.detection else log_terms
        return Given(shape, variance, change, spread, distance, log_terms)

    def log_weights(self, values: Values, xp: Any) -> Any:
        """Compute the terms' log prior probabilities, (T, J)."""
        terms, tests = self.terms, len(self.hypotheses.contrasts)
        shares, sizes = (
            xp.log(xp.reshape(values[name], (tests, -1))) for name in ("shares", "size_weights")
        )
        return shares[:, terms.hypothesis] + (terms.hypothesis > 0) * sizes[:, terms.size]

    def simulate(self, values: Values, genes: int, rng: np.random.Generator) -> Simulated:
        """Simulate genes, with no value missing. The patterns are those of the first test."""
        hypotheses, terms = self.hypotheses, self.terms
        (samples, p), (tests, _, q, _) = hypotheses.basis.shape, hypotheses.differences.shape
        level, sd = trend.draw_level_and_sd(values, self.sizes.knots, genes, rng)
        shape = values["alpha"] + (samples - p) / 2
        noise = sd * rng.standard_normal((samples, genes))
        squares = ((noise - hypotheses.basis @ (hypotheses.basis.T @ noise)) ** 2).sum(axis=0)
        rate = trend.prior_rate(values, trend.hats(level, self.sizes.knots), np)
        scale = sd / np.sqrt((rate + squares / 2) / shape)

        weights = np.exp(self.log_weights(values, np))
        term = np.array([rng.choice(len(row), genes, p=row / row.sum()) for row in weights])
        mean, variance = (
            np.take_along_axis(own, term, axis=1) for own in (terms.mean, terms.variance)
        )
        ratio = 2 * (self.least_ratio + values["extra_ratio"])
        change = np.sqrt(variance * scale**2 + terms.scaled[term] * ratio * sd**2)
        pattern = terms.hypothesis[term]
        is_free = np.arange(q)[::-1, None, None] < hypotheses.free[pattern]
        drift = np.reshape(values["drift"], (tests, 1)) * scale * rng.standard_normal(is_free.shape)
        differences = is_free * (mean + change * rng.standard_normal(is_free.shape))

        levels, drifts = (hypotheses.values_with(own, pattern) for own in (differences, drift))
        covariates = hypotheses.nuisance @ rng.standard_normal(
            (hypotheses.nuisance.shape[1], genes)
        )
        covariates = np.sqrt(values.get("covariate_variance", 0)) * covariates
        if self.counting:
            noise /= np.sqrt(self.counting.weights_at(level + levels))
        logs = levels + drifts + covariates + noise
        shift = level - logs.mean(axis=0)
        return Simulated(logs + shift, levels + shift, pattern[0])
