"""The normalising constant and its first two derivatives (Saldanha 1998, 2.3.4), compiled."""

import math
from typing import NamedTuple

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.likelihood.expansion import Layout
from zoo.numerics.compiling import kernel


class Fitted(NamedTuple):
    """The normalising constant and the moments at some canonical parameters."""

    log_constant: float  # infinite unless every Omega is positive definite
    log_probabilities: Array  # (cell,)
    products: Array  # (q + 1, q + 1, cell): each cell's expected products of (1, y)
    expected: Array  # (parameter,): of the sufficient statistics


@kernel
def canonical(theta: Array, layout: Layout) -> Array:
    """Compute `Expansion.canonical` for one `theta`, (q + 1, q + 1, cell)."""
    contrasts = layout.contrasts
    found = np.zeros((layout.q + 1, layout.q + 1, contrasts.shape[1]))
    for a, b, start, stop in layout.monomials:
        for j in range(start, stop):
            for i in range(contrasts.shape[1]):
                found[a, b, i] += theta[j] * contrasts[j, i]
        for i in range(contrasts.shape[1]):
            found[b, a, i] = found[a, b, i]
    return found


@kernel
def sweep(matrices: Array, k: int) -> None:
    """Apply Goodnight's (1979) sweep operator in place to symmetric matrices (m, m, cell)."""
    size, cells = len(matrices), matrices.shape[2]
    for a in range(size):
        for b in range(size):
            if a != k and b != k:
                for i in range(cells):
                    matrices[a, b, i] -= matrices[a, k, i] * matrices[k, b, i] / matrices[k, k, i]
    for a in range(size):
        for i in range(cells if a != k else 0):
            matrices[a, k, i] = matrices[k, a, i] = matrices[a, k, i] / matrices[k, k, i]
    for i in range(cells):
        matrices[k, k, i] = -1 / matrices[k, k, i]


@kernel
def fitted(theta: Array, layout: Layout) -> Fitted:
    """Compute the normalising constant and the moments at `theta` (parameter,).

    Sweeping Omega out leaves minus the covariances, the means, and what eq. 2.6 needs.
    """
    contrasts, matrices = layout.contrasts, canonical(theta, layout)
    size, cells, expected = layout.q + 1, contrasts.shape[1], np.zeros(len(theta))
    logs = matrices[0, 0].copy()
    for i in range(cells):
        matrices[0, 0, i] = 0
    for k in range(1, size):
        for i in range(cells):
            if not matrices[k, k, i] > 0:
                return Fitted(np.inf, logs, matrices, expected)
            logs[i] += math.log(2 * math.pi / matrices[k, k, i]) / 2
        sweep(matrices, k)
    top, weights = -np.inf, np.empty(cells)
    for i in range(cells):
        logs[i] -= matrices[0, 0, i] / 2
        top, matrices[0, 0, i] = max(top, logs[i]), 1
    for i in range(cells):
        weights[i] = math.exp(logs[i] - top)
    total = weights.sum()
    for a in range(1, size):
        for b in range(1, size):
            for i in range(cells):
                matrices[a, b, i] = matrices[0, a, i] * matrices[0, b, i] - matrices[a, b, i]
    for k, (a, b, start, stop) in enumerate(layout.monomials):
        for j in range(start, stop):
            mean = 0.0
            for i in range(cells):
                mean += weights[i] * contrasts[j, i] * matrices[a, b, i]
            expected[j] = mean * layout.factors[k] / total
    return Fitted(top + math.log(total), logs - (top + math.log(total)), matrices, expected)


@kernel
def information(at: Fitted, layout: Layout) -> Array:
    """Compute one case's Fisher information, (parameter, parameter).

    It is the covariance of the sufficient statistics, by Isserlis's theorem.
    """
    contrasts, s, shares = layout.contrasts, at.products, np.exp(at.log_probabilities)
    size, cells = contrasts.shape
    found, weighted, weight = np.empty((size, size)), np.empty((size, cells)), np.empty(cells)
    for k, (a, b, start, stop) in enumerate(layout.monomials):
        for h in range(k + 1):
            c, d, first, last = layout.monomials[h]
            factor = layout.factors[k] * layout.factors[h]
            for i in range(cells):
                pairs = s[a, b, i] * s[c, d, i] + s[a, c, i] * s[b, d, i] + s[a, d, i] * s[b, c, i]
                means = s[0, a, i] * s[0, b, i] * s[0, c, i] * s[0, d, i]
                weight[i] = factor * shares[i] * (pairs - 2 * means)
            for j in range(first, last):
                for i in range(cells):
                    weighted[j, i] = weight[i] * contrasts[j, i]
        block = contrasts[start:stop] @ weighted[:stop].T
        for j in range(start, stop):
            for m in range(stop):
                found[j, m] = found[m, j] = block[j - start, m] - at.expected[j] * at.expected[m]
    return found
