"""From counts to log ratios with known counting errors, and on to independent components."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.special import wrightomega

from zoo.common.types import Array
from zoo.tables.design import LinearDesign

LEAST_DISPERSION = 0.05  # of a log rate about its pooled value, in `log_counts`
POOLED_DF = 10  # how far the variances that weigh the reference are shrunk to their median
REWEIGHTINGS = 5
# The power of a population's share by which its sd on the log scale goes. It is 0 in a logistic
# normal model and -1/2 in a Dirichlet one; halfway is the least wrong for both.
SD_POWER = -0.25
MOST_RELATIVE_SD = (
    2  # or a population that vanishes would have too little variance where it is seen
)


@dataclass(frozen=True, eq=False)
class Ratios:
    """Each population's log ratio to a weighted mean of all. Arrays are (population, sample)."""

    values: Array
    counting: Array  # the variance that counting adds
    residuals: Array  # from the design's least-squares fit

    @property
    def abundance(self) -> Array:
        """Each population's mean log ratio, less the mean of all: (population,)."""
        return self.values.mean(axis=1) - self.values.mean()

    @property
    def relative_sd(self) -> Array:
        """Each value's sd between samples over its population's, by its fitted share."""
        return relative_sd(self.values - self.residuals)


@dataclass(frozen=True, eq=False)
class Components:
    """What is left of the log ratios once all but one contrast is adjusted for.

    Arrays are (population, contrast, component). Given a population's `difference` and its `sd`
    between samples, its components are independent:

        values ~ Normal(loadings x difference, counting + sd^2).
    """

    values: Array
    loadings: Array
    counting: Array
    spans: Array  # (contrast,): a difference is over so many units of a number, or is 1


def relative_sd(fitted: Array) -> Array:
    """Compute how a population's sd differs between samples with these expected log ratios."""
    ratios = np.exp(SD_POWER * (fitted - fitted.mean(axis=1, keepdims=True)))
    return ratios.clip(1 / MOST_RELATIVE_SD, MOST_RELATIVE_SD)


def log_counts(counts: Array) -> tuple[Array, Array]:
    """Approximate each count's Poisson likelihood by a normal one for its log rate.

    The expansion is about the rate's mode, were the population's share log-normal about its pooled
    value (Breslow and Clayton 1993). A large count gives its log, with variance 1 / count. Unlike
    log(count + 1/2), a zero does not look like a larger share for being in a smaller sample.

    Returns
    -------
    values, variances : ndarray of shape (population, sample)
    """
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    excess = ((counts - expected) ** 2 - expected).sum(axis=1) / (expected**2).sum(axis=1)
    dispersion = np.log1p(excess.clip(min=LEAST_DISPERSION))[:, None]
    # It solves count - rate = log(rate / expected) / dispersion.
    rate = wrightomega(dispersion * counts + np.log(dispersion * expected)) / dispersion
    return np.log(rate) + counts / rate - 1, 1 / rate


def log_ratios(counts: Array, matrix: Array) -> Ratios:
    """Take out each sample's size: the mean of its log counts, weighted by their precisions.

    Which populations make up that mean does not bias the changes, since the model's `shift` takes
    up its own difference between the groups.
    """
    logs, counting = log_counts(counts)
    basis = null_space(matrix.T)
    df, floor = basis.shape[1], counting.mean(axis=1)
    weights = 1 / (floor + LEAST_DISPERSION)
    for _ in range(REWEIGHTINGS):
        weights /= weights.sum()
        values = logs - weights @ logs
        plain = values @ basis @ basis.T
        # A population is part of its own reference, which hides that share of its variance.
        residuals = plain / np.sqrt(1 - weights)[:, None]
        between = ((residuals**2).sum(axis=1) / df - floor).clip(min=1e-3)
        weights = 1 / (floor + (df * between + POOLED_DF * np.median(between)) / (df + POOLED_DF))
    return Ratios(values - plain + residuals, counting, residuals)


def components(ratios: Ratios, design: LinearDesign) -> Components:
    """Project out the other coefficients, as REML does, and rotate to independent errors."""
    parts, spans = [], []
    for contrast in design.contrasts:
        basis = null_space((design.matrix @ null_space(contrast[None])).T)
        column = design.matrix @ contrast / (contrast @ contrast)
        # Two standard deviations of a number are like the step between two equal groups.
        spans.append(2 * (basis @ basis.T @ column).std() if design.is_slope else 1.0)
        between = (basis.T * ratios.relative_sd[:, None] ** 2) @ basis
        whiten = np.linalg.solve(np.linalg.cholesky(between), basis.T)
        counting, axes = np.linalg.eigh((whiten * ratios.counting[:, None]) @ whiten.mT)
        rotate = axes.mT @ whiten  # (population, component, sample)
        values, loadings = np.matvec(rotate, ratios.values), rotate @ column / spans[-1]
        signs = np.where(loadings < 0, -1, 1)
        parts.append([signs * values, signs * loadings, counting.clip(min=0)])
    values, loadings, counting = np.stack(parts, axis=2)
    return Components(values, loadings, counting, np.array(spans))
