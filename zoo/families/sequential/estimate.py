"""From a problem and a model's options to a schedule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, locate
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.families.sequential.criteria import CheapestSplit, Criterion, EvenSplit, FuCriterion
from zoo.families.sequential.problem import Path, Problem, Schedule, members
from zoo.families.sequential.scores import (
    OPEN,
    EmpiricalScores,
    HeldOut,
    NormalScores,
    StageScores,
)
from zoo.families.sequential.search import SearchTree, branch_and_bound, greedy_order, one_by_one

if TYPE_CHECKING:
    from zoo.families.sequential.model import Sequential


@dataclass(frozen=True)
class SearchLimit:
    """The most features whose orders are searched unasked, and at all."""

    quick: int
    most: int


SEARCH_LIMITS = {
    "fu": SearchLimit(10, 12),
    "even": SearchLimit(7, 10),
    "cheapest": SearchLimit(4, 6),
}
MOST_TO_GROUP = 14  # features whose times of scoring are searched, in a given order
BEST, GREEDY, GIVEN = "the best order", "the greedy order", "the given order"


def schedule_of(model: Sequential, problem: Problem, cases: HeldOut | None) -> Schedule:
    """Choose the order, the stages and the thresholds, by normal theory or by held-out cases."""
    unmeasured = EmpiricalScores.unmeasured(cases) if cases else NormalScores.unmeasured(problem)
    p, fu = len(problem.features), model.criterion == "fu"
    criterion: Criterion = FuCriterion(problem) if fu else EvenSplit(problem, unmeasured, p)
    searched = _searches(model, problem, "fu" if fu else model.split)
    if isinstance(model.order, str):
        order, search = greedy_order(criterion), GREEDY  # type: ignore[arg-type]
    else:
        order, search = _given_order(model, problem), GIVEN
    path = one_by_one(order)

    if model.score_after is not None:
        after = {locate("feature", name, problem.features) for name in model.score_after}
        path = tuple(end for end, j in zip(path, order, strict=True) if j in after | {order[-1]})
    elif searched or (model.split == "cheapest" and _searches(model, problem, "even")):
        path = _cheapest_path(problem, unmeasured, fu, path, None)
        search = BEST if searched else f"{BEST} for an even split"
    elif problem.scoring_cost:
        path = _cheapest_path(problem, unmeasured, fu, path, order)

    if model.split == "cheapest":
        criterion = CheapestSplit(problem, unmeasured)
        if searched:
            path = branch_and_bound(criterion, SearchTree(problem), path, criterion.cost(path))[0]
    elif not fu:
        criterion = EvenSplit(problem, unmeasured, len(path))
    bounds = criterion.bounds(path)
    stage_of = [sum(not end >> j & 1 for end in path) for j in range(p)]
    return Schedule(
        order=np.array(sorted(order, key=stage_of.__getitem__)),
        measured=np.array([end.bit_count() for end in path]),
        bounds=bounds,
        allocated=_allocated(unmeasured, path, bounds),
        at_once=_allocated(unmeasured, path[-1:], bounds[-1:])[0],
        search=search,
        judged_on=cases.counts.tolist() if cases else [],
    )


def _searches(model: Sequential, problem: Problem, kind: str) -> bool:
    """Decide whether every order is to be considered."""
    limit, p = SEARCH_LIMITS[kind], len(problem.features)
    harder = bool(problem.scoring_cost) * (3 if kind == "fu" else 1) + model.empirical
    if model.order == "best" and p > limit.most - harder:
        raise DataError(
            f"With these options the best order can be found for {limit.most - harder} features, "
            f"and there are {p}. Use the greedy order, or fewer features."
        )
    return model.order == "best" or (model.order == "auto" and p <= limit.quick - harder)


def _given_order(model: Sequential, problem: Problem) -> list[int]:
    order = [locate("feature", name, problem.features) for name in model.order]
    if sorted(order) != members(problem.everything):
        raise DataError(f"order must name each feature once: {listing(problem.features, most=12)}.")
    return order


def _cheapest_path(
    problem: Problem, unmeasured: StageScores, fu: bool, path: Path, order: list[int] | None
) -> Path:
    """Search by branch and bound, starting from a `path` that scores after every feature."""
    p = len(path)
    if p > MOST_TO_GROUP:
        raise DataError(
            f"The times to score can be chosen for {MOST_TO_GROUP} features, and there are {p}. "
            "Give the order, and name the features to score after."
        )
    if fu:
        criterion = FuCriterion(problem)
        return branch_and_bound(criterion, SearchTree(problem, order), path, criterion.cost(path))[
            0
        ]
    least = EvenSplit(problem, unmeasured, p).cost(path)
    for stages in range(1 if problem.scoring_cost else p, p + 1):
        even = EvenSplit(problem, unmeasured, stages)
        path, least = branch_and_bound(even, SearchTree(problem, order, stages), path, least)
    return path


def _allocated(scores: StageScores, path: Path, bounds: Array) -> Array:
    """Compute the shares (stages, class, allocated class) that stop at each stage."""
    found, previous = [], OPEN
    for features, (lower, upper) in zip(path, bounds.tolist(), strict=True):
        scores, previous = scores.advance(previous, features), (lower, upper)
        found.append(scores.outcomes(previous)[:, :2])
    return np.array(found)
