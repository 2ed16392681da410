"""The fast path: the maximum of the likelihood, with the genes' own parameters summed out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from zoo.common.types import Array
from zoo.families.expression.hierarchies.base import Spread
from zoo.families.expression.likelihood import Coordinates, Likelihood
from zoo.families.expression.linear.sizes import Sizes
from zoo.numerics.optimise import bfgs, numerical_curvature

REACH = 12  # how far a parameter may go from its start, in logs
LEAST_LOGIT = -20
PILOT_GENES = 1500
TOLERANCE = 1e-8  # of the log-likelihood


@dataclass(frozen=True, eq=False)
class Estimate:
    """The empirical Bayes estimate of the parameters that the genes share."""

    values: dict[str, Any]  # numbers, or lists of them
    shares: Array  # of the patterns; with several contrasts, a row for each
    grid: Array
    bounded: list[str]  # the parameters that went as far as they could
    converged: bool
    sizes: Sizes | None = None  # the adaptive model has these in place of a grid


@dataclass(frozen=True, eq=False)
class Objective:
    """The log marginal likelihood, plus the log prior of the share changed.

    A position holds the `size` parameters, that share's logit, and the log ratios of its split.
    """

    likelihood: Likelihood
    size: int
    beta: Array  # the prior of the share changed

    def __call__(self, position: Array) -> tuple[float, Array]:
        """Compute the value and the gradient."""
        found = self.likelihood.evaluate(
            position[: self.size], self.log_shares(position), threads=True
        )
        counts, logit = found.probabilities.sum(axis=1), position[self.size]
        (a, b), changed = self.beta - 1, counts[1:].sum()
        value = found.by_gene.sum() + a * log_expit(logit) + b * log_expit(-logit)
        by_logit = (changed + a) * expit(-logit) - (counts[0] + b) * expit(logit)
        by_split = counts[1:] - changed * np.exp(self._log_split(position))
        return value, np.concatenate(
            [found.gradient, [by_logit], by_split if len(counts) > 2 else []]
        )

    def log_shares(self, position: Array) -> Array:
        """Compute the patterns' log shares, (pattern,)."""
        logit = position[self.size]
        return np.append(log_expit(-logit), log_expit(logit) + self._log_split(position))

    def _log_split(self, position: Array) -> Array:
        ratios = position[self.size + 1 :]
        return ratios - np.logaddexp.reduce(ratios) if len(ratios) else np.zeros(1)


def estimate(likelihood: Likelihood, logs: Array, beta: Array) -> Estimate:
    """Maximise the marginal likelihood of `logs` (samples, genes).

    `beta` holds the two parameters of the prior of the share changed.
    """
    hierarchy, genes = likelihood.hierarchy, logs.shape[1]
    start = hierarchy.start(Spread.of(logs, hierarchy.design))
    coordinates, changes = Coordinates(hierarchy.real, start), len(hierarchy.design.patterns) - 1
    theta = coordinates.pack(start)
    position = np.r_[theta, -3, np.zeros(changes if changes > 1 else 0)]
    bounds = np.add.outer(position, [-REACH, REACH])
    bounds[len(theta)] = LEAST_LOGIT, -LEAST_LOGIT
    bounds[np.flatnonzero(~coordinates.positive)] = -np.inf, np.inf
    for name, ceiling in hierarchy.ceilings.items():
        bounds[np.flatnonzero(coordinates.names == name), 1] = np.log(ceiling)

    objective = pilot = Objective(likelihood, len(theta), beta)
    if genes > 3 * PILOT_GENES:  # get close at little cost
        pilot = Objective(Likelihood(hierarchy, logs[:, :: genes // PILOT_GENES]), len(theta), beta)
    position = position.clip(*bounds.T)
    # A few genes cannot show that a parameter is at its limit, and the way back from there is flat.
    near_start = np.add.outer(position, [-REACH / 3, REACH / 3]).clip(bounds[:, :1], bounds[:, 1:])
    curvature = numerical_curvature(pilot, position)
    position = bfgs(pilot, position, curvature, 0.05, tuple(near_start.T)).position
    curvature = numerical_curvature(pilot, position) * genes / len(pilot.likelihood.order)
    optimum = bfgs(objective, position, curvature, TOLERANCE, tuple(bounds.T))
    position = optimum.position
    # A slope that leads on towards a far limit is as good as at that limit.
    near = (np.abs(position[:, None] - bounds) < [REACH / 2, 1e-6]).any(axis=1)[: len(theta)]
    values = coordinates.unpack(position[: len(theta)])
    return Estimate(
        values={name: value.tolist() for name, value in values.items()},
        shares=np.exp(objective.log_shares(position)),
        grid=hierarchy.grid,
        bounded=list(dict.fromkeys(coordinates.names[near].tolist())),
        converged=optimum.converged,
    )
