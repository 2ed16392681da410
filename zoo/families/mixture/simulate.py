"""Drawing events from a mixture."""

import numpy as np

from zoo.common.types import Array
from zoo.families.mixture.likelihood.components import Components
from zoo.families.mixture.likelihood.scaling import Scaling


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
    # A prior draw can put a whole component out of range: its events are beyond any measurement.
    return np.nan_to_num(events, nan=np.finfo(float).max)
