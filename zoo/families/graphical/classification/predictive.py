"""The plug-in and predictive distributions by which cases are allocated (Saldanha 1998, 3.6)."""

import numpy as np
from scipy.special import logsumexp, softmax

from zoo.classification.decisions import log_normalise
from zoo.common.types import Array
from zoo.families.graphical.classification.conditioning import (
    StudentDistributions,
    all_missing,
    log_joint,
)
from zoo.families.graphical.data import PartialCases, Records
from zoo.families.graphical.distribution import Distributions
from zoo.families.graphical.estimate import Solution

LOGISTIC_VARIANCE = 2.942  # of the normal curve that stands in for the logistic (eq. 3.28)


def predictive_distributions(solution: Solution, data: Records, plug_in: bool) -> Distributions:
    """Build Student distributions that allow for the error of the estimates.

    With `plug_in`, they are the fitted normal distributions.
    """
    fitted = Distributions.of(solution.expansion, solution.theta[None])
    if plug_in:
        return fitted
    inflation, degrees = _student(solution, fitted)
    return StudentDistributions(
        _moderated(solution, data)[None],
        fitted.means,
        fitted.covariances * inflation[:, None, None],
        degrees[None],
    )


def log_scores(
    sets: Distributions, data: Records, cases: PartialCases, priors: Array | None
) -> Array:
    """Compute log joint densities (set, case, class), under any class `priors`."""
    found = log_joint(sets, data, cases)
    if priors is None:
        return found
    return found + np.log(priors) - log_joint(sets, data, all_missing(data))


def _student(solution: Solution, fitted: Distributions) -> tuple[Array, Array]:
    """Compute each cell's ratio of scale matrix to covariance, and its degrees of freedom.

    Eqs. 3.18 and 3.20 count the cases behind a mean, the cases behind a covariance matrix, and the
    means fitted to the latter. Here each is the count that would give the precision that the model
    has, which is the thesis's count when the means are free and the matrices are free or equal.
    """
    expansion, means, covariances = solution.expansion, fitted.means[0], fitted.covariances[0]
    (size, q), (first, second, factor) = means.shape, expansion.by_parameter
    if q == 0:
        return np.ones(size), np.ones(size)
    cells, leverage = np.arange(size), np.zeros(size)
    for axis in np.unstack(np.linalg.cholesky(covariances), axis=-1):
        # The statistics are quadratic, so a central difference is their exact slope.
        above, below = (expansion.case_statistics(cells, means + s * axis) for s in (1, -1))
        leverage += solution.delta_variances((above - below) / 2) / q
    padded = np.pad(covariances, [(0, 0), (1, 0), (1, 0)])
    log_determinant = 2 * expansion.layout.contrasts.T * padded[:, first, second] * factor
    cases = 2 * q / solution.delta_variances(log_determinant)

    shape = expansion.shape
    varied = {v for t in solution.formula.generators if len(t.monomial) == 2 for v in t.discrete}
    pooled = tuple(v for v in range(len(shape)) if v not in varied)
    weights = softmax(fitted.log_probabilities.reshape(shape), axis=pooled)
    mean_leverage = (weights * leverage.reshape(shape)).sum(pooled, keepdims=True)
    n_means = cases * np.broadcast_to(mean_leverage, shape).ravel()
    degrees = np.maximum(cases - n_means - q + 1, 1)
    return (1 + leverage) * cases / degrees, degrees


def _moderated(solution: Solution, data: Records) -> Array:
    """Shrink the classes' log odds as in eq. 3.29, giving log probabilities (cell,)."""
    at, (first, second, factor) = solution.fitted, solution.expansion.by_parameter
    grid = np.arange(len(at.log_probabilities)).reshape(data.shape)
    cells = np.moveaxis(grid, data.target_axis, -1).reshape(-1, len(data.classes))
    gradients = (solution.expansion.layout.contrasts * at.products[first, second]).T[cells] * factor
    products = gradients @ solution.covariance @ gradients.mT
    own, logs = np.linalg.diagonal(products), at.log_probabilities[cells]
    spread = (own[:, None] + own[..., None] - 2 * products).clip(min=0)
    odds = (logs[:, None] - logs[..., None]) / np.sqrt(1 + spread / LOGISTIC_VARIANCE)
    found = np.empty(grid.size)
    found[cells] = log_normalise(-logsumexp(odds, axis=-1)) + logsumexp(
        logs, axis=-1, keepdims=True
    )
    return found
