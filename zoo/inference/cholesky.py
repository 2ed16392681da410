"""Covariance matrices in compiled densities, in the coordinates of PyMC's `LKJCholeskyCov`.

The lower Cholesky factor is packed by rows, with its diagonal in logs. The prior is lognormal on
the standard deviations and uniform on the correlations.
"""

import math

import numpy as np

from zoo.common.types import Array
from zoo.inference.prior_densities import normal
from zoo.numerics.compiling import kernel


def to_packed(cholesky: Array) -> Array:
    """Pack factors (..., p, p) as (..., p (p + 1) / 2)."""
    rows, columns = np.tril_indices(cholesky.shape[-1])
    packed = cholesky[..., rows, columns]
    packed[..., rows == columns] = np.log(packed[..., rows == columns])
    return packed


def from_packed(packed: Array, p: int) -> Array:
    """Undo `to_packed`."""
    rows, columns = np.tril_indices(p)
    cholesky = np.zeros((*packed.shape[:-1], p, p))
    cholesky[..., rows, columns] = packed
    cholesky[..., range(p), range(p)] = np.exp(packed[..., rows == columns])
    return cholesky


@kernel
def unpack(packed: Array, factor: Array, inverse: Array) -> float:
    """Fill the lower triangles of the factor and its inverse; return its log determinant."""
    place, log_determinant = 0, 0.0
    for i in range(len(factor)):
        for j in range(i + 1):
            factor[i, j] = packed[place] if j < i else math.exp(packed[place])
            place += 1
        log_determinant += packed[place - 1]
        for j in range(i + 1):
            total = 1.0 if j == i else 0.0
            for h in range(j, i):
                total -= factor[i, h] * inverse[h, j]
            inverse[i, j] = total / factor[i, i]
    return log_determinant


@kernel
def lkj(factor: Array, sd_prior: Array, by_factor: Array, by_packed: Array) -> float:
    """Compute the log prior density (Lewandowski et al. 2009, with eta = 1).

    `sd_prior` (2, p) is the lognormal's mu and sigma. `by_factor` holds the likelihood's
    derivatives; `by_packed` receives those of the likelihood and the prior together.
    """
    p, place, value = len(factor), 0, 0.0
    for i in range(p):
        variance = 0.0
        for j in range(i + 1):
            variance += factor[i, j] ** 2
        density, slope = normal(math.log(variance) / 2, sd_prior[0, i], sd_prior[1, i])
        value += density + (p + 1 - i) * math.log(factor[i, i]) - (p + 1) / 2 * math.log(variance)
        value -= i / 2 * math.log(math.pi) + math.lgamma((p + 1 - i) / 2) - math.lgamma((p + 1) / 2)
        for j in range(i + 1):
            total = by_factor[i, j] + (slope - p - 1) / variance * factor[i, j]
            by_packed[place] = total if j < i else total * factor[i, i] + p + 1 - i
            place += 1
    return value
