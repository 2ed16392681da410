"""The middle way: a Laplace approximation, corrected and checked by importance sampling.

Proposals come from a Student distribution at the posterior's mode, with its curvature. They are
weighted by the true density, smoothed (Vehtari et al. 2024), and resampled.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from zoo.common.errors import DataError
from zoo.common.threads import in_threads
from zoo.common.types import Array
from zoo.inference.sampler import WHITENED, Density
from zoo.numerics.optimise import bfgs
from zoo.numerics.psis import psis

LEAST_DF = 10
PILOT = 4  # a quarter as many proposals first show where the mass is, if not at the mode


@dataclass(frozen=True)
class Approximation:
    """Resampled draws, and the diagnostics of their importance weights."""

    positions: Array  # (draw, coordinate), in random order; some are repeated
    pareto_k: float
    effective_draws: float


@dataclass(frozen=True)
class Proposal:
    """A multivariate Student distribution, by its centre and a square root of its scale."""

    centre: Array
    root: Array

    def weighted(self, density: Density, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws, and the logs of their importance ratios."""
        size = len(self.centre)
        df = max(LEAST_DF, 2 * size)  # in many dimensions, heavier tails waste most draws
        z = rng.standard_normal((n, size)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)
        positions = self.centre + z @ self.root.T
        parts = in_threads(density.values, np.array_split(positions, 8))
        ratios = np.concatenate(parts) + (df + size) / 2 * np.log1p(np.vecdot(z, z) / df)
        return positions, np.where(np.abs(ratios) < 1e100, ratios, -np.inf)


def approximate(density: Density, n: int, rng: np.random.Generator) -> Approximation:
    """Draw `n` positions from an approximation to the density."""
    size = len(density.start)
    if size > WHITENED:
        raise DataError(
            f"The Laplace approximation is for at most {WHITENED} parameters, and this posterior "
            f"has {size:,}. Leave out `method`."
        )
    mode = _mode(density)
    proposal = Proposal(mode, density.covariance_root(mode, widest=10))
    positions, ratios = proposal.weighted(density, max(n // PILOT, 100), rng)
    weights = softmax(psis(ratios[None])[0][0])
    if (effective := 1 / (weights @ weights)) > 3 * size:
        # Where the posterior is skewed, its mean and covariance serve better than its mode's.
        trust, mean = effective / (effective + size**2 / 2), weights @ positions
        residuals = np.linalg.solve(proposal.root, (positions - mean).T)
        spread = trust * (weights * residuals) @ residuals.T + (1 - trust) * np.eye(size)
        proposal = Proposal(mean, proposal.root @ np.linalg.cholesky(spread))
    positions, ratios = proposal.weighted(density, n, rng)
    (log_weights,), (pareto_k,) = psis(ratios[None])
    weights = softmax(log_weights)
    chosen = np.searchsorted(weights.cumsum(), (rng.random() + np.arange(n)) / n).clip(max=n - 1)
    return Approximation(positions[rng.permutation(chosen)], pareto_k, 1 / (weights @ weights))


def _mode(density: Density) -> Array:
    root, size = density.covariance_root(density.start), len(density.start)

    def objective(z: Array) -> tuple[float, Array]:
        value, gradient = density.evaluate(density.start + root @ z)
        return value, gradient @ root

    # A point short of the mode does no harm that the weights would not show.
    return density.start + root @ bfgs(objective, np.zeros(size), np.eye(size), 1e-3).position
