"""Each gene's weighted least squares, reduced to the statistics that the likelihood needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zoo.common.chunks import slices, thin_indices
from zoo.common.types import Array
from zoo.families.expression.linear.hypotheses import Hypotheses
from zoo.families.expression.scales import HALF_A_READ

RIDGE = 1e-9  # keeps a coefficient finite when none of its samples has a value
UNKNOWN = 1e5  # a difference whose variance is so many times a value's is not estimable
VALUES_AT_ONCE = 2_000_000
LEAST_DISPERSION = 1e-3


class Statistics(NamedTuple):
    """Sufficient statistics. A precision is in units of one over the gene's variance."""

    level: Array  # (gene,): the weighted mean
    squares: Array  # (gene,): of the residuals
    df: Array  # (gene,), integers
    covariate_squares: Array  # (gene,)
    covariate_df: Array  # (gene,)
    constant: Array  # (gene,): the log Jacobian from the values to these statistics
    # Each (test, hypothesis, gene):
    misfit: Array  # the sum of squares of the differences held at zero
    held: Array  # and their number, as far as they are estimable
    z: Array  # the signed root of the sum of squares of the free differences
    free: Array  # and their number
    precision: Array  # their mean precision or, under no change, that of all differences
    contrast: Array  # the reported contrast's estimate under the hypothesis
    # Each (test, gene), under no hypothesis:
    observed: Array  # the reported contrast's estimate, or NaN
    variance: Array  # its variance over the gene's, or NaN


@dataclass(frozen=True, eq=False)
class Counting:
    """The variance of a log count: 1 / its mean from counting, and a dispersion from biology.

    As in voom (Law et al. 2014), the mean is the fitted one, and gives each value its weight.
    """

    dispersion: float
    offsets: Array  # (N,): the logs of the libraries' relative sizes

    @classmethod
    def of(cls, logs: Array, basis: Array, offsets: Array) -> "Counting":
        """Estimate the dispersion by moments, from the brighter half of some of the genes."""
        logs = _filled(logs[:, thin_indices(logs.shape[1], 2000)])
        fitted = basis @ (basis.T @ logs)
        variances = ((logs - fitted) ** 2).sum(axis=0) / (basis.shape[0] - basis.shape[1])
        poisson = np.exp(-fitted - offsets[:, None]).mean(axis=0)
        excess = (variances - poisson)[poisson <= np.median(poisson)]
        return cls(max(float(np.median(excess)), LEAST_DISPERSION), offsets)

    def weights(self, logs: Array, basis: Array) -> Array:
        """Weigh normalised logs (N, genes) by their fitted values."""
        return self.weights_at(basis @ (basis.T @ _filled(logs)))

    def weights_at(self, means: Array) -> Array:
        """Weigh logs with these means (N, genes). One that is free of counting noise weighs 1."""
        reads = np.exp(means + self.offsets[:, None]).clip(min=HALF_A_READ)
        return 1 / (1 + 1 / (reads * self.dispersion))


@dataclass(frozen=True, eq=False)
class Regression:
    """Some genes' fits about their levels. Genes that weigh alike share one covariance."""

    level: Array  # (genes,)
    weights: Array  # (N, genes or 1)
    centred: Array  # (N, genes), with zero for a missing value

    @classmethod
    def of(cls, logs: Array, weights: Array | None) -> "Regression":
        """Centre logs (N, genes), giving a missing value no weight."""
        if weights is None and not np.isnan(logs).any():
            return cls(level := logs.mean(axis=0), np.ones((len(logs), 1)), logs - level)
        present = ~np.isnan(logs)
        own = present * (1.0 if weights is None else weights)
        level = np.nansum(own * logs, axis=0) / own.sum(axis=0)
        return cls(level, own, np.where(present, logs - level, 0))

    def solve(self, basis: Array, ridge: Array | float = RIDGE) -> tuple[Array, Array]:
        """Give the coefficients (genes, p), and their unscaled covariance (genes or 1, p, p)."""
        p, weights = basis.shape[1], self.weights.T
        if len(weights) <= p:
            information = (weights[:, None] * basis.T) @ basis
        else:
            products = (basis[:, :, None] * basis[:, None]).reshape(-1, p * p)
            information = (weights @ products).reshape(-1, p, p)
        covariance = np.linalg.inv(information + np.multiply.outer(ridge, np.eye(p)))
        if len(weights) == 1:
            return self.centred.T @ (weights.T * basis @ covariance[0]), covariance
        return np.matvec(covariance, (weights * self.centred.T) @ basis), covariance

    def squares(self, values: Array) -> Array:
        """Sum weighted squares of (N, genes), for each gene."""
        return np.einsum("ng,ng->g", self.weights * values, values)


def statistics_of(logs: Array, hypotheses: Hypotheses, counting: Counting | None) -> Statistics:
    """Reduce normalised natural logs (N, genes), with NaN where one is missing."""
    parts = []
    for genes in batches(logs.shape[1], hypotheses):
        weights = counting.weights(logs[:, genes], hypotheses.basis) if counting else None
        parts.append(_statistics(Regression.of(logs[:, genes], weights), hypotheses))
    return Statistics(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def batches(genes: int, hypotheses: Hypotheses) -> Iterator[slice]:
    """Split the genes, so that a batch's values and covariances stay small."""
    n, p = hypotheses.basis.shape
    return iter(slices(genes, max(VALUES_AT_ONCE // max(n, p * p), 1)))


def _statistics(fit: Regression, hypotheses: Hypotheses) -> Statistics:
    basis, nuisance, genes = hypotheses.basis, hypotheses.nuisance, len(fit.level)
    mean, covariance = fit.solve(basis)
    covariates = np.zeros((2, genes))
    if nuisance.shape[1] > 1:
        own, spread = fit.solve(nuisance)
        covariates[0], covariates[1] = fit.squares(nuisance @ own.T), _rank(spread) - 1

    tests, count = hypotheses.differences.shape[:2]
    by_hypothesis = np.empty((6, tests, count, genes))
    for t, h in np.ndindex(tests, count):
        by_hypothesis[:, t, h] = _under(hypotheses, t, h, mean, covariance)
    variance = np.einsum("tp,gpt->tg", hypotheses.contrasts, covariance @ hypotheses.contrasts.T)
    variance = np.broadcast_to(np.where(variance < UNKNOWN, variance, np.nan), (tests, genes))

    present = fit.weights > 0
    log_weights = np.log(np.where(present, fit.weights, 1)).sum(axis=0)
    return Statistics._make(
        [
            fit.level,
            fit.squares(fit.centred - basis @ mean.T),
            np.broadcast_to(present.sum(axis=0) - _rank(covariance), genes),
            *covariates,
            np.broadcast_to((log_weights - np.log(fit.weights.sum(axis=0))) / 2, genes),
            *by_hypothesis,
            hypotheses.contrasts @ mean.T + 0 * variance,
            variance,
        ]
    )


def _under(hypotheses: Hypotheses, t: int, h: int, mean: Array, covariance: Array) -> list[Array]:
    """Set one difference after another to zero, which splits the sum of squares among them."""
    rows = hypotheses.differences[t, h]
    n_held = len(rows) - hypotheses.free[h]
    z, precision = np.empty((2, len(rows), len(mean)))
    contrast = np.zeros(len(mean))
    for j, row in enumerate(rows):
        if j == n_held:
            contrast = mean @ hypotheses.contrasts[t]
        gain, estimate = covariance @ row, mean @ row
        variance = gain @ row
        precision[j] = np.where(variance < UNKNOWN, 1 / variance, 0)
        z[j] = estimate * np.sqrt(precision[j])
        if j < len(rows) - 1:
            mean = mean - gain * (estimate / variance)[:, None]
            covariance = covariance - gain[:, :, None] * (gain / variance[:, None])[:, None]
    known, own = precision > 0, slice(n_held if h else 0, None)
    return [
        (z[:n_held] ** 2).sum(axis=0),
        known[:n_held].sum(axis=0),
        np.copysign(np.sqrt((z[n_held:] ** 2).sum(axis=0)), z[-1]),
        known[n_held:].sum(axis=0),
        precision[own].sum(axis=0) / np.maximum(known[own].sum(axis=0), 1),
        contrast,
    ]


def _rank(covariance: Array) -> Array:
    unknown = RIDGE * covariance.trace(axis1=1, axis2=2)
    return covariance.shape[1] - np.rint(unknown).astype(np.int64)


def _filled(logs: Array) -> Array:
    absent = np.isnan(logs)
    return np.where(absent, np.nanmean(logs, axis=0), logs) if absent.any() else logs
