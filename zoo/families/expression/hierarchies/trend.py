"""A model of the contrasts alone, whose variance follows the gene's intensity.

The thesis's models draw each condition's level afresh from the spread of all genes, and elnn its
variance too. A twofold change is then improbably small, and a variance rests on few values. Here a
gene has one variance, and the size of a change is learnt from the changes (after Smyth 2004).
"""

import math
from typing import Any, ClassVar, Self, override

import numpy as np

from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import (
    LOG_2PI,
    NUMPY,
    Hierarchy,
    Spread,
    Values,
    share_in_blocks,
)
from zoo.families.expression.hierarchies.marginalise import RUN, Pass, sum_out_patterns, workspace
from zoo.numerics.compiling import vector_kernel
from zoo.numerics.elementary import exp, log
from zoo.numerics.special import digamma

# Changes spread at least this many times as widely as noise. A narrower distribution would overlap
# the unchanged genes, count them as slightly changed, and so understate the false discovery rate.
LEAST_SPREAD = 5
MOST_KNOTS, GENES_PER_KNOT = 5, 100
SCALARS = 5  # the parameters before the trend
USUAL_EXTRA_RATIO = 10


def knots_of(levels: Array) -> Array:
    """Place the trend's knots at quantiles of the genes' levels, the ends among them."""
    size = np.clip(len(levels) // GENES_PER_KNOT, 1, MOST_KNOTS)
    return np.unique(np.quantile(levels, np.linspace(0, 1, size)))


def hats(levels: Array, knots: Array) -> Array:
    """Weigh the knots for linear interpolation, (knot, gene)."""
    return np.array([np.interp(levels, knots, hat) for hat in np.eye(len(knots))])


def least_ratio(conditions: int, samples: int) -> float:
    """Give the variance of block effects, over the gene's, at which they spread `LEAST_SPREAD`."""
    return (LEAST_SPREAD**2 - 1) * conditions / samples


def start(spread: Spread, variance: Array) -> dict[str, Any]:
    """Give rough values of the parameters, in the kernel's order, with `variance` at the knots."""
    sd = np.sqrt(spread.between)
    level = {"mode": spread.levels.mean(), "sd_below": sd, "sd_above": sd}
    return level | {"alpha": 2, "extra_ratio": USUAL_EXTRA_RATIO, "variance": variance}


def log_level(values: Values, level: Any, xp: Any) -> Any:
    """Compute the split normal's log density, but for its factor of root 2 pi."""
    gap, below, above = level - values["mode"], values["sd_below"], values["sd_above"]
    return xp.log(2 / (below + above)) - (gap / xp.where(gap < 0, below, above)) ** 2 / 2


def prior_rate(values: Values, hats: Any, xp: Any) -> Any:
    """Compute the rate of each gene's precision, from the knots' weights (knot, gene)."""
    return values["alpha"] * xp.exp(xp.log(values["variance"]) @ hats)


def draw_level_and_sd(
    values: Values, knots: Array, genes: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Simulate genes' mean logs, and the standard deviations of their noise."""
    below, above = values["sd_below"], values["sd_above"]
    side = np.where(rng.random(genes) < below / (below + above), -below, above)
    level = values["mode"] + side * np.abs(rng.standard_normal(genes))
    beta = prior_rate(values, hats(level, knots), np)
    return level, np.sqrt(beta / np.maximum(rng.gamma(values["alpha"], size=genes), 1e-12))


@vector_kernel
def _trend(theta: Array, grid: Array, statistics: Array, job: Pass) -> None:
    mode, below, above = theta[0], math.exp(theta[1]), math.exp(theta[2])
    alpha, extra = math.exp(theta[3]), math.exp(theta[4])
    value, slope = workspace(job)
    beta, log_beta, common = np.empty(RUN), np.empty(RUN), np.empty(RUN)
    centre, rate, by_ratio = np.empty(RUN), np.empty(RUN), np.empty(RUN)
    log_rate, precision = np.empty(RUN), np.empty(RUN)
    for run in range(len(job.runs)):
        start, stop, counts = job.runs[run, 0], job.runs[run, 1], job.counts[run]
        size, n, level = stop - start, counts.max(), statistics[0, -1, start:stop]
        shape, weights = alpha + (n - 1) / 2, counts / (1 + counts * (grid[0] + extra))
        constant = math.lgamma(shape) - math.lgamma(alpha) - (n * LOG_2PI + math.log(n)) / 2
        constant += math.log(2 / (below + above))
        by_alpha, low = digamma(shape) - digamma(alpha), below / (below + above)
        log_beta[:] = theta[3]
        for knot in range(len(grid) - 1):
            hat, height = statistics[2, knot, start:stop], theta[SCALARS + knot]
            for g in range(size):
                log_beta[g] += height * hat[g]
        for g in range(size):
            beta[g] = exp(log_beta[g])
        for p in range(len(value)):
            own = weights * job.blocks_in[p]
            total = own.sum()
            volume = (
                math.log(total / n)
                + (job.blocks_in[p] * np.log1p(counts * (grid[0] + extra))).sum()
            )
            by_volume = total - (own * own).sum() / total
            for g in range(size):
                left, right = min(level[g] - mode, 0) / below, max(level[g] - mode, 0) / above
                common[g] = constant - (volume + left * left + right * right) / 2
                slope[p, 0, g] = left / below + right / above
                slope[p, 1, g], slope[p, 2, g] = left * left - low, right * right - 1 + low
            centre[:], rate[:], by_ratio[:] = 0, 0, 0
            for b in np.flatnonzero(own):
                mean, share = statistics[0, b, start:stop], own[b] / total
                for g in range(size):
                    centre[g] += share * mean[g]
            for b in np.flatnonzero(own):
                mean, squares, weight = (
                    statistics[0, b, start:stop],
                    statistics[1, b, start:stop],
                    own[b],
                )
                for g in range(size):
                    between = weight * (mean[g] - centre[g]) ** 2
                    rate[g] += (squares[g] + between) / 2
                    by_ratio[g] += weight * between
            for g in range(size):  # a loop over few arrays is one that vectorises
                log_rate[g], precision[g] = log(beta[g] + rate[g]), shape / (beta[g] + rate[g])
            for g in range(size):
                rate[g] = alpha - precision[g] * beta[g]  # now the derivative in log beta
                value[p, g] = common[g] + alpha * log_beta[g] - shape * log_rate[g]
            for g in range(size):
                slope[p, 3, g] = alpha * (by_alpha + log_beta[g] - log_rate[g]) + rate[g]
            for g in range(size):
                slope[p, 4, g] = extra * (precision[g] * by_ratio[g] - by_volume) / 2
            for knot in range(len(grid) - 1):
                hat = statistics[2, knot, start:stop]
                for g in range(size):
                    slope[p, SCALARS + knot, g] = rate[g] * hat[g]
        sum_out_patterns(job, run, value, slope)


class Trend(Hierarchy):
    """Normal logs, with a prior variance that follows the gene's intensity.

    A gene's mean log A is split normal: `mode`, `sd_below`, `sd_above`. Given A,

        tau ~ Gamma(alpha, alpha x variance(A)), with log variance(A) linear between knots;
        log x - A is the centred sum of Normal(0, 1 / tau) noise and a block's Normal(0, v / tau),

    where v is the least ratio plus `extra_ratio`. The grid holds that ratio, and the knots.
    """

    title = "variance trend"
    kernel = staticmethod(_trend)
    real = ("mode",)
    by_block = False
    ceilings: ClassVar[dict[str, float]] = {"alpha": 1000}
    dims: ClassVar[dict[str, tuple[str, ...]]] = Hierarchy.dims | {"variance": ("knot",)}

    @classmethod
    @override
    def for_data(cls, logs: Array, design: Design, df: float) -> Self:
        least = least_ratio(len(design.conditions), len(logs))
        return cls(design, np.r_[least, knots_of(np.nanmean(logs, axis=0))])

    @property
    @override
    def coords(self) -> dict[str, Any]:
        return super().coords | {"knot": np.arange(1, len(self.grid))}

    @override
    def start(self, spread: Spread) -> dict[str, Any]:
        return start(spread, np.full(len(self.grid) - 1, spread.variance))

    @override
    def statistics(self, logs: Array) -> Array:
        """Compute means and sums of squares by block, then each knot's weight, padded to one size.

        The last of the means is the gene's.
        """
        own, knots = super().statistics(logs), len(self.grid) - 1
        found = np.zeros((3, max(own.shape[1], knots), logs.shape[1]))
        found[:2, : own.shape[1]] = own
        found[0, -1] = own[0, self.design.block_of[0, 0]]
        found[2, :knots] = hats(found[0, -1], self.grid[1:])
        return found

    @override
    def log_marginals(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        level = log_level(values, statistics[0, -1], xp)
        alpha, size, ratio = values["alpha"], n.max(axis=0), self.grid[0] + values["extra_ratio"]
        weight, _, beta, rate = self._given_pattern(values, statistics, n, xp)
        volume = size * LOG_2PI + xp.log(weight) + self.design.blocks_in @ xp.log1p(n * ratio)
        shape = alpha + (size - 1) / 2
        return (
            level
            - volume / 2
            + xp.gammaln(shape)
            - xp.gammaln(alpha)
            + alpha * xp.log(beta)
            - shape * xp.log(rate)
        )

    @override
    def effect(
        self, values: Values, statistics: Array, n: Array, up: Array, down: Array
    ) -> tuple[Array, Array, Any]:
        weight, centre, _, rate = self._given_pattern(values, statistics, n, NUMPY)
        ratio, shape = (
            self.grid[0] + values["extra_ratio"],
            values["alpha"] + (n.max(axis=0) - 1) / 2,
        )
        kept = n * ratio / (1 + n * ratio)
        mean = kept[up] * (statistics[0, up] - centre) - kept[down] * (statistics[0, down] - centre)
        reach = ratio * (2 - kept[up] - kept[down]) + (kept[up] - kept[down]) ** 2 / weight
        return mean, reach * rate / np.maximum(shape - 1, 0.5), 2 * shape

    @override
    def draw(self, values: Values, first: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        level, sd = draw_level_and_sd(values, self.grid[1:], first.shape[1], rng)
        effects = (
            sd
            * np.sqrt(self.grid[0] + values["extra_ratio"])
            * share_in_blocks(rng.standard_normal(first.shape), first)
        )
        logs = rng.normal(effects, sd)
        shift = level - logs.mean(axis=0)
        return logs + shift, effects + shift

    def _given_pattern(self, values: Values, statistics: Any, n: Array, xp: Any) -> tuple[Any, ...]:
        """Compute the blocks' total weight and weighted mean, and tau's two rates."""
        blocks_in, level = self.design.blocks_in, statistics[0, -1]
        gaps, squares = statistics[0, : len(n)] - level, statistics[1, : len(n)]
        weights = n / (1 + n * (self.grid[0] + values["extra_ratio"]))
        weight, moment = blocks_in @ weights, blocks_in @ (weights * gaps)
        beta = prior_rate(values, statistics[2, : len(self.grid) - 1], xp)
        rate = beta + (blocks_in @ (squares + weights * gaps**2) - moment**2 / weight) / 2
        return weight, level + moment / weight, beta, rate
