"""When to stop, on a given path, and what that costs (Kirby 1990, sections 11.3 and 11.8).

A criterion's `cost` is exact for a complete path. For the start of one, it is a lower bound on
every way of going on, which is what branch and bound needs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import product

import numpy as np

from zoo.common.types import Array
from zoo.families.sequential import kernels
from zoo.families.sequential.problem import Path, Problem, members
from zoo.families.sequential.scores import OPEN, Bounds, StageScores

type Criterion = FuCriterion | EvenSplit | CheapestSplit

FRONTIER = 0.01  # of the squared distance: smaller steps are merged in a lower bound
STRIDES = (2, 1, 1 / 2, 1 / 4, 1 / 8)  # in the logs of the stages' shares of the extra error


def subsets(features: int) -> Iterator[int]:
    """Yield the non-empty subsets of a set of features."""
    subset = features
    while subset:
        yield subset
        subset = (subset - 1) & features


@dataclass(frozen=True, eq=False)
class FuCriterion:
    """Stop when that risks no more than going on. Errors and measurements share a currency."""

    problem: Problem

    def cost(self, path: Path) -> float:
        """Compute the Bayes risk of a path, or a lower bound if it is incomplete."""
        return self._solved(path, self._frontier(path[-1]))[0]

    def bounds(self, path: Path) -> Array:
        """Compute the optimal stopping thresholds (stages, 2) on the log odds."""
        return self._solved(path, [])[1]

    def greedy_score(self, path: Path) -> float:
        """Score the last feature for the greedy order: minus the risk of ending there (11.6)."""
        return -self._solved(path, [])[0]

    def _solved(self, path: Path, later: list[tuple[float, float]]) -> tuple[float, Array]:
        problem = self.problem
        distances = np.array([0, *map(problem.normals.distance, path), *(d for _, d in later)])
        prices = np.array([*problem.prices(path), *(price for price, _ in later)])
        variances = np.maximum(distances[1:] - distances[:-1], problem.least_step)
        return kernels.fu_bounds(variances, prices, problem.losses, problem.start)

    @cached_property
    def _frontier(self) -> Callable[[int], list[tuple[float, float]]]:
        """Stages (price, distance) that buy, for any outlay, the most that any features could.

        No real continuation knows more for less, so none has a lower risk.
        """
        problem, distance = self.problem, self.problem.normals.distance

        @cache
        def after(measured: int) -> list[tuple[float, float]]:
            stages: list[tuple[float, float]] = []
            paid, opened, most = 0.0, -np.inf, -np.inf
            for new in sorted(subsets(problem.everything & ~measured), key=problem.price):
                if (reached := distance(measured | new)) <= most:
                    continue
                if reached - opened > FRONTIER * distance(problem.everything):
                    stages.append((problem.price(new) - paid, reached))
                    paid, opened = problem.price(new), reached
                stages[-1], most = (stages[-1][0], reached), reached
            return stages

        if len(problem.features) <= 12:
            return after
        whole = distance(problem.everything)  # there are too many subsets to try
        return lambda m: [(least_stage_cost(problem, m), whole)] if m != problem.everything else []


@dataclass(frozen=True, eq=False)
class Stage:
    """The end of a path: who reached it, its bounds, who goes on, and the mean cost so far."""

    scores: StageScores
    features: int = 0
    bounds: Bounds = OPEN
    going: float = 1.0
    spent: float = 0.0

    def then(self, problem: Problem, features: int, alpha: float, beta: float) -> Stage:
        """Add a stage that measures up to `features`, with extra errors alpha and beta."""
        spent = self.spent + self.going * problem.price(features & ~self.features)
        if features == problem.everything or self.going == 0:
            return Stage(self.scores, features, (problem.cut, problem.cut), 0.0, spent)
        scores = self.scores.advance(self.bounds, features)
        bounds = scores.bounds(alpha, beta)
        going = float(problem.priors @ scores.outcomes(bounds)[:, 2])
        return Stage(scores, features, bounds, going, spent)

    def least_cost(self, problem: Problem) -> float:
        """Compute the mean cost so far, plus the least that the cases going on must pay."""
        return self.spent + (self.going and self.going * least_stage_cost(problem, self.features))


@dataclass(frozen=True, eq=False)
class EvenSplit:
    """Every one of `stages` but the last adds as much to a class's error rate."""

    problem: Problem
    unmeasured: StageScores
    stages: int

    def cost(self, path: Path) -> float:
        """Compute the mean cost of measuring, or a lower bound if the path is incomplete."""
        return self._end(path).least_cost(self.problem)

    def bounds(self, path: Path) -> Array:
        """Compute the stopping thresholds (stages, 2) on the log odds."""
        return np.array([self._end(path[: k + 1]).bounds for k in range(len(path))])

    def greedy_score(self, path: Path) -> float:
        """Score the last feature for the greedy order: the cases allocated per cost (eq. 11.27)."""
        allocated = self._end(path[:-1]).going - self._end(path).going
        return allocated / max(self.problem.prices(path)[-1], 1e-12)

    @cached_property
    def _end(self) -> Callable[[Path], Stage]:
        alpha, beta = (self.problem.allowance / max(self.stages - 1, 1)).tolist()

        @lru_cache(512)
        def end(path: Path) -> Stage:
            if not path:
                return Stage(self.unmeasured)
            return end(path[:-1]).then(self.problem, path[-1], alpha, beta)

        return end


@dataclass(frozen=True, eq=False)
class CheapestSplit:
    """The extra error goes to the stages where it saves most (11.8)."""

    problem: Problem
    unmeasured: StageScores

    def cost(self, path: Path) -> float:
        """Compute the mean cost of measuring, or a lower bound if the path is incomplete."""
        return self._best(path)[-1].least_cost(self.problem)

    def bounds(self, path: Path) -> Array:
        """Compute the stopping thresholds (stages, 2) on the log odds."""
        return np.array([stage.bounds for stage in self._best(path)])

    def _best(self, path: Path) -> list[Stage]:
        """Optimise the split by compass search, since counts of cases have no gradient."""
        logs = np.zeros((len(path) - (path[-1] == self.problem.everything), 2))
        best = self._stages(path, logs)
        for stride in STRIDES if len(logs) > 1 else ():
            improved = True
            while improved:
                improved = False
                for k, c in product(range(len(logs)), range(2)):
                    for move in (stride, -stride):
                        tried = logs.copy()
                        tried[k, c] += move
                        stages = self._stages(path, tried)
                        old, new = (s[-1].least_cost(self.problem) for s in (best, stages))
                        if new < old * (1 - 1e-5):
                            logs, best, improved = tried, stages, True
                            break
        return best

    def _stages(self, path: Path, logs: Array) -> list[Stage]:
        shares = np.exp(logs) / np.exp(logs).sum(axis=0)
        allowances = [*(shares * self.problem.allowance).tolist(), (0.0, 0.0)]
        stages = [Stage(self.unmeasured)]
        for features, (alpha, beta) in zip(path, allowances, strict=False):
            stages.append(stages[-1].then(self.problem, features, alpha, beta))
        return stages[1:]


def least_stage_cost(problem: Problem, measured: int) -> float:
    """Return the least that one more stage can cost."""
    return min(problem.price(1 << j) for j in members(problem.everything & ~measured))
