"""Drawing events from a mixture."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from zoo.common.types import Array
from zoo.families.mixture.likelihood.components import Components
from zoo.families.mixture.likelihood.scaling import Scaling

SWEEPS = 30


def draw_events(
    at: Components, scaling: Scaling, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw events (n, p) in the data's units, and the component (n,) of each."""
    component = rng.choice(len(at.weights), size=n, p=at.weights / at.weights.sum())
    events = np.empty((n, at.location.shape[1]))
    for g in range(len(at.weights)):
        events[component == g] = _draw_component(at[g], scaling, (component == g).sum(), rng)
    return events, component


def _draw_component(one: Components, scaling: Scaling, n: int, rng: np.random.Generator) -> Array:
    """Draw events (n, p) by the normal-gamma compound (Lo 2009, eq. 3.7).

    With lambda at or below 0, some transformed values correspond to no event; those are redrawn.
    """
    events = np.empty((n, len(one.location)))
    wanted = np.arange(n)
    for _ in range(100):
        u = 1.0 if np.isinf(one.nu) else rng.gamma(one.nu / 2, 2 / one.nu, (len(wanted), 1))
        noise = rng.standard_normal(events[wanted].shape) @ one.cholesky.T / np.sqrt(u)
        events[wanted] = scaling.restore(one.location + noise, one.lam)
        wanted = wanted[~np.isfinite(events[wanted]).all(axis=1)]
        if len(wanted) == 0:
            return events
    if one.lam < 0:  # as where a prior puts nearly all of the component out of range
        events[wanted] = scaling.restore(_draw_below(one, -1 / one.lam, len(wanted), rng), one.lam)
    return np.nan_to_num(events, nan=np.finfo(float).max)


def _draw_below(one: Components, top: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw (n, p) from a t truncated above at `top` in every channel, by a short Gibbs run each."""
    p, inverse = len(one.location), np.linalg.inv(one.cholesky)
    precision, room = inverse.T @ inverse, top - one.location
    gaps, u = np.tile(np.minimum(room, 0), (n, 1)), np.ones(n)
    for _ in range(SWEEPS):
        if np.isfinite(one.nu):
            u = rng.gamma((one.nu + p) / 2, 2 / (one.nu + np.vecdot(gaps @ precision, gaps)))
        for j in range(p):
            mean = gaps[:, j] - gaps @ precision[j] / precision[j, j]
            sd = 1 / np.sqrt(u * precision[j, j])
            level = log_ndtr((room[j] - mean) / sd) - rng.exponential(size=n)
            gaps[:, j] = mean + sd * ndtri_exp(level)
    return one.location + gaps
