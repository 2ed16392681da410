"""Newton's method on many small problems at once, with answers exactly on the boundary."""

from collections.abc import Callable

import numpy as np

from zoo.common.types import Array

MAX_STEPS = 200
TOLERANCE = 1e-10  # twice the gain in log-likelihood that a further step promises


def ascend(
    start: Array,
    objective: Callable[[Array, Array], Array],
    direction: Callable[[Array, Array], tuple[Array, Array]],
) -> tuple[Array, Array, Array]:
    """Maximise over [0, 1] in each coordinate; return the points, values and convergence.

    Both functions take the numbers of some problems and their points. `direction` gives the
    step and its inner product with the gradient. A problem that starts at -inf stays there.
    """
    point = start.copy()
    value = objective(np.arange(len(point)), point)
    converged = np.zeros(len(point), dtype=bool)
    active = np.flatnonzero(np.isfinite(value))
    for _ in range(MAX_STEPS):
        if len(active) == 0:
            break
        step, promise = direction(active, point[active])
        converged[active] = promise < TOLERANCE
        before = value[active] - 1e-6 * converged[active]  # a last step need not beat rounding
        point[active], value[active], cut = _search(active, point[active], before, step, objective)
        stuck = cut & (value[active] - before < TOLERANCE)
        active = active[~converged[active] & ~stuck]
    return point, value, converged


def solve_within(curvature: Array, right: Array, free: Array) -> Array:
    """curvature^-1 right (..., d, r) in the free coordinates (..., d), and zero in the others."""
    diagonal = np.where(free, 1e-11 * curvature.diagonal(0, -2, -1) + 1e-12, 1)
    block = curvature * (free[..., None] & free[..., None, :])
    ridge = diagonal[..., None] * np.eye(free.shape[-1])
    return np.linalg.solve(block + ridge, right * free[..., None])


def bounded_step(point: Array, slope: Array, curvature: Array, free: Array) -> Array:
    """The Newton step, holding every coordinate that it would push through its bound."""
    step = slope
    while True:
        free = free & ~_outward(point, step)
        step = solve_within(curvature, slope[..., None], free)[..., 0]
        if not _outward(point, step).any():
            return step


def _outward(point: Array, step: Array) -> Array:
    return ((point <= 0) & (step < 0)) | ((point >= 1) & (step > 0))


def _search(
    which: Array,
    point: Array,
    value: Array,
    step: Array,
    objective: Callable[[Array, Array], Array],
) -> tuple[Array, Array, Array]:
    """Step as far as the first bound, halving until it is no worse; say which were halved."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        room = np.where(step == 0, np.inf, ((step > 0) - point) / step)
    longest = room.min(axis=1, initial=1)
    length, point, value = longest.copy(), point.copy(), value.copy()
    waiting = np.arange(len(point))
    for _ in range(30):
        reach = length[waiting, None]
        trial = point[waiting] + reach * step[waiting]
        trial = np.where(room[waiting] <= reach * (1 + 1e-9), step[waiting] > 0, trial.clip(0, 1))
        found = objective(which[waiting], trial)
        good = found >= value[waiting] - 1e-13 * (1 + np.abs(value[waiting]))
        point[waiting[good]], value[waiting[good]] = trial[good], found[good]
        waiting = waiting[~good]
        if len(waiting) == 0:
            break
        length[waiting] /= 2
    return point, value, length < longest
