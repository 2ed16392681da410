"""The order of the features, and when to score (Kirby 1990, sections 11.5, 11.6 and 11.10)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from zoo.families.sequential.criteria import Criterion, EvenSplit, FuCriterion, subsets
from zoo.families.sequential.problem import Path, Problem, members

TIED = 1e-7  # costs that differ by a smaller fraction are taken as equal


def one_by_one(order: Iterable[int]) -> Path:
    """Make the path that scores after every feature of an order."""
    return tuple(accumulate(1 << j for j in order))


def greedy_order(criterion: FuCriterion | EvenSplit) -> list[int]:
    """Order the features by forward selection; ties go to the most distance for the cost."""
    problem, order = criterion.problem, list[int]()
    distance = problem.normals.distance
    for _ in problem.features:
        path = one_by_one(order)
        known = path[-1] if path else 0
        left = members(problem.everything & ~known)
        scores = {j: criterion.greedy_score((*path, known | 1 << j)) for j in left}
        top = max(scores.values())
        gains = {
            j: (distance(known | 1 << j) - distance(known)) / max(problem.price(1 << j), 1e-12)
            for j in left
            if scores[j] >= top - TIED * abs(top)
        }
        order.append(max(gains, key=gains.__getitem__))
    return order


@dataclass(frozen=True)
class SearchTree:
    """The paths to search: in any order or a given one, and perhaps of so many stages.

    Where scoring has a cost, a stage may measure several features.
    """

    problem: Problem
    order: Sequence[int] | None = None
    stages: int | None = None

    def branches(self, path: Path) -> list[Path]:
        """List the paths that are one stage longer."""
        known, everything = path[-1] if path else 0, self.problem.everything
        if self.order is not None:
            ends = list(one_by_one(self.order)[known.bit_count() :])
        elif self.problem.scoring_cost:
            ends = [known | new for new in subsets(everything & ~known)]
        else:
            ends = [known | 1 << j for j in members(everything & ~known)]
        if self.stages is not None:
            to_come = self.stages - len(path) - 1
            ends = [e for e in ends if (everything & ~e).bit_count() >= to_come]
            ends = ends if to_come else [everything]
        return [(*path, end) for end in ends]


def branch_and_bound(
    criterion: Criterion, tree: SearchTree, best: Path, least: float
) -> tuple[Path, float]:
    """Find the cheapest path and its cost; `best` and `least` themselves, if none is cheaper."""

    def explore(path: Path) -> None:
        nonlocal best, least
        branches = tree.branches(path)
        if len(branches) == 1 and branches[0][-1] != tree.problem.everything:
            return explore(branches[0])
        for cost, branch in sorted((criterion.cost(branch), branch) for branch in branches):
            if cost >= least * (1 - TIED):
                break
            if branch[-1] == tree.problem.everything:
                best, least = branch, cost
            else:
                explore(branch)
        return None

    explore(())
    return best, least
