"""The EM algorithm, and the detection of collapsed components."""

from dataclasses import dataclass, replace

import numpy as np

from zoo.common.types import Array
from zoo.families.mixture.likelihood.components import Components, Events
from zoo.families.mixture.likelihood.e_step import Statistics, sufficient_statistics

# The likelihood is unbounded where a component shrinks onto a few events. This much of each
# channel's variance is added to every scatter matrix: too little to move a sound component, and
# enough to stop a collapsing one.
FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class Run:
    """The state of one run of the optimiser."""

    at: Components
    log_likelihood: float
    collapsed: Array  # (k,) whether each component rests on the floor or has too few events
    converged: bool = False
    trace: tuple[float, ...] = ()  # the log-likelihood after each step

    @property
    def rank(self) -> tuple[int, float]:
        """The key for sorting runs: fewer collapsed components first, then the likelihood."""
        return -int(self.collapsed.sum()), self.log_likelihood


def em(events: Events, at: Components, floor: Array, steps: int) -> list[Run]:
    """Run EM from a batch of starts, with lambda and nu held (Lo 2009, eqs. 3.13-3.15).

    `floor` (p,) is added to the diagonal of each scatter matrix.
    """
    for _ in range(steps):
        at = _m_step(at, sufficient_statistics(events, at), floor)
    found = sufficient_statistics(events, at)
    collapsed = is_collapsed(found, floor)
    return [Run(at[s], value, collapsed[s]) for s, value in enumerate(found.log_likelihood)]


def _m_step(at: Components, found: Statistics, floor: Array) -> Components:
    counts = np.maximum(found.counts, 1e-6)
    # Dividing by the sum of z u, not of z, has the same fixed points and reaches them sooner
    # (Kent, Tyler and Vardi 1994).
    total = np.maximum(found.moments[..., :1, :1], 1e-6)
    rounding = 1e-13 * found.moments.diagonal(0, -2, -1)[..., 1:]
    scale = (found.scatter + (floor + rounding)[..., None] * np.eye(len(floor))) / total
    weights = counts / counts.sum(axis=-1, keepdims=True)
    return replace(at, weights=weights, location=found.mean, cholesky=np.linalg.cholesky(scale))


def is_on_floor(found: Statistics, floor: Array) -> Array:
    """Tell whether the variance floor (p,) holds up each component's scale: (..., k)."""
    return found.form.diagonal(0, -2, -1)[..., 1:] @ floor > 0.01 * found.counts


def is_collapsed(found: Statistics, floor: Array) -> Array:
    """Tell whether each component is on the floor, or has fewer than p + 1 events: (..., k)."""
    return is_on_floor(found, floor) | (found.counts < len(floor) + 1)
