"""The extended lognormal-normal model with t errors, which forgives outliers (Lo 2009, 6.2.1).

There is no closed form. tau takes the values of a grid in logs. At each, the likelihood is
integrated over the level once, and kept as its mass, mean and variance: the level's prior is so
much wider that it sees no more of the shape than that.
"""

import math
from typing import Any, ClassVar, Self, override

import numpy as np
from scipy.special import softmax

from zoo.common.threads import in_threads
from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import LOG_2PI, NUMPY, Spread, Values
from zoo.families.expression.hierarchies.lognormal import ExtendedLognormal
from zoo.families.expression.hierarchies.marginalise import RUN, Pass, sum_out_patterns, workspace
from zoo.numerics.compiling import vector_kernel
from zoo.numerics.elementary import exp, log

# Levels about the median, in standard errors: close together near it, and reaching far out.
_STEPS = np.linspace(-3.3, 3.3, 17)
_LEVELS, _WIDTHS = 2 * np.sinh(_STEPS), 2 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])


@vector_kernel
def _integrate(offsets: Array, present: Array, log_tau: Array, df: float, found: Array) -> None:
    """Fill `found` (3, node, gene) from a block's logs less their median, (sample, gene)."""
    size, n = offsets.shape[1], present.sum(axis=0)
    se, sums, product = 1 / np.sqrt(np.maximum(n, 1)), np.empty((3, size)), np.empty(size)
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2
    for j in range(len(log_tau)):
        root, sums[:] = math.exp(log_tau[j] / 2), 0
        # Taking each factor relative to its value at the median keeps the product within range.
        unit = 1 / (df + (root * offsets) ** 2) * present
        for level in range(len(_LEVELS)):
            product[:] = 1
            for s in range(len(offsets)):
                for g in range(size):
                    z = root * offsets[s, g] - _LEVELS[level] * se[g]
                    product[g] = min(
                        product[g] * ((df + z * z) * unit[s, g] + 1 - present[s, g]), 1e100
                    )
            if df == 4:
                for g in range(size):
                    product[g] = 1 / (product[g] ** 2 * math.sqrt(product[g]))
            else:
                for g in range(size):
                    product[g] = exp(-(df + 1) / 2 * log(product[g]))
            for power in range(3):
                weight = _WIDTHS[level] * _LEVELS[level] ** power
                for g in range(size):
                    sums[power, g] += weight * product[g]
        for g in range(size):
            mean = sums[1, g] / sums[0, g]
            found[0, j, g] = log(sums[0, g] * se[g]) + n[g] * constant + (n[g] - 1) * log_tau[j] / 2
            found[1, j, g] = mean * se[g] / root
            found[2, j, g] = (sums[2, g] / sums[0, g] - mean * mean) * (se[g] / root) ** 2
        for s in range(len(offsets)):
            for g in range(size):
                found[0, j, g] += (df + 1) / 2 * log(df * unit[s, g] + 1 - present[s, g])


@vector_kernel
def _logt(theta: Array, grid: Array, statistics: Array, job: Pass) -> None:
    m, k, alpha, beta = theta[0], math.exp(theta[1]), math.exp(theta[2]), math.exp(theta[3])
    log_tau, tau, nodes = grid[1:], np.exp(grid[1:]), len(grid) - 1
    prior = alpha * log_tau - beta * tau
    prior -= prior.max() + math.log(np.exp(prior - prior.max()).sum())
    by_alpha = alpha * (log_tau - (np.exp(prior) * log_tau).sum())
    by_beta = beta * ((np.exp(prior) * tau).sum() - tau)
    (value, slope), (terms, precision) = (
        workspace(job),
        (np.empty((nodes, RUN)), np.empty((nodes, RUN))),
    )
    top, total = np.empty(RUN), np.empty(RUN)
    for run in range(len(job.runs)):
        start, stop = job.runs[run, 0], job.runs[run, 1]
        for b in range(len(value)):
            value[b], slope[b], top[:], total[:] = 0, 0, -1e300, 0
            if job.counts[run, b] == 0:
                continue
            for j in range(nodes):
                mass, mean = statistics[j, b, start:stop], statistics[nodes + j, b, start:stop]
                variance, wide, weight = (
                    statistics[2 * nodes + j, b, start:stop],
                    k / tau[j],
                    prior[j],
                )
                for g in range(stop - start):
                    precision[j, g] = 1 / (wide + variance[g])
                    terms[j, g] = weight + mass[g] - precision[j, g] * (mean[g] - m) ** 2 / 2
                    top[g] = max(top[g], terms[j, g])
            for j in range(nodes):
                mean, wide = statistics[nodes + j, b, start:stop], k / tau[j]
                for g in range(stop - start):
                    terms[j, g] = exp(terms[j, g] - top[g]) * math.sqrt(precision[j, g])
                    total[g] += terms[j, g]
                first, second = by_alpha[j], by_beta[j]
                for g in range(stop - start):
                    pull, share = precision[j, g] * (mean[g] - m), terms[j, g]
                    slope[b, 0, g] += share * pull
                    slope[b, 1, g] += share * wide * (pull * pull - precision[j, g]) / 2
                    slope[b, 2, g] += share * first
                    slope[b, 3, g] += share * second
            for g in range(stop - start):
                value[b, g] = top[g] + log(total[g]) - LOG_2PI / 2
            slope[b] /= total
        sum_out_patterns(job, run, value, slope)


class LogT(ExtendedLognormal):
    """The extended lognormal-normal model with t errors.

    The grid holds their degrees of freedom, and then the values of log tau.
    """

    title = "log t"
    kernel = staticmethod(_logt)
    heavy = True
    ceilings: ClassVar[dict[str, float]] = {"alpha": 15}  # beyond it, the grid is too coarse

    @classmethod
    @override
    def for_data(cls, logs: Array, design: Design, df: float) -> Self:
        usual, widest = Spread.of(logs, design).variance, np.nanvar(logs, axis=0).max()
        step = min(0.5, np.sqrt(3 / len(logs)))
        ends = -np.log(np.clip(3 * widest, 100 * usual, 1e6 * usual)), 5 - np.log(usual)
        return cls(design, np.r_[df, np.arange(*ends, step)])

    @override
    def statistics(self, logs: Array) -> Array:
        nodes, blocks = len(self.grid) - 1, self.design.samples_in > 0
        found = np.empty((3, nodes, len(blocks), logs.shape[1]))

        def fill(start: int) -> None:
            genes = slice(start, start + 2 * RUN)
            for b, own in enumerate(np.sort(logs[block, genes], axis=0) for block in blocks):
                present = ~np.isnan(own)
                middle = np.array([present.sum(axis=0) - 1, present.sum(axis=0)]) // 2
                median = np.nan_to_num(np.take_along_axis(own, middle, axis=0).mean(axis=0))
                part = np.empty((3, nodes, own.shape[1]))
                offsets = np.ascontiguousarray(np.where(present, own - median, 0))
                _integrate(
                    offsets, np.ascontiguousarray(present, float), self.grid[1:], self.grid[0], part
                )
                part[1] += median
                found[:, :, b, genes] = part

        in_threads(fill, range(0, logs.shape[1], 2 * RUN))
        return found.reshape(3 * nodes, *found.shape[2:])

    @override
    def log_marginals(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        return self.design.blocks_in @ (
            (n > 0) * xp.logsumexp(self.log_terms(values, statistics, xp), axis=0)
        )

    @override
    def effect(
        self, values: Values, statistics: Array, n: Array, up: Array, down: Array
    ) -> tuple[Array, Array, Any]:
        weights, (_, mean, variance) = (
            softmax(self.log_terms(values, statistics, NUMPY), axis=0),
            self._parts(statistics),
        )
        wide = values["k"] * np.exp(-self.grid[1:, None, None])
        kept = (n > 0) * wide / (wide + variance)
        levels = kept * (mean - values["m"])
        level = (weights * levels).sum(axis=0)
        spread = (weights * (wide * (1 - kept) + (levels - level) ** 2)).sum(axis=0)
        return (
            level[up] - level[down],
            spread[up] + spread[down],
            4 * values["alpha"] + n[up] + n[down],
        )

    def log_terms(self, values: Values, statistics: Any, xp: Any) -> Any:
        """Compute the log terms (node, block, gene) of the quadrature over tau."""
        log_tau, (mass, mean, variance) = self.grid[1:, None, None], self._parts(statistics)
        prior = values["alpha"] * log_tau - values["beta"] * np.exp(log_tau)
        total = values["k"] * np.exp(-log_tau) + variance
        return (
            prior
            - xp.logsumexp(prior)
            + mass
            - (LOG_2PI + xp.log(total) + (mean - values["m"]) ** 2 / total) / 2
        )

    def _parts(self, statistics: Any) -> list[Any]:
        nodes = len(self.grid) - 1
        return [statistics[part * nodes : (part + 1) * nodes] for part in range(3)]

    @override
    def draw_noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_t(self.grid[0], shape)
