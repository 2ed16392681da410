"""What a plan is made from, and what is found.

A set of features is an integer with a bit for each. A path lists the sets that have been measured
each time that the case is scored; it is complete when its last set holds every feature.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from zoo.common.types import Array

type Path = tuple[int, ...]

NEGLIGIBLE = 1e-5  # of the squared distance between the classes


def members(features: int) -> list[int]:
    """List the positions of the features in a set."""
    return [j for j in range(features.bit_length()) if features >> j & 1]


@dataclass(frozen=True, eq=False)
class Normals:
    """Two normal classes with one covariance matrix."""

    means: Array  # (2, p)
    covariance: Array

    def weights(self, features: int) -> Array:
        """Compute the linear discriminant (p,) of these features, with 0 for the others."""
        used, (first, second) = members(features), self.means
        weights = np.zeros(len(first))
        weights[used] = np.linalg.solve(self.covariance[used][:, used], (first - second)[used])
        return weights

    @cached_property
    def distance(self) -> Callable[[int], float]:
        """The squared Mahalanobis distance on a set of features (Kirby 1990, eq. 11.6)."""
        gap = self.means[0] - self.means[1]
        return cache(lambda features: float(self.weights(features) @ gap))

    @cached_property
    def centre(self) -> Array:
        """The midpoint (p,) of the two means."""
        return self.means.mean(axis=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """The classes, and what measuring and misallocating cost."""

    classes: list[str]
    features: list[str]
    logged: Array  # (p,)
    normals: Normals
    priors: Array  # (2,)
    losses: Array  # (2,) the cost of missing each class
    feature_costs: Array  # (p,)
    scoring_cost: float
    allowance: Array  # (2,) the extra error that each class may bear

    @cached_property
    def everything(self) -> int:
        """The set of all the features."""
        return 2 ** len(self.features) - 1

    @cached_property
    def start(self) -> float:
        """The score before anything is measured."""
        return math.log(self.priors[0] / self.priors[1])

    @cached_property
    def cut(self) -> float:
        """The score from which the first class is the better choice."""
        return math.log(self.losses[1] / self.losses[0])

    @cached_property
    def least_step(self) -> float:
        """The least variance of a step that the integrals resolve."""
        return NEGLIGIBLE * self.normals.distance(self.everything)

    @cached_property
    def price(self) -> Callable[[int], float]:
        """The cost of a stage that measures a set of features and then scores."""
        return cache(lambda new: float(self.feature_costs[members(new)].sum()) + self.scoring_cost)

    def prices(self, path: Path) -> Array:
        """Return the cost (stages,) of each stage of a path."""
        return np.array([self.price(b & ~a) for a, b in zip((0, *path), path, strict=False)])


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """When to measure each feature, when to stop, and what then becomes of each class."""

    order: Array  # (p,) positions among the features
    measured: Array  # (stages,) how many of them each stage has
    bounds: Array  # (stages, 2) on the log odds, between which a case goes on
    allocated: Array  # (stages, class, allocated class) shares of each class
    at_once: Array  # (class, allocated class) the same, for using every feature at once
    search: str  # how the order was chosen, in words
    judged_on: list[int]  # each class's held-out cases, if the bounds are empirical

    @property
    def path(self) -> Path:
        """The set of features that has been measured at each stage."""
        return tuple(sum(1 << j for j in self.order[:n].tolist()) for n in self.measured)
