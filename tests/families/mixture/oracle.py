"""The mixture in plain NumPy and SciPy, and simulated data."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

import zoo


class EStep(NamedTuple):
    log_density: np.ndarray  # (n,)
    z: np.ndarray  # (k, n), as are the next two
    u: np.ndarray
    distance: np.ndarray
    y: np.ndarray  # (k, n, p)


def transform(x, lam):
    return np.log(x) if lam == 0 else (np.sign(x) * np.abs(x) ** lam - 1) / lam


def e_step(x, weights, means, scales, lam, nu):
    """Lo 2009, eqs. 3.6, 3.9 and 3.10. A `lam` of None is no transformation."""
    parts, k, p = [], len(weights), x.shape[1]
    for weight, mean, scale, power, df in zip(
        weights, means, scales, np.broadcast_to(lam, k), np.broadcast_to(nu, k), strict=True
    ):
        y = x if power is None else transform(x, power)
        jacobian = 0 if power is None else (power - 1) * np.log(np.abs(x)).sum(axis=1)
        distance = ((y - mean) * np.linalg.solve(scale, (y - mean).T).T).sum(axis=1)
        if np.isinf(df):
            law, u = stats.multivariate_normal(mean, scale), np.ones(len(x))
        else:
            law, u = stats.multivariate_t(mean, scale, df), (df + p) / (df + distance)
        parts.append((np.log(weight) + law.logpdf(y) + jacobian, u, distance, y))
    joint, *rest = map(np.array, zip(*parts, strict=True))
    log_density = logsumexp(joint, axis=0)
    return EStep(log_density, np.exp(joint - log_density), *rest)


def e_step_at(fit, data, **changes):
    """The E-step at a fit's published parameters."""
    at = fit.parameters | changes
    lam = None if fit.model.boxcox == "none" else at["lambda"]
    x = np.asarray(data, dtype=float)
    return e_step(x, at["weights"], at["transformed_means"], at["scales"], lam, at["nu"])


def simulated(p=2, n=400, seed=0):
    """Two populations, 60% and 40%, that are t on 5 df after a square root."""
    rng = np.random.default_rng(seed)
    centre = np.where(np.arange(n) < 0.6 * n, 12.0, 24.0)[:, None]
    noise = rng.standard_normal((n, p)) / np.sqrt(rng.gamma(2.5, 0.4, (n, 1)))
    return pd.DataFrame((centre + noise @ (np.eye(p) + 0.3)) ** 2, columns=list("abcde"[:p]))


@cache
def fitted(p=2, k=2, **options):
    return zoo.TMixture(k=k, starts=12, **options).fit(simulated(p), seed=1)


def misclassified(fit, truth):
    counts = pd.crosstab(fit.table()["cluster"].to_numpy(), np.asarray(truth)).to_numpy()
    return counts.sum() - counts[linear_sum_assignment(-counts)].sum()
