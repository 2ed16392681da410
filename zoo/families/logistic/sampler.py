"""The logistic posterior as the sampler takes it."""

import math
from dataclasses import dataclass
from typing import override

import numpy as np
import xarray as xr

from zoo.classification.cases import Cases
from zoo.classification.decisions import log_normalise
from zoo.classification.logistic import scores
from zoo.common.types import Array
from zoo.families.logistic.estimate import batches
from zoo.families.logistic.results import LogisticFit, differences
from zoo.inference.prior_densities import normal
from zoo.inference.sampler import Density, Sampler
from zoo.numerics.compiling import kernel

DIMS = {"baselines": ("class",), "effects": ("class", "feature"), "coefficients": ("event", "term")}


@dataclass(frozen=True)
class LogisticSampler(Sampler[LogisticFit]):
    """NUTS on a compiled density, or on the PyMC model if a prior is not normal."""

    tune = 500

    @override
    def start(self) -> dict[str, Array]:
        # The data fix only the differences between classes; the prior places them.
        mean, sd = self.fit.model.prior_moments(self.fit.data)
        values = np.pad(self.fit.estimate.coefficients, [(0, 1), (0, 0)])
        values += np.average(mean - values, axis=0, weights=sd**-2)
        return {"baselines": values[:, 0], "effects": values[:, 1:]}

    @override
    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        data, classes = self.fit.data, len(self.fit.data.classes)

        def flat(values: Array) -> Array:
            return np.r_[values[:, 0], values[:, 1:].ravel()]

        def constrain(position: Array) -> dict[str, Array]:
            effects = position[..., classes:].reshape(*position.shape[:-1], classes, -1)
            return {"baselines": position[..., :classes], "effects": effects}

        x = np.ascontiguousarray(self.fit.regression.design[:, 1:])
        inputs = (
            x,
            data.membership.astype(np.int64),
            *map(flat, self.fit.model.prior_moments(data)),
        )
        start = flat(np.column_stack(list(self.start().values())))
        return Density(log_posterior, inputs, 0.0, constrain, start)

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        data = self.fit.data
        coefficients = self.fit.estimate.unstandardise(differences(draws), self.fit.class_offsets)
        values = draws | {"coefficients": coefficients}
        coords = {"class": data.classes, "feature": data.columns}
        return xr.Dataset(
            {name: (("chain", "draw", *DIMS[name]), v) for name, v in values.items()},
            coords | {"event": data.classes[:-1], "term": data.terms},
        )

    @override
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        coefficients, cases = differences(draws), self.fit.regression

        def own(rows: Array) -> Array:
            logs = log_normalise(scores(cases.design[rows], coefficients))
            return logs[:, np.arange(len(rows)), cases.membership[rows]]

        return np.hstack([own(rows) for rows in batches(units)])

    @override
    def by_class(self, draws: dict[str, Array], data: Cases, units: Array, shares: Array) -> Array:
        design = self.fit.estimate.design(data.features[units])
        return log_normalise(scores(design, differences(draws)))


@kernel
def log_posterior(
    position: Array, x: Array, membership: Array, mean: Array, sd: Array
) -> tuple[float, Array]:
    """Compute the log posterior density and its gradient, for standardised features x (n, p).

    `position`, `mean` and `sd` hold the classes' baselines, then each class's effects.
    """
    p = x.shape[1]
    classes = len(position) // (p + 1)
    value, gradient, odds = 0.0, np.empty(len(position)), np.empty(classes)
    for k in range(len(position)):
        density, gradient[k] = normal(position[k], mean[k], sd[k])
        value += density
    effects = position[classes:].reshape(classes, p)
    by_effects = gradient[classes:].reshape(classes, p)
    for i in range(len(x)):
        highest, total = -math.inf, 0.0
        for c in range(classes):
            score = position[c]
            for j in range(p):
                score += effects[c, j] * x[i, j]
            odds[c], highest = score, max(highest, score)
        value += odds[membership[i]] - highest
        for c in range(classes):
            odds[c] = math.exp(odds[c] - highest)
            total += odds[c]
        value -= math.log(total)
        for c in range(classes):
            residual = (membership[i] == c) - odds[c] / total
            gradient[c] += residual
            for j in range(p):
                by_effects[c, j] += residual * x[i, j]
    return value, gradient
