"""The fast path: the maximum of the likelihood, in closed form or by Newton's method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from zoo.core.errors import DataError
from zoo.core.types import Array
from zoo.families.graphical import kernel
from zoo.families.graphical.cells import Cells
from zoo.families.graphical.decomposable import closed_form
from zoo.families.graphical.expansion import Expansion
from zoo.families.graphical.formula import Formula

MOST_STEPS = 100
TOLERANCE = 1e-12  # of the log-likelihood of one case
SINGULAR = 1e7  # a concentration, in standard units


class NoMaximum(DataError):
    """The likelihood climbs for ever as the `empty` cells vanish or the `flat` ones collapse."""

    def __init__(self, empty: Array, flat: Array) -> None:
        super().__init__("The likelihood has no maximum.")
        self.empty, self.flat = empty, flat


@dataclass(frozen=True, eq=False)
class Solution:
    """A model's parameters for some cells' statistics, in standard units."""

    expansion: Expansion
    cells: Cells
    theta: Array
    steps: int = 0

    @property
    def formula(self) -> Formula:
        return self.expansion.formula

    @cached_property
    def fitted(self) -> kernel.Fitted:
        return kernel.fitted(self.theta, self.expansion.layout)

    @cached_property
    def information(self) -> Array:
        """Of all the cases. In an exponential family the observed is the expected."""
        return self.cells.n * kernel.information(self.fitted, self.expansion.layout)

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.information)

    @cached_property
    def log_likelihood(self) -> float:
        return self.log_likelihood_of(self.cells)

    def log_likelihood_of(self, cells: Cells) -> float:
        return float(
            cells.n * (self.expansion.statistics(cells) @ self.theta - self.fitted.log_constant)
        )


def solve(formula: Formula, cells: Cells) -> Solution:
    expansion = Expansion(formula, cells.shape)
    if (canonical := closed_form(formula, cells)) is not None:
        return Solution(expansion, cells, expansion.nearest(canonical))
    return newton(expansion, cells, expansion.independent())


def solve_near(formula: Formula, known: Solution) -> Solution:
    """For a model that holds the known one, or is held by it."""
    expansion = Expansion(formula, known.cells.shape)
    if expansion.size >= known.expansion.size:
        start = np.zeros(expansion.size)
        start[known.expansion.within(expansion)] = known.theta
        return newton(expansion, known.cells, start)
    kept = expansion.within(known.expansion)
    gone, covariance = np.delete(np.arange(len(known.theta)), kept), known.covariance
    pull = np.linalg.solve(covariance[gone][:, gone], known.theta[gone])
    if (
        pull @ known.theta[gone] < 0.2 * known.cells.n
    ):  # near enough for the quadratic approximation
        start = (known.theta - covariance[:, gone] @ pull)[kept]
        if np.isfinite(kernel.fitted(start, expansion.layout).log_constant):
            return newton(expansion, known.cells, start)
    return newton(expansion, known.cells, expansion.independent())


def newton(expansion: Expansion, cells: Cells, theta: Array) -> Solution:
    """The log-likelihood is concave, so steps that climb reach the maximum if there is one."""
    layout, observed = expansion.layout, expansion.statistics(cells)
    at = before = kernel.fitted(theta, layout)
    for steps in range(MOST_STEPS):
        gradient, value = observed - at.expected, observed @ theta - at.log_constant
        _, step, failed = dposv(kernel.information(at, layout), gradient)
        if failed:
            break
        gain, before = gradient @ step, at
        for length in 0.5 ** np.arange(40):
            at = kernel.fitted(theta + length * step, layout)
            if observed @ (
                theta + length * step
            ) - at.log_constant >= value + 0.1 * length * gain - TOLERANCE * (
                1 + abs(before.log_constant)
            ):
                break
        else:
            at = before
            break
        theta = theta + length * step
        if gain < TOLERANCE:
            if (before.log_probabilities - at.log_probabilities).max() > 0.3:
                break
            return Solution(expansion, cells, theta, steps + 1)
    concentration = expansion.canonical(theta)[1:, 1:].trace()
    vanishing = (at.log_probabilities < np.log(1e-4 / cells.n)) & (cells.counts == 0)
    falling = vanishing & (before.log_probabilities - at.log_probabilities > 0.1)
    flat = (concentration > min(SINGULAR, max(concentration.max() / 100, 1e4))) & (cells.counts > 0)
    raise NoMaximum(np.flatnonzero(falling if falling.any() else vanishing), np.flatnonzero(flat))
