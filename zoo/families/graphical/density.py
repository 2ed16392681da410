"""The compiled log posterior, with every concentration matrix kept positive definite.

Eliminating the continuous variables in turn leaves each a pivot in every cell, and a matrix is
positive definite just when its pivots are positive. A variable's constant diagonal term shifts its
pivots all alike, so the least of them can stand in for that term. The Jacobian is 1.

The least pivot has kinks, and is curved in the canonical parameters, in which the likelihood is
concave. So the sampler moves in those, and a pivot t that nears or passes zero is lifted to
(t + sqrt(t^2 + 4 bend^2)) / 2.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.likelihood.expansion import Layout
from zoo.families.graphical.likelihood.kernel import canonical, fitted, sweep
from zoo.inference.prior_densities import normal
from zoo.numerics.compiling import kernel


class Lifted(NamedTuple):
    """Canonical parameters after `lift`, and what its gradient needs."""

    theta: Array
    pivots: Array  # (q,): the least over the cells
    cells: Array  # (q,): where each is
    directions: Array  # (q, q + 1): v, such that the pivot is v' Omega v in that cell


@kernel
def lift(position: Array, layout: Layout, diagonals: Array, bends: Array) -> Lifted:
    """Raise the constant diagonal terms, which are at `diagonals`, until all pivots are positive.

    Where a bend is 0, the position holds the least pivot itself in place of that term.
    """
    q, theta, matrices = layout.q, position.copy(), canonical(position, layout)
    pivots, cells, directions = np.empty(q), np.zeros(q, np.int64), np.zeros((q, q + 1))
    for v in range(q):
        own = matrices[v + 1, v + 1]
        for i in range(len(own)):
            if own[i] < own[cells[v]]:
                cells[v] = i
        least = own[cells[v]]
        if bends[v] == 0:
            pivots[v] = position[diagonals[v]]
        else:
            far = (abs(least) + math.hypot(least, 2 * bends[v])) / 2
            pivots[v] = far if least > 0 else bends[v] ** 2 / far
        theta[diagonals[v]] += pivots[v] - least
        for i in range(len(own)):
            own[i] += pivots[v] - least
        for a in range(1, v + 2):
            directions[v, a] = -matrices[a, v + 1, cells[v]] if a <= v else 1.0
        sweep(matrices, v + 1)
    return Lifted(theta, pivots, cells, directions)


@kernel
def log_posterior(
    position: Array,
    layout: Layout,
    diagonals: Array,
    bends: Array,
    statistics: Array,
    n: float,
    mean: Array,
    sd: Array,
) -> tuple[float, Array]:
    """Compute the log posterior and its gradient at a position (parameter,).

    `statistics` are the means over `n` cases of the sufficient statistics. `mean` and `sd` are
    those of the normal priors; at `diagonals`, of the log pivots.
    """
    theta, pivots, cells, directions = lift(position, layout, diagonals, bends)
    at = fitted(theta, layout)
    value, gradient, v = -n * at.log_constant, np.empty(len(theta)), 0
    for j in range(len(theta)):
        value += n * statistics[j] * theta[j]
        gradient[j] = n * (statistics[j] - at.expected[j])
        if v < layout.q and j == diagonals[v]:
            v += 1
        else:
            density, slope = normal(theta[j], mean[j], sd[j])
            value += density
            gradient[j] += slope
    for v in range(layout.q - 1, -1, -1):  # the chain rule, back through the lifts
        j, raised = diagonals[v], bends[v] ** 2 / pivots[v]
        width = pivots[v] + raised  # 1 / the derivative of the log pivot
        density, slope = normal(math.log(pivots[v]), mean[j], sd[j])
        value += density - math.log(width)
        pull = (slope - (pivots[v] - raised) / width - gradient[j] * raised) / width
        for a, b, start, stop in layout.monomials:
            weight = pull * directions[v, a] * directions[v, b] * (1 if a == b else 2)
            for m in range(start, stop):
                gradient[m] += weight * layout.contrasts[m, cells[v]]
    return value, gradient
