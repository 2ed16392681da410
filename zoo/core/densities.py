"""Priors in PyMC's unconstrained coordinates, Jacobians included, for densities written by hand."""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaln, gammaln

from zoo.core.errors import DataError
from zoo.core.priors import Prior
from zoo.core.types import Array


def argument(
    priors: Mapping[str, Prior], name: str, key: str, shape: tuple[int, ...], exact: bool = False
) -> Array:
    """One argument of a prior, checked against its variable's shape and for its sign."""
    prior = priors[name]
    allowed = [shape] if exact else [shape[i:] for i in range(len(shape) + 1)]
    if prior[key].shape not in allowed:
        raise DataError(f"The prior {prior} does not fit {name!r}, whose shape is {shape}.")
    if key != "mu" and not (prior[key] > 0).all():
        raise DataError(f"In the prior {prior} of {name!r}, {key} must be positive.")
    return prior[key]


def normal(x: Array, mu: Array, sigma: Array) -> tuple[float, Array]:
    """The log density, and its derivative in x."""
    z = (x - mu) / sigma
    return -(z**2 / 2 + np.log(np.sqrt(2 * np.pi) * sigma)).sum(), -z / sigma


def gamma_in_logs(x: Array, alpha: Array, beta: Array) -> tuple[float, Array]:
    """The log density of log x, and its derivative in log x."""
    return (alpha * np.log(beta * x) - beta * x - gammaln(alpha)).sum(), alpha - beta * x


def beta_in_logits(x: Array, alpha: Array, beta: Array) -> tuple[float, Array]:
    """The log density of logit x, and its derivative in logit x."""
    value = alpha * np.log(x) + beta * np.log1p(-x) - betaln(alpha, beta)
    return value.sum(), alpha - (alpha + beta) * x


def dirichlet(shares: Array, a: Array) -> Array:
    """The log density of the shares' log ratios. Its derivative in the log shares is `a`."""
    return np.log(shares) @ a + (gammaln(a.sum()) - gammaln(a).sum() + np.log(len(a)))


def to_ratios(shares: Array) -> Array:
    """Centred log ratios, without the last."""
    logs = np.log(shares)
    return (logs - logs.mean(axis=-1, keepdims=True))[..., :-1]


def from_ratios(ratios: Array) -> Array:
    logs = np.concatenate([ratios, -ratios.sum(axis=-1, keepdims=True)], axis=-1)
    shares = np.exp(logs - logs.max(axis=-1, keepdims=True)) + 1e-300
    return shares / shares.sum(axis=-1, keepdims=True)


def by_ratios(shares: Array, by_logs: Array) -> Array:
    """Derivatives in the log ratios, from those in the log shares."""
    along = by_logs - shares * by_logs.sum(axis=-1, keepdims=True)
    return along[..., :-1] - along[..., -1:]
