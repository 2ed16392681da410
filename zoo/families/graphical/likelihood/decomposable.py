"""The estimate in closed form, where the model is decomposable (Frydenberg and Lauritzen 1989).

The variables can then be ordered, the discrete ones first, so that each depends on earlier ones
that are all joined. The likelihood factorises into a table of counts or a regression for each.
"""

from itertools import combinations

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.likelihood.cells import Cells
from zoo.families.graphical.likelihood.formula import Formula, Term


def parents_of(formula: Formula) -> dict[int, list[int]] | None:
    """Find each variable's parents in a perfect ordering; None if not decomposable."""
    edges, left, parents = set(formula.edges), list(range(formula.p + formula.q)), {}
    while left:
        for v in [v for v in left if v >= formula.p] or left:
            near = [u for u in left if (min(u, v), max(u, v)) in edges]
            if edges.issuperset(combinations(near, 2)):
                parents[v] = near
                left.remove(v)
                break
        else:
            return None
    # A clique of discrete variables that no generator covers rules it out at less cost.
    cliques = [Term((), (v, *near)) for v, near in parents.items() if v < formula.p]
    covered = all(any(map(clique.is_within, formula.generators)) for clique in cliques)
    return parents if covered and formula.is_graphical else None


def closed_form(formula: Formula, cells: Cells) -> Array | None:
    """Compute the cells' canonical parameters, (q + 1, q + 1, cell), at the maximum.

    It is None unless the model is decomposable and has a maximum.
    """
    if (parents := parents_of(formula)) is None:
        return None
    p, table = formula.p, cells.sums.reshape(*cells.sums.shape[:2], *cells.shape)
    found = np.zeros((len(cells.counts), *cells.sums.shape[:2]))

    def margin(variables: list[int], places: list[int]) -> Array:
        """(cell, place, place): the sums over all cells that agree with it on these variables."""
        own = table[np.ix_(places, places)]
        total = own.sum(axis=tuple(2 + v for v in range(p) if v not in variables), keepdims=True)
        return np.broadcast_to(total, own.shape).reshape(*own.shape[:2], -1).T

    for v, near in parents.items():
        if not (counts := margin([v, *near], [0])[:, 0, 0]).all():
            return None
        if v < p:
            found[:, 0, 0] += np.log(counts / margin(near, [0])[:, 0, 0])
            continue
        places = [0, *(u - p + 1 for u in near if u >= p), v - p + 1]
        sums = margin(near, places)
        means = sums[:, 0, 1:] / counts[:, None]
        covariances = sums[:, 1:, 1:] / counts[:, None, None] - means[:, None] * means[..., None]
        if formula.is_homogeneous:
            covariances = np.tensordot(cells.counts / cells.n, covariances, 1)[None]
        if np.linalg.eigvalsh(covariances).min() < 1e-11:
            return None
        last = np.linalg.inv(covariances)[:, -1]
        # The coefficients of the standardised residual of v, given its parents
        slopes = np.broadcast_to(last / np.sqrt(last[:, -1:]), means.shape)
        residual = np.column_stack([(slopes * means).sum(axis=1), slopes])
        squares = residual[:, None] * residual[..., None]
        squares[:, 0, 0] = np.log(slopes[:, -1]) - squares[:, 0, 0] / 2
        found[:, *np.ix_(places, places)] += squares
    return found.T
