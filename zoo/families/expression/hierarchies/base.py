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

from zoo.core import compiling
from zoo.core.types import Array
from zoo.families.expression.design import Design

NUMPY = SimpleNamespace(**vars(np), gammaln=gammaln, logsumexp=logsumexp)
LOG_2PI = float(np.log(2 * np.pi))

type Values = Mapping[str, Any]


def moments(logs: Array, samples_in: Array) -> Array:
    """(3, set, gene): the mean, the sum of squares and the number of the logs in each set."""
    found = np.zeros((3, len(samples_in), logs.shape[1]))
    _add_moments(np.ascontiguousarray(logs), np.ascontiguousarray(samples_in), found)
    return found


@compiling.kernel
def _add_moments(logs: Array, samples_in: Array, found: Array) -> None:
    for b in range(len(samples_in)):
        mean, squares, n = found[0, b], found[1, b], found[2, b]
        for s in np.flatnonzero(samples_in[b]):
            for g in range(len(n)):
                present = logs[s, g] == logs[s, g]
                mean[g] += logs[s, g] if present else 0.0
                n[g] += 1.0 if present else 0.0
        for g in range(len(n)):
            mean[g] /= max(n[g], 1.0)
        for s in np.flatnonzero(samples_in[b]):
            for g in range(len(n)):
                squares[g] += (logs[s, g] - mean[g]) ** 2 if logs[s, g] == logs[s, g] else 0.0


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
        return moments(logs, self.design.samples_in)[:2]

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
