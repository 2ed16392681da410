"""Normal logs about a normal level (Kendziorski et al. 2003; Lo 2009, 2.2.1)."""

import math
from typing import Any, ClassVar, override

import numpy as np

from zoo.common.types import Array
from zoo.families.expression.hierarchies.base import (
    LOG_2PI,
    Hierarchy,
    Spread,
    Values,
    share_in_blocks,
)
from zoo.families.expression.hierarchies.marginalise import Pass, sum_out_patterns, workspace
from zoo.numerics.compiling import vector_kernel
from zoo.numerics.elementary import log
from zoo.numerics.special import digamma


def lognormal_normal(
    n: Any, gap: Any, squares: Any, variance: Any, prior_variance: Any, xp: Any
) -> Any:
    """Compute the log density of `n` replicates' logs.

    `gap` is their mean less the prior's, and `squares` their sum of squares about their own.
    """
    total = variance + n * prior_variance
    volume = n * LOG_2PI + (n - 1) * xp.log(variance) + xp.log(total)
    return -(volume + squares / variance + n * gap**2 / total) / 2


@vector_kernel
def _lnn(theta: Array, grid: Array, statistics: Array, job: Pass) -> None:
    centre, variance, prior_variance = theta[0], math.exp(theta[1]), math.exp(theta[2])
    value, slope = workspace(job)
    for run in range(len(job.runs)):
        start, stop = job.runs[run, 0], job.runs[run, 1]
        for b in range(len(value)):
            n, mean, squares = (
                job.counts[run, b],
                statistics[0, b, start:stop],
                statistics[1, b, start:stop],
            )
            precision, half = 1 / (variance + n * prior_variance), 0.5 / variance
            constant = (math.log(precision) - n * LOG_2PI - (n - 1) * theta[1]) / 2
            for g in range(len(mean)):
                pull = n * precision * (mean[g] - centre)
                between, within = pull * (mean[g] - centre) / 2, squares[g] * half
                value[b, g] = constant - within - between
                slope[b, 0, g] = pull
                slope[b, 1, g] = within - (n - 1) / 2 + variance * precision * (between - 0.5)
                slope[b, 2, g] = n * prior_variance * precision * (between - 0.5)
        sum_out_patterns(job, run, value, slope)


class Lognormal(Hierarchy):
    """log x ~ Normal(level, variance); level ~ Normal(mean, prior_variance)."""

    title = "lognormal-normal"
    kernel = staticmethod(_lnn)
    real = ("mean",)
    gene_variances = False

    @override
    def start(self, spread: Spread) -> dict[str, Any]:
        return {
            "mean": spread.levels.mean(),
            "variance": spread.variance,
            "prior_variance": spread.between,
        }

    @override
    def log_marginals(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        gap, variances = (
            statistics[0] - values["mean"],
            (values["variance"], values["prior_variance"]),
        )
        return self.design.blocks_in @ lognormal_normal(n, gap, statistics[1], *variances, xp)

    @override
    def effect(
        self, values: Values, statistics: Array, n: Array, up: Array, down: Array
    ) -> tuple[Array, Array, Any]:
        variance = 1 / (n / values["variance"] + 1 / values["prior_variance"])
        level = variance * n / values["variance"] * (statistics[0] - values["mean"])
        return level[up] - level[down], variance[up] + variance[down], np.inf

    @override
    def draw(self, values: Values, first: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        level = share_in_blocks(
            rng.normal(values["mean"], np.sqrt(values["prior_variance"]), first.shape), first
        )
        return rng.normal(level, np.sqrt(values["variance"])), level


@vector_kernel
def _elnn(theta: Array, grid: Array, statistics: Array, job: Pass) -> None:
    m, k, alpha, beta = theta[0], math.exp(theta[1]), math.exp(theta[2]), math.exp(theta[3])
    value, slope = workspace(job)
    for run in range(len(job.runs)):
        start, stop = job.runs[run, 0], job.runs[run, 1]
        for b in range(len(value)):
            n, mean, squares = (
                job.counts[run, b],
                statistics[0, b, start:stop],
                statistics[1, b, start:stop],
            )
            weight, shape = n / (1 + n * k), alpha + n / 2
            constant = math.lgamma(shape) - math.lgamma(alpha) + alpha * theta[3]
            constant -= (n * LOG_2PI + math.log1p(n * k)) / 2
            by_alpha = digamma(shape) - digamma(alpha) + theta[3]
            for g in range(len(mean)):
                pull = weight * (mean[g] - m)
                rate = beta + (squares[g] + pull * (mean[g] - m)) / 2
                log_rate, precision = log(rate), shape / rate
                value[b, g] = constant - shape * log_rate
                slope[b, 0, g] = precision * pull
                slope[b, 1, g] = k * (precision * pull * pull - weight) / 2
                slope[b, 2, g] = alpha * (by_alpha - log_rate)
                slope[b, 3, g] = alpha - beta * precision
        sum_out_patterns(job, run, value, slope)


class ExtendedLognormal(Hierarchy):
    """log x ~ Normal(level, 1 / tau); level ~ Normal(m, k / tau); tau ~ Gamma(alpha, beta).

    Each block has a level and a tau of its own.
    """

    title = "extended lognormal-normal"
    kernel = staticmethod(_elnn)
    real = ("m",)
    ceilings: ClassVar[dict[str, float]] = {"alpha": 1000}

    @override
    def start(self, spread: Spread) -> dict[str, Any]:
        return {
            "m": spread.levels.mean(),
            "k": spread.between / spread.variance,
            "alpha": 2,
            "beta": 2 * spread.variance,
        }

    @override
    def log_marginals(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        """Apply Lo 2009, eqs. A.3 and A.4."""
        alpha, (shape, rate) = values["alpha"], _precision_posterior(values, statistics, n)
        blocks = (
            xp.gammaln(shape)
            - xp.gammaln(alpha)
            + alpha * xp.log(values["beta"])
            - shape * xp.log(rate)
        )
        return self.design.blocks_in @ (blocks - (n * LOG_2PI + xp.log1p(n * values["k"])) / 2)

    @override
    def effect(
        self, values: Values, statistics: Array, n: Array, up: Array, down: Array
    ) -> tuple[Array, Array, Any]:
        (shape, rate), reach = (
            _precision_posterior(values, statistics, n),
            1 / (n + 1 / values["k"]),
        )
        level, variance = (
            n * reach * (statistics[0] - values["m"]),
            reach * rate / np.maximum(shape - 1, 0.5),
        )
        return level[up] - level[down], variance[up] + variance[down], 2 * (shape[up] + shape[down])

    @override
    def draw(self, values: Values, first: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        sd = share_in_blocks(
            np.maximum(rng.gamma(values["alpha"], 1 / values["beta"], first.shape), 1e-12) ** -0.5,
            first,
        )
        level = values["m"] + np.sqrt(values["k"]) * sd * share_in_blocks(
            rng.standard_normal(first.shape), first
        )
        return level + sd * self.draw_noise(first.shape, rng), level

    def draw_noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw errors of unit scale."""
        return rng.standard_normal(shape)


def _precision_posterior(values: Values, statistics: Any, n: Array) -> tuple[Any, Any]:
    between = n * (statistics[0] - values["m"]) ** 2 / (1 + n * values["k"])
    return values["alpha"] + n / 2, values["beta"] + (statistics[1] + between) / 2
