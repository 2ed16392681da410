"""What every hierarchy provides.

Densities are of natural logs, which come as (samples, genes). A formula that takes `xp` serves both
NumPy and PyMC, with `xp` as `NUMPY` or `pytensor.tensor`; its kernel gives the same values faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln, logsumexp

from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.numerics.compiling import kernel

NUMPY = SimpleNamespace(**vars(np), gammaln=gammaln, logsumexp=logsumexp)
LOG_2PI = float(np.log(2 * np.pi))

type Values = Mapping[str, Any]


def moments(logs: Array, samples_in: Array, counts: bool = True) -> Array:
    """Compute the mean, the sum of squares and the number of the logs in each set, ignoring NaN.

    `logs` is (samples, genes), `samples_in` is (set, samples) as 0 and 1, and the result is
    (2 or 3, set, gene). The kernel is 10 times as fast as `np.nanmean` and `np.nanvar` on 22,300
    genes in two triplicates.
    """
    found = np.empty((2 + counts, len(samples_in), logs.shape[1]))
    _fill_moments(np.ascontiguousarray(logs), np.ascontiguousarray(samples_in), found)
    return found


@kernel
def _fill_moments(logs: Array, samples_in: Array, found: Array) -> None:
    """Fill `found` a few hundred genes at a time, which stay in the processor's cache."""
    work = np.empty((3, 512))
    for start in range(0, logs.shape[1], 512):
        size = min(512, logs.shape[1] - start)
        for b in range(len(samples_in)):
            work.fill(0)
            mean, squares, n = work[0], work[1], work[2]
            for s in range(len(logs)):
                y = logs[s, start:]
                for g in range(size if samples_in[b, s] else 0):
                    mean[g] += y[g] if y[g] == y[g] else 0.0
                    n[g] += 1.0 if y[g] == y[g] else 0.0
            for g in range(size):
                mean[g] /= max(n[g], 1.0)
            for s in range(len(logs)):
                y = logs[s, start:]
                for g in range(size if samples_in[b, s] else 0):
                    residual = y[g] - mean[g]
                    squares[g] += residual * residual if residual == residual else 0.0
            for k in range(len(found)):
                out = found[k, b, start:]
                for g in range(size):
                    out[g] = work[k, g]


def pooled_squares(logs: Array, samples_in: Array) -> tuple[Array, Array]:
    """Pool sums of squares, and their degrees of freedom, over sets of samples. Each is (gene,)."""
    _, squares, n = moments(logs, samples_in)
    return squares.sum(axis=0), np.maximum(n - 1, 0).sum(axis=0)


@dataclass(frozen=True)
class Spread:
    """Moment estimates of the data's spread, for starts, grids and the scale of priors."""

    levels: Array  # the genes' means
    variance: float  # within a condition, in a typical gene

    @classmethod
    def of(cls, logs: Array, design: Design) -> Self:
        """Estimate from at most 1,500 genes of `logs` (samples, genes)."""
        logs = logs[:, :: -(-logs.shape[1] // 1500)]
        squares, df = pooled_squares(logs, design.indicators)
        varies = (df > 0) & (squares > 1e-20)
        variances = (
            squares[varies] / df[varies] if varies.any() else np.nanvar(logs, axis=0, ddof=1)
        )
        return cls(np.nanmean(logs, axis=0), float(np.median(variances)))

    @property
    def between(self) -> float:
        """The variance of a single log, over all genes."""
        return float(self.levels.var() + self.variance)


@dataclass(frozen=True)
class Simulated:
    """Simulated genes, with their true levels and patterns."""

    logs: Array  # (samples, genes), natural
    levels: Array  # the true level behind each of them
    pattern: Array  # (genes,)


@dataclass(frozen=True, eq=False)
class Hierarchy(ABC):
    """A hierarchical model of a gene, for one design.

    `grid` holds the knots or nodes that the fitted data set.
    """

    title: ClassVar[str]
    kernel: ClassVar[Callable[..., None]]
    real: ClassVar[tuple[str, ...]] = ()  # the other parameters are positive
    gene_variances: ClassVar[bool] = True
    by_block: ClassVar[bool] = True  # whether the blocks of a pattern are independent
    heavy: ClassVar[bool] = False  # whether a pass is long enough to share among threads
    ranks: ClassVar[tuple[int, ...]] = (3,)  # of the arrays that `statistics` gives
    ceilings: ClassVar[dict[str, float]] = {}
    # Of the parameters that are vectors
    dims: ClassVar[dict[str, tuple[str, ...]]] = {"split": ("change",), "shares": ("pattern",)}

    design: Design
    grid: Array

    @classmethod
    def for_data(cls, logs: Array, design: Design, df: float) -> Self:
        """Choose the grid for `logs` (samples, genes). `df` is that of t errors, if any."""
        return cls(design, np.zeros(0))

    @property
    def coords(self) -> dict[str, Any]:
        """The labels along each of the parameters' dimensions."""
        names = self.design.names
        return {"pattern": names, "change": names[1:]}

    @abstractmethod
    def start(self, spread: Spread) -> dict[str, Any]:
        """Give starting values of the parameters, in the kernel's order."""

    def statistics(self, logs: Array) -> Array:
        """Compute the sufficient statistics (statistic, block, gene), apart from the counts."""
        return moments(logs, self.design.samples_in, counts=False)

    @abstractmethod
    def log_marginals(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        """Compute log marginal densities (pattern, gene). `n` holds the counts (block, gene)."""

    def log_density(self, values: Values, statistics: Any, present: Array, xp: Any) -> Any:
        """Compute each gene's log density, over the patterns. `present` is (samples, genes)."""
        marginals = self.log_marginals(values, statistics, self.design.samples_in @ present, xp)
        return xp.logsumexp(xp.log(values["shares"])[:, None] + marginals, axis=0)

    def simulate(self, values: Values, genes: int, rng: np.random.Generator) -> Simulated:
        """Simulate genes. `values` holds the parameters, and the patterns' `shares`."""
        pattern = rng.choice(len(self.design.patterns), genes, p=values["shares"])
        first = self.design.patterns[pattern][:, self.design.condition].T
        return Simulated(*self.draw(values, first, rng), pattern)

    @abstractmethod
    def effect(
        self, values: Values, statistics: Array, n: Array, up: Array, down: Array
    ) -> tuple[Array, Array, Any]:
        """Compute the posterior mean, variance and degrees of freedom of a log fold change.

        It is the level of block `up` less that of block `down`. There is a block of each for each
        pattern, and the results are (pattern, gene).
        """

    @abstractmethod
    def draw(self, values: Values, first: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulate logs and their true levels, each (samples, genes).

        `first` has that shape too, and numbers the blocks within each gene.
        """


def share_in_blocks(draws: Array, first: Array) -> Array:
    """Give every sample in a block the same draw, from `draws` (samples, genes)."""
    return np.take_along_axis(draws, first, axis=0)
