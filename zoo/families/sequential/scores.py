"""The scores' distribution at each stage: by normal theory, or from held-out cases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol, override

import numpy as np

from zoo.common.types import Array
from zoo.families.sequential import kernels
from zoo.families.sequential.problem import Normals, Problem

type Bounds = tuple[float, float]

OPEN = (-np.inf, np.inf)
FEWEST_POINTS, MOST_POINTS = 128, 2048


class StageScores(Protocol):
    """The scores of the cases that reach a stage."""

    def bounds(self, alpha: float, beta: float) -> Bounds:
        """Solve for the thresholds that add alpha and beta to the classes' error rates."""

    def outcomes(self, bounds: Bounds) -> Array:
        """Compute the shares (class, 3) allocated to the first class, the second, and neither."""

    def advance(self, bounds: Bounds, features: int) -> StageScores:
        """Score the cases between the bounds on these features, giving the next stage."""


@dataclass(frozen=True, eq=False)
class NormalScores(StageScores):
    """Cases that were at `nodes`, and whose scores have since taken a step."""

    problem: Problem
    nodes: Array
    masses: Array  # (2, nodes)
    distance: float  # squared, between the classes, on the features so far
    variance: float  # the part of it that is the step's

    @classmethod
    def unmeasured(cls, problem: Problem) -> NormalScores:
        """Start with every case at the prior log odds."""
        return cls(problem, np.array([problem.start]), np.ones((2, 1)), 0.0, 0.0)

    @override
    def bounds(self, alpha: float, beta: float) -> Bounds:
        problem = self.problem
        if len(self.nodes) == 0:
            return problem.cut, problem.cut
        if self.variance < problem.least_step:
            return OPEN
        rest = max(problem.normals.distance(problem.everything) - self.distance, problem.least_step)
        joint_density = kernels.joint_density(
            self.nodes, self.masses, self.variance, rest, problem.cut
        )
        return kernels.extra_error_bounds(*joint_density, alpha, beta, problem.cut)

    @override
    def outcomes(self, bounds: Bounds) -> Array:
        variance = max(self.variance, self.problem.least_step)
        return kernels.outcomes(self.nodes, self.masses, variance, *bounds)

    @override
    def advance(self, bounds: Bounds, features: int) -> NormalScores:
        distance, least = self.problem.normals.distance(features), self.problem.least_step
        nodes, masses, step = self.nodes, self.masses, distance - self.distance
        if bounds == OPEN:
            step += self.variance
        elif len(nodes):
            taken, following = max(self.variance, least), max(step, least)
            nodes, masses = kernels.survivors(nodes, masses, taken, *bounds, following)
        return NormalScores(self.problem, nodes, masses, distance, step)


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Labelled cases in folds, each with estimates that were made without it."""

    problem: Problem
    folds: Sequence[tuple[Normals, Array]]  # the estimates, and the fold's features
    membership: Array  # of the folds' cases, end to end

    @cached_property
    def scores(self) -> Callable[[int], Array]:
        """The cases' log odds (n,), as a cached function of the set of features."""

        @lru_cache(max(20_000_000 // len(self.membership), 1))
        def on(features: int) -> Array:
            parts = [(x - fit.centre) @ fit.weights(features) for fit, x in self.folds]
            return np.concatenate(parts) + self.problem.start

        return on

    @cached_property
    def counts(self) -> Array:
        """The number (2,) in each class."""
        return np.bincount(self.membership, minlength=2)

    @cached_property
    def groups(self) -> Array:
        """Twice each case's class, plus the class that all the features give it."""
        return 2 * self.membership + (self.scores(self.problem.everything) < self.problem.cut)


@dataclass(frozen=True, eq=False)
class EmpiricalScores(StageScores):
    """Held-out cases, whose scores may have any distribution (Kirby 1990, section 11.11)."""

    cases: HeldOut
    rows: Array
    scores: Array

    @classmethod
    def unmeasured(cls, cases: HeldOut) -> EmpiricalScores:
        """Start with every case at the prior log odds."""
        n = len(cases.membership)
        return cls(cases, np.arange(n), np.full(n, cases.problem.start))

    @override
    def bounds(self, alpha: float, beta: float) -> Bounds:
        cut = self.cases.problem.cut
        if len(self.rows) == 0:
            return cut, cut
        if np.ptp(self.scores) < 1e-9:
            return OPEN
        return kernels.extra_error_bounds(*self._joint_density, alpha, beta, cut)

    @override
    def outcomes(self, bounds: Bounds) -> Array:
        outcome = np.where(self.scores >= bounds[1], 0, np.where(self.scores <= bounds[0], 1, 2))
        counts = np.bincount(3 * self.cases.membership[self.rows] + outcome, minlength=6)
        return counts.reshape(2, 3) / self.cases.counts[:, None]

    @override
    def advance(self, bounds: Bounds, features: int) -> EmpiricalScores:
        rows = self.rows[(bounds[0] < self.scores) & (self.scores < bounds[1])]
        return EmpiricalScores(self.cases, rows, self.cases.scores(features)[rows])

    @cached_property
    def _joint_density(self) -> tuple[Array, Array]:
        """A grid, and kernel estimates (class, class given by all features, grid)."""
        groups = self.cases.groups[self.rows]
        samples = [self.scores[groups == g] for g in range(4)]
        widths = [bandwidth(sample) or bandwidth(self.scores) for sample in samples]
        low, high = self.scores.min() - 8 * max(widths), self.scores.max() + 8 * max(widths)
        size = np.clip(4 * (high - low) / min(widths), FEWEST_POINTS, MOST_POINTS)
        grid = np.linspace(low, high, int(size))
        densities = [
            kernels.adaptive_density(grid, *pair) for pair in zip(samples, widths, strict=True)
        ]
        return grid, np.reshape(densities, (2, 2, -1)) / self.cases.counts[:, None, None]


def bandwidth(sample: Array) -> float:
    """Choose a bandwidth for areas under a kernel estimate; 0 if the sample has no spread.

    The spread is that of Kirby 1990, eq. 11.28. Its rate of n^(-1/5) suits a density's height, but
    fattens the tails whose areas set the thresholds. Areas need n^(-1/3).
    """
    n, ordered = len(sample), np.sort(sample)
    if n < 2 or ordered[0] == ordered[-1]:
        return 0.0
    lower, upper = np.interp([(n - 1) / 4, 3 * (n - 1) / 4], np.arange(n), ordered)
    return float(1.3 * min(sample.std(ddof=1), (upper - lower) / 1.34 or np.inf) * n ** (-1 / 3))
