"""Normal classes whose truth is drawn from a posterior, since the papers' prior is improper.

A few fixed cases turn that prior into a proper one. The truth comes from it, new cases come from
the truth, and the model is given all the cases (Säilynoja et al. 2025).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import invwishart, wishart

from reports.studies.calibration.checks import stacked

FEATURES = ["x", "y", "z"]
LOG_SCALES = np.linspace(-12, 12, 2401)


@dataclass(frozen=True)
class Classes:
    """`pools` numbers each class's covariance matrix; `pattern` draws one from its posterior."""

    pools: tuple
    pattern: object
    fixed: int = 6
    new: int = 10
    proportional: bool = False  # the second of two classes has a factor

    def simulate(self, rng):
        size = len(self.pools)
        fixed = np.random.default_rng(0).standard_normal((size, self.fixed, 3))
        fixed = fixed.cumsum(axis=-1) + np.arange(size)[:, None, None] * [1.5, 1, -1]
        residuals = fixed - fixed.mean(axis=1, keepdims=True)
        scatter, factors = residuals.mT @ residuals, np.ones((size, 1, 1))
        if self.proportional:
            factors[1] = self._factor(scatter, rng)
        covariances = np.empty_like(scatter)
        for pool in set(self.pools):
            own = np.equal(self.pools, pool)
            pooled, df = (scatter / factors)[own].sum(axis=0), own.sum() * (self.fixed - 1)
            covariances[own] = factors[own] * self.pattern(pooled, df, rng)
        roots = np.linalg.cholesky(covariances)
        noise = rng.standard_normal((size, 1 + self.new, 3)) @ roots.mT
        means = fixed.mean(axis=1) + noise[:, 0] / np.sqrt(self.fixed)
        cases = np.concatenate([fixed, means[:, None] + noise[:, 1:]], axis=1)
        return table_of(cases), {"means": means, "covariances": covariances}

    def _factor(self, scatter, rng):
        """From its marginal posterior on a grid, under the default Normal(0, 3) for its log."""
        pooled = scatter[0] + scatter[1] * np.exp(-LOG_SCALES)[:, None, None]
        logs = -(self.fixed - 1) * (np.linalg.slogdet(pooled)[1] + 3 / 2 * LOG_SCALES)
        return np.exp(rng.choice(LOG_SCALES, p=softmax(logs - (LOG_SCALES / 3) ** 2 / 2)))


def hierarchy(groups, rng, n=8):
    """Classes in these `groups`, from the default priors with `variances` in absolute units.

    The means' prior is flat, under which their ranks are uniform wherever the truth is.
    """
    p, size, several = len(FEATURES), len(groups), len(set(groups)) > 1
    diagonal, *strengths = rng.lognormal(np.log(2 * p + 4), 1.5, 1 + size)
    variances = np.diag(rng.gamma(2, 1 / 2, p))
    common = invwishart(diagonal + p + 1, diagonal * variances).rvs(random_state=rng)
    df = rng.lognormal(np.log(4 * p + 8), several) + p + 1
    centres = [wishart(df, common / df).rvs(random_state=rng) for _ in set(groups)]
    covariances = np.array(
        [
            invwishart(own + p + 1, own * rng.lognormal() * centres[g]).rvs(random_state=rng)
            for own, g in zip(strengths, groups, strict=True)
        ]
    )
    means = np.arange(size)[:, None] * [1.5, 1, -1]
    cases = means[:, None] + rng.standard_normal((size, n, p)) @ np.linalg.cholesky(covariances).mT
    truth = {"means": means, "covariances": covariances}
    return table_of(cases), truth | {"class_strength": strengths, "diagonal_strength": diagonal}


def full(scatter, df, rng):
    return invwishart(df, scatter).rvs(random_state=rng)


def diagonal(scatter, df, rng):
    return np.diag(scatter.diagonal() / rng.chisquare(df, 3))


def chain(scatter, df, rng):
    """The hyper inverse Wishart in which z depends on y alone."""
    first, second = (full(scatter[part, part], df, rng) for part in (slice(2), slice(1, 3)))
    slope = second[0, 1] / second[0, 0]
    carried = np.array([[1, 0], [0, 1], [0, slope]])
    return carried @ first @ carried.T + np.diag([0, 0, second[1, 1] - slope * second[0, 1]])


def cases_of(truth, n, rng):
    noise = rng.standard_normal((2, n, 3)) @ np.linalg.cholesky(truth["covariances"]).mT
    return table_of(truth["means"][:, None] + noise)


def table_of(cases):
    """From (class, case, feature). The classes are called 1, 2, ..."""
    size, each, _ = cases.shape
    kinds = np.repeat(np.arange(1, size + 1), each)
    return pd.DataFrame(np.concatenate(cases), columns=FEATURES).assign(kind=kinds)


def log_densities(means, covariances, x):
    """(..., case), but for a constant."""
    gaps = x - means[..., None, :]
    distances = np.vecdot(gaps @ np.linalg.inv(covariances), gaps)
    return -(distances + np.linalg.slogdet(covariances)[1][..., None]) / 2


def quantities_of(drawn, data, truth):
    """Of the last class, from the discriminant's draws of means and whiteners."""
    roots = np.linalg.inv(drawn.whiteners)[:, drawn.pool]
    covariances = drawn.scale[..., None, None] * roots @ roots.mT
    means, covariances = stacked(truth, {"means": drawn.means, "covariances": covariances}).values()
    cases = data[FEATURES].to_numpy().reshape(means.shape[1], -1, 3)
    at_origin = log_densities(means, covariances, np.zeros((1, 3)))[..., 0]
    return {
        "mean": means[:, -1, [0, 2]],
        "variance": covariances[:, -1].diagonal(axis1=1, axis2=2),
        "log odds": at_origin[:, 0] - at_origin[:, -1],
        "log-likelihood": log_densities(means, covariances, cases).sum(axis=(1, 2)),
    }
