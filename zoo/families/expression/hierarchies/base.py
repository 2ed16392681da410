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
from zoo.numerics import compiling

NUMPY = SimpleNamespace(**vars(np), gammaln=gammaln, logsumexp=logsumexp)
LOG_2PI = float(np.log(2 * np.pi))

type Values = Mapping[str, Any]


def moments(logs: Array, samples_in: Array, counts: bool = True) -> Array:
    """(2 or 3, set, gene): the mean, the sum of squares and the number of the logs in each set."""
    found = np.empty((2 + counts, len(samples_in), logs.shape[1]))
    _fill_moments(np.ascontiguousarray(logs), np.ascontiguousarray(samples_in), found)
    return found


@compiling.kernel
def _fill_moments(logs: Array, samples_in: Array, found: Array) -> None:
    """A few hundred genes at a time, which stay in the cache."""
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


@dataclass(frozen=True)
class Spread:
    """Rough figures for starts, grids and the scale of priors."""

    levels: Array  # the genes' means
    variance: float  # within a condition, in a typical gene

    @classmethod
    def of(cls, logs: Array, design: Design) -> Self:
        logs = logs[:, :: -(-logs.shape[1] // 1500)]
        _, squares, n = moments(logs, np.eye(len(design.conditions))[design.condition].T)
        df, squares = np.maximum(n - 1, 0).sum(axis=0), squares.sum(axis=0)
        varies = (df > 0) & (squares > 1e-20)
        variances = (
            squares[varies] / df[varies] if varies.any() else np.nanvar(logs, axis=0, ddof=1)
        )
        return cls(np.nanmean(logs, axis=0), float(np.median(variances)))

    @property
    def between(self) -> float:
        return float(self.levels.var() + self.variance)


@dataclass(frozen=True, eq=False)
class Hierarchy(ABC):
    """A model for one design. `grid` holds the knots or nodes that the fitted data set."""

    title: ClassVar[str]
    kernel: ClassVar[Callable[..., None]]
    real: ClassVar[tuple[str, ...]] = ()  # the other parameters are positive
    gene_variances: ClassVar[bool] = True
    by_block: ClassVar[bool] = True  # whether the blocks of a pattern are independent
    heavy: ClassVar[bool] = False  # whether a pass is long enough to share among threads
    ceilings: ClassVar[dict[str, float]] = {}

    design: Design
    grid: Array

    @classmethod
    def for_data(cls, logs: Array, design: Design, df: float) -> Self:
        return cls(design, np.zeros(0))

    @abstractmethod
    def start(self, spread: Spread) -> dict[str, Any]:
        """Rough values of the parameters, in the kernel's order."""

    def statistics(self, logs: Array) -> Array:
        """(statistic, block, gene): all that the likelihood needs of the data, but the counts."""
        return moments(logs, self.design.samples_in, counts=False)

    @abstractmethod
    def log_marginals(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        """(pattern, gene), with the gene's own parameters integrated out. `n` is (block, gene)."""

    @abstractmethod
    def effect(
        self, values: Values, statistics: Array, n: Array, up: Array, down: Array
    ) -> tuple[Array, Array, Any]:
        """The mean, variance and degrees of freedom of the level of block `up` less that of `down`.

        There is a block of each for each pattern, and the results are (pattern, gene).
        """

    @abstractmethod
    def draw(self, values: Values, first: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulated logs and their true levels, (samples, genes).

        `first` has that shape too, and numbers the blocks within each gene.
        """


def shared(draws: Array, first: Array) -> Array:
    """One draw for each block, from one for each sample."""
    return np.take_along_axis(draws, first, axis=0)
