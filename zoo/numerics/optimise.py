"""Quasi-Newton ascent within limits, for a few parameters and a costly objective.

SciPy's bounded method cannot be handed a curvature to start from, which saves most of the steps.
"""

from collections.abc import Callable

import numpy as np

from zoo.common.types import Array

type Objective = Callable[[Array], tuple[float, Array]]

LONGEST_STEP, MOST_STEPS = 2.0, 500


def curvature(objective: Objective, position: Array, step: float = 1e-5) -> Array:
    """The negative Hessian by differences of the gradient, made positive definite."""
    gradient = objective(position)[1]
    slopes = np.array([objective(position + step * axis)[1] for axis in np.eye(len(position))])
    values, axes = np.linalg.eigh((gradient - slopes + (gradient - slopes).T) / (2 * step))
    return axes * np.maximum(np.abs(values), 1e-3) @ axes.T


def ascend(
    objective: Objective, position: Array, bounds: Array, hessian: Array, tolerance: float
) -> tuple[Array, bool]:
    """BFGS from `hessian`, until a step promises to gain less than `tolerance`."""
    (low, high), (value, gradient) = bounds.T, objective(position)
    for _ in range(MOST_STEPS):
        free = ~(((position <= low) & (gradient < 0)) | ((position >= high) & (gradient > 0)))
        step = np.zeros(len(position))
        for _ in range(len(position)):
            step[free] = np.linalg.solve(hessian[free][:, free], gradient[free])
            blocked = ((position <= low) & (step < 0)) | ((position >= high) & (step > 0))
            if not blocked.any():
                break
            free[blocked], step[blocked] = False, 0
        if not gradient @ step > 2 * tolerance:
            return position, bool(np.isfinite(value + gradient @ step))
        step *= min(1, LONGEST_STEP / np.abs(step).max())
        room = np.where(step > 0, high - position, position - low)[step != 0]
        step *= min(1, (room / np.abs(step[step != 0])).min() + 1e-12)  # stop on the first limit
        for length in 0.4 ** np.arange(30):
            moved = (position + length * step).clip(low, high)
            new_value, new_gradient = objective(moved)
            if new_value >= value + 1e-4 * gradient @ (moved - position) - 1e-13 * abs(value):
                break
        else:
            return position, False
        move, change = moved - position, gradient - new_gradient
        expected = hessian @ move
        if move @ change < 0.2 * move @ expected:  # Powell's damping keeps it positive definite
            share = 0.8 * (move @ expected) / (move @ (expected - change))
            change = share * change + (1 - share) * expected
        if move @ change > 0:
            hessian = (
                hessian
                + np.outer(change, change / (move @ change))
                - np.outer(expected, expected / (move @ expected))
            )
        position, value, gradient = moved, new_value, new_gradient
    return position, False
