"""Conditional Gaussian distributions by their moments, in standard units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.likelihood import kernel
from zoo.families.graphical.likelihood.expansion import Expansion


@dataclass(frozen=True, eq=False)
class Distributions:
    """A distribution for each set of parameters: an estimate, or draws."""

    log_probabilities: Array  # (set, cell)
    means: Array  # (set, cell, q)
    covariances: Array  # (set, cell, q, q)

    @classmethod
    def of(cls, expansion: Expansion, thetas: Array) -> Distributions:
        """Convert canonical parameters (set, parameter) to moments."""
        found = [kernel.fitted(np.ascontiguousarray(theta), expansion.layout) for theta in thetas]
        products = np.array([at.products.T for at in found])
        means = products[..., 0, 1:]
        covariances = products[..., 1:, 1:] - means[..., None] * means[..., None, :]
        return cls(np.array([at.log_probabilities for at in found]), means, covariances)

    def __len__(self) -> int:
        return len(self.means)

    def draw(self, which: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulate cases under one set: their cells (n,) and continuous values (n, q)."""
        cell = rng.choice(self.means.shape[1], n, p=np.exp(self.log_probabilities[which]))
        noise = rng.standard_normal((n, self.means.shape[2]))
        return cell, self.means[which, cell] + np.matvec(
            np.linalg.cholesky(self.covariances[which])[cell], noise
        )
