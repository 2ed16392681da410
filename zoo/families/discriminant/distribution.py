"""The classes' normal distributions, as one PyMC distribution over the cases."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.inference.distribution import Distribution


class ClassNormal(Distribution):
    """A case is normal with its class's mean, plus any `shift`, and its class's covariance.

    The classes have `means` (C, p) and `roots` (C, p, p), a covariance being root @ root.T. Unlike
    `pm.MvNormal`, it inverts a matrix for each class, not for each case. The density is that of
    the features as given, so those that are `logged` are lognormal.
    """

    signature = "(c,p),(c,p,p),(),(p),(p)->(p)"

    def __new__(
        cls, name: str, means: Any, roots: Any, membership: Any, logged: Array, **options: Any
    ) -> Any:
        """Add the cases to the PyMC model in context; `shift` (case, p) is 0 by default."""
        shift = options.pop("shift", np.zeros(len(logged)))
        return super().__new__(cls, name, means, roots, membership, logged, shift, **options)

    @staticmethod
    def logp(value: Any, means: Any, roots: Any, membership: Any, logged: Any, shift: Any) -> Any:
        """Compute each case's log density."""
        means = means.reshape(means.shape[-2:], ndim=2)
        whiteners = pt.linalg.inv(roots.reshape(roots.shape[-3:], ndim=3))
        logs = pt.log(pt.where(logged, value, 1))
        residuals = pt.where(logged, logs, value) - means[membership] - shift
        z = (whiteners[membership] * residuals[..., None, :]).sum(axis=-1)
        log_determinants = pt.log(pt.abs(pt.linalg.det(whiteners)))[membership]
        return log_determinants - (z**2 / 2 + np.log(2 * np.pi) / 2 + logs).sum(axis=-1)

    @staticmethod
    def random(
        means: Array,
        roots: Array,
        membership: Array,
        logged: Array,
        shift: Array,
        rng: np.random.Generator,
        size: Any,
    ) -> Array:
        """Draw a case of each class in `membership`."""
        p = means.shape[-1]
        x = rng.standard_normal((*membership.shape, p))
        for c, root in enumerate(roots.reshape(-1, p, p)):
            x[membership == c] @= root.T
        x += means.reshape(-1, p)[membership] + shift
        return np.where(logged, np.exp(x.clip(-700, 700)), x)
