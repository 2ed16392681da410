"""From a problem and a model's options to a schedule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, locate
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.families.sequential.criteria import CheapestSplit, Criterion, EvenSplit, Fu
from zoo.families.sequential.problem import Path, Problem, Schedule, members
from zoo.families.sequential.scores import (
    OPEN,
    Arrivals,
    EmpiricalArrivals,
    HeldOut,
    NormalArrivals,
)
from zoo.families.sequential.search import Tree, branch_and_bound, greedy_order, one_by_one

if TYPE_CHECKING:
    from zoo.families.sequential.model import Sequential


@dataclass(frozen=True)
class Reach:
    """The most features whose orders are searched unasked, and at all."""

    quick: int
    most: int


REACH = {"fu": Reach(10, 12), "even": Reach(7, 10), "cheapest": Reach(4, 6)}
MOST_TO_GROUP = 14  # features whose times of scoring are searched, in a given order
BEST, GREEDY, GIVEN = "the best order", "the greedy order", "the given order"


def schedule_of(model: Sequential, problem: Problem, cases: HeldOut | None) -> Schedule:
    unmeasured = (
        EmpiricalArrivals.unmeasured(cases) if cases else NormalArrivals.unmeasured(problem)
    )
    p, fu = len(problem.features), model.criterion == "fu"
    criterion: Criterion = Fu(problem) if fu else EvenSplit(problem, unmeasured, p)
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
            path = branch_and_bound(criterion, Tree(problem), path, criterion.cost(path))[0]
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
    """Whether every order is to be considered."""
    reach, p = REACH[kind], len(problem.features)
    harder = bool(problem.scoring_cost) * (3 if kind == "fu" else 1) + model.empirical
    if model.order == "best" and p > reach.most - harder:
        raise DataError(
            f"With these options the best order can be found for {reach.most - harder} features, "
            f"and there are {p}. Use the greedy order, or fewer features."
        )
    return model.order == "best" or (model.order == "auto" and p <= reach.quick - harder)


def _given_order(model: Sequential, problem: Problem) -> list[int]:
    order = [locate("feature", name, problem.features) for name in model.order]
    if sorted(order) != members(problem.everything):
        raise DataError(f"order must name each feature once: {listing(problem.features, most=12)}.")
    return order


def _cheapest_path(
    problem: Problem, unmeasured: Arrivals, fu: bool, path: Path, order: list[int] | None
) -> Path:
    """Starting from `path`, which scores after every feature."""
    p = len(path)
    if p > MOST_TO_GROUP:
        raise DataError(
            f"The times to score can be chosen for {MOST_TO_GROUP} features, and there are {p}. "
            "Give the order, and name the features to score after."
        )
    if fu:
        criterion = Fu(problem)
        return branch_and_bound(criterion, Tree(problem, order), path, criterion.cost(path))[0]
    least = EvenSplit(problem, unmeasured, p).cost(path)
    for stages in range(1 if problem.scoring_cost else p, p + 1):
        even = EvenSplit(problem, unmeasured, stages)
        path, least = branch_and_bound(even, Tree(problem, order, stages), path, least)
    return path


def _allocated(arrivals: Arrivals, path: Path, bounds: Array) -> Array:
    found, previous = [], OPEN
    for features, (lower, upper) in zip(path, bounds.tolist(), strict=True):
        arrivals, previous = arrivals.onward(previous, features), (lower, upper)
        found.append(arrivals.fates(previous)[:, :2])
    return np.array(found)
