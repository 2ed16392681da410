"""A fitted rule: each class's normal distribution, and the posterior of its parameters.

Shapes: C classes, p features, and G pools, a pool being the classes that share a matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import betainc, gammaln

from zoo.common.chunks import slices
from zoo.common.types import Array
from zoo.families.discriminant.normal.constrained import fit_graph

VALUES_AT_ONCE = 2**17  # keeps the whitened residuals in the cache


@dataclass(frozen=True, kw_only=True, eq=False)
class NormalRule:
    """The estimated means and covariances, which also fix their conjugate posterior.

    Class c has covariance `scale[c]` x `scatter[g]` / `divisor[g]`, g being its pool. The scatter
    is in the coordinates of `axes`. Features depend on each other only within a window of `width`,
    which moves along by `block`; each window's posterior is inverse Wishart with `df`.
    """

    counts: Array  # (C,)
    means: Array  # (C, p)
    pool: Array  # (C,)
    scale: Array  # (C,)
    scatter: Array  # (G, p, p)
    divisor: Array  # (G,)
    df: Array  # (G,)
    axes: Array  # (p, p)
    width: int
    block: int
    graph: Array  # (G, p, p): the concentrations that covariance selection kept; otherwise empty
    influence: Array  # (C, C): the weight of the second class's scatter in the first's pool
    shrinkage: dict[str, float] = field(default_factory=dict)
    converged: bool = True

    @property
    def p(self) -> int:
        """The number of features."""
        return self.means.shape[1]

    @property
    def covariances(self) -> Array:
        """(C, p, p): each class's estimated covariance."""
        pooled = self.axes @ self.scatter @ self.axes.T / self.divisor[:, None, None]
        return self.scale[:, None, None] * pooled[self.pool]

    @cached_property
    def whiteners(self) -> Array:
        """(G, p, p): the inverse of each scatter's Cholesky factor."""
        return _whitener(self.scatter)

    @property
    def covariance_whiteners(self) -> Array:
        """(G, p, p): W such that W'W is the inverse of each pool's estimated covariance."""
        return np.sqrt(self.divisor)[:, None, None] * self.whiteners @ self.axes.T

    @property
    def log_determinants(self) -> Array:
        """(C,): of each class's scatter, times its scale."""
        pooled = log_determinants_of(self.whiteners)
        return pooled[self.pool] + self.p * np.log(self.scale)

    def distances(self, x: Array) -> Array:
        """(n, C): squared distances from the means, in the metric of each class's scatter."""
        centre = self.means.mean(axis=0)
        if self.width == 1 < self.p:  # no matrix has to be multiplied, but for any axes
            x, means = (x - centre) @ self.axes, (self.means - centre) @ self.axes
            weights = 1 / self.scatter.diagonal(0, 1, 2)[self.pool]
            found = x**2 @ weights.T - 2 * x @ (weights * means).T + np.vecdot(weights, means**2)
            return np.maximum(found, 0) / self.scale
        whiteners = self.whiteners @ self.axes.T
        if 3 * len(whiteners) > len(self.pool):
            return squared_distances(x, self.means, whiteners[self.pool]) / self.scale
        found = np.empty((len(x), len(self.pool)))
        for g, whitener in enumerate(whiteners):  # the classes of a pool share one product
            z, means = ((v - centre) @ whitener.T for v in (x, self.means[self.pool == g]))
            found[:, self.pool == g] = (
                np.vecdot(z, z)[:, None] - 2 * z @ means.T + np.vecdot(means, means)
            )
        return np.maximum(found, 0) / self.scale

    def log_densities(self, x: Array, predictive: bool, distances: Array | None = None) -> Array:
        """(n, C): plug-in (Kirby 1990, eq. 5.22) or predictive (eqs. 5.16 and 5.19)."""
        if predictive and self.width < self.p:
            return self._by_windows(x)
        distances = self.distances(x) if distances is None else distances
        if not predictive:
            return normal_density(distances, self.log_determinants, self.divisor[self.pool], self.p)
        return student_density(distances, self.log_determinants, self._tail, self.p, self.counts)

    def atypicality(self, distances: Array) -> Array:
        """Compute the atypicality index (n,) of Aitchison and Dunsmore (1975) from `distances`.

        It is the chance that a new member is nearer its mean, for the class in which that is least.
        It is exact where the matrix has no pattern.
        """
        tails, reach = self._tail, distances * (self.counts / (self.counts + 1))
        nearest = ((tail, reach[:, tails == tail].min(axis=1)) for tail in np.unique(tails))
        return np.min([betainc(self.p / 2, tail / 2, d / (1 + d)) for tail, d in nearest], axis=0)

    def as_draw(self) -> Draws:
        """Give the estimate itself, as a single draw."""
        return Draws(self.means[None], self.covariance_whiteners[None], self.scale[None], self.pool)

    def draw(self, size: int, rng: np.random.Generator) -> Draws:
        """Draw from the conjugate posterior, with scales and axes held at their estimates."""
        whiteners = self.draw_whiteners(self.scatter, rng, size)
        return self.draw_means(whiteners, np.tile(self.scale, (size, 1)), rng)

    def draw_whiteners(self, scatter: Array, rng: np.random.Generator, size: int) -> Array:
        """Draw whiteners (size, G, p, p) by Bartlett's decomposition of the Wishart.

        `scatter` is (G, p, p), or one such for each draw. A selected graph is imposed on each draw.
        For 4,000 draws of 4 features, this is 4 times as fast as factorising SciPy's Wishart draws.
        """
        whiteners = np.zeros((size, *self.scatter.shape))
        degrees = (self.df - self.width + 1)[:, None] + np.arange(self.width)
        for window, old in self.windows():
            noise = np.tril(rng.standard_normal((size, len(self.df), self.width, self.width)), -1)
            noise[..., *np.diag_indices(self.width)] = np.sqrt(
                rng.chisquare(degrees, noise.shape[:-1])
            )
            rows = slice(window.start + old, window.stop)
            whiteners[..., rows, window] = noise[..., old:, :] @ _whitener(
                scatter[..., window, window]
            )
        for g, graph in enumerate(self.graph):
            root = np.linalg.inv(whiteners[:, g])
            whiteners[:, g] = _whitener(fit_graph(root @ root.mT, graph, tolerance=1e-5)[0])
        return whiteners @ self.axes.T

    def draw_means(self, whiteners: Array, scale: Array, rng: np.random.Generator) -> Draws:
        """Draw the means, given whiteners (draws, G, p, p) and scales (draws, C)."""
        noise = rng.standard_normal((len(scale), *self.means.shape))
        roots, spread = np.linalg.inv(whiteners), np.sqrt(scale / self.counts)
        for c, g in enumerate(self.pool):
            noise[:, c] = np.matvec(roots[:, g], noise[:, c]) * spread[:, c, None]
        return Draws(self.means + noise, whiteners, scale, self.pool)

    def windows(self) -> Iterator[tuple[slice, int]]:
        """Each window, and how many of its features were in the one before."""
        return windows(self.p, self.width, self.block)

    @property
    def _tail(self) -> Array:
        """(C,): the degrees of freedom of the predictive t."""
        return (self.df - self.width + 1)[self.pool]

    def _by_windows(self, x: Array) -> Array:
        """Each window's t density, over that of its overlap (Dawid and Lauritzen 1993)."""
        x, means = x @ self.axes, self.means @ self.axes
        total = np.zeros((len(x), len(means)))
        for window, old in self.windows():
            overlap = slice(window.start, window.start + old)
            for part, sign in [(window, 1), (overlap, -1)][: 1 + (old > 0)]:
                whiteners = _whitener(self.scatter[:, part, part])[self.pool]
                whiteners /= np.sqrt(self.scale)[:, None, None]
                distances = squared_distances(x[:, part], means[:, part], whiteners)
                log_determinants = log_determinants_of(whiteners)
                size = part.stop - part.start
                total += sign * student_density(
                    distances, log_determinants, self._tail, size, self.counts
                )
        return total


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of the parameters: class c has precision W'W / `scale[c]`, W its pool's whitener."""

    means: Array  # (draws, C, p)
    whiteners: Array  # (draws, G, p, p)
    scale: Array  # (draws, C)
    pool: Array  # (C,)

    def __len__(self) -> int:
        return len(self.means)

    def log_densities(self, x: Array, c: int) -> Array:
        """Compute the log densities (n, draws) of cases x (n, p) in class c."""
        whiteners = self.whiteners[:, self.pool[c]] / np.sqrt(self.scale[:, c, None, None])
        constant = np.linalg.slogdet(whiteners)[1] - x.shape[1] / 2 * np.log(2 * np.pi)
        return constant - squared_distances(x, self.means[:, c], whiteners) / 2

    def by_class(self, x: Array) -> Array:
        """(n, draws, C): the log densities in every class."""
        return np.stack([self.log_densities(x, c) for c in range(len(self.pool))], axis=-1)

    def cases(self, draw: int, membership: Array, rng: np.random.Generator) -> Array:
        """Simulate a case (n, p) of each of these classes, under one draw."""
        x = rng.standard_normal((len(membership), self.means.shape[-1]))
        roots = np.linalg.inv(self.whiteners[draw])
        for c, g in enumerate(self.pool):
            x[membership == c] = x[membership == c] @ roots[g].T * np.sqrt(self.scale[draw, c])
        return x + self.means[draw, membership]


def windows(p: int, width: int, block: int) -> Iterator[tuple[slice, int]]:
    """Yield each window on p features, and how many of its features were in the one before."""
    for start in range(0, p - width + 1, block):
        yield slice(start, start + width), width - block if start else 0


def squared_distances(x: Array, means: Array, whiteners: Array) -> Array:
    """Compute squared Mahalanobis distances |W (x - mean)|^2, (n, m), for m means and whiteners.

    As one matrix product, it is twice as fast as SciPy's `cdist` for 24 classes of 30 features.
    """
    (m, p), centre = means.shape, means.mean(axis=0)
    stacked = np.vstack([whiteners.reshape(-1, p).T, -np.matvec(whiteners, means - centre).ravel()])
    padded = np.column_stack([x - centre, np.ones(len(x))])
    distances, step = np.empty((len(x), m)), max(VALUES_AT_ONCE // (m * p), 64)
    for rows in slices(len(x), step):
        z = (padded[rows] @ stacked).reshape(-1, m, p)
        np.einsum("nmp,nmp->nm", z, z, out=distances[rows])
    return distances


def normal_density(distances: Array, log_determinants: Array, divisor: Array, p: int) -> Array:
    """Compute plug-in normal log densities (n, C).

    The squared distances (n, C) and log determinants are of scatter, which is covariance times
    `divisor`.
    """
    return -(divisor * distances + (log_determinants + p * np.log(2 * np.pi / divisor))) / 2


def student_density(
    distances: Array, log_determinants: Array, tail: Array, p: int, counts: Array
) -> Array:
    """Compute predictive t log densities (n, C), on `tail` degrees of freedom.

    The squared distances (n, C) and log determinants are of scatter; `counts` are class sizes.
    """
    inflation = 1 + 1 / counts
    centre = gammaln((tail + p) / 2) - gammaln(tail / 2) - p / 2 * np.log(np.pi * inflation)
    return centre - log_determinants / 2 - (tail + p) / 2 * np.log1p(distances / inflation)


def log_determinants_of(whiteners: Array) -> Array:
    """Compute the log determinants (m,) of matrices from their triangular whiteners (m, p, p)."""
    return -2 * np.log(whiteners.diagonal(0, 1, 2)).sum(axis=1)


def _whitener(matrices: Array) -> Array:
    return np.tril(np.linalg.inv(np.linalg.cholesky(matrices)))
