"""The classes' normal distributions, as one PyMC distribution over the cases."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.families.discriminant.normal.rule import Draws


def class_normal(membership: Array, logged: Array, group: Array | None = None) -> dict[str, Any]:
    """Arguments for `pm.CustomDist`, with parameters means (C, p) and whiteners (C, p, p).

    Unlike `pm.MvNormal` it factorises a matrix for each class, not for each case. The density is
    that of the features as given, so those in logs are lognormal. Given each case's `group`, a
    third parameter (groups, p) holds the groups' effects on the means.
    """

    def logp(values: Any, means: Any, whiteners: Any, *effects: Any) -> Any:
        means, whiteners = (
            means.reshape(means.shape[-2:], ndim=2),
            whiteners.reshape(whiteners.shape[-3:], ndim=3),
        )
        logs = pt.log(pt.where(logged, values, 1))
        residuals = pt.where(logged, logs, values) - means[membership]
        for shifts in effects:
            residuals -= shifts.reshape(shifts.shape[-2:], ndim=2)[group]
        z = (whiteners[membership] * residuals[:, None, :]).sum(axis=-1)
        log_determinants = pt.log(pt.abs(pt.linalg.det(whiteners)))[membership]
        return log_determinants - (z**2 / 2 + np.log(2 * np.pi) / 2 + logs).sum(axis=-1)

    def random(
        means: Array, whiteners: Array, *effects: Array, rng: np.random.Generator, size: Any
    ) -> Array:
        n_classes, p = means.shape[-2:]
        shaped = means.reshape(1, n_classes, p), whiteners.reshape(1, n_classes, p, p)
        x = Draws(*shaped, np.ones((1, n_classes)), np.arange(n_classes)).cases(0, membership, rng)
        x += sum(shifts.reshape(-1, p)[group] for shifts in effects)
        return np.where(logged, np.exp(x.clip(-700, 700)), x)

    signature = "(c,p),(c,p,p)->(p)" if group is None else "(c,p),(c,p,p),(g,p)->(p)"
    return {"logp": logp, "random": random, "signature": signature}
