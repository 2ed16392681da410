"""What a fitted mixture says about events. `sets` is the estimate, or draws to average over."""

from dataclasses import dataclass, replace

import numpy as np

from zoo.common.chunks import slices
from zoo.common.types import Array
from zoo.families.mixture.estimate import BATCH
from zoo.families.mixture.likelihood.components import Components
from zoo.families.mixture.likelihood.e_step import classify, log_densities
from zoo.families.mixture.likelihood.scaling import Scaling
from zoo.families.mixture.outliers import OutlierRule


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each event's most probable component (from 0), and how well it fits there."""

    component: Array
    probability: Array
    u: Array
    outlier: Array
    population: Array  # the most probable, which need not be that of the most probable component
    population_probability: Array


def allocate(
    rows: Array, sets: Components, scaling: Scaling, rule: OutlierRule, groups: Array | None
) -> Allocation:
    """`groups` holds each component's population, if they are merged."""
    p, nu = rows.shape[1], sets.nu.mean(axis=0)
    component = np.empty(len(rows), dtype=int)
    probability, distance = np.empty((2, len(rows)))
    population, certainty = (a if groups is None else a.copy() for a in (component, probability))
    for batch in slices(len(rows), BATCH):
        z, distances = average_classification(rows[batch], sets, scaling)
        component[batch] = z.argmax(axis=0)
        own = component[batch], np.arange(z.shape[1])
        probability[batch], distance[batch] = z[own], distances[own]
        if groups is not None:
            joint = np.array([z[groups == g].sum(axis=0) for g in range(groups.max() + 1)])
            population[batch], certainty[batch] = joint.argmax(axis=0), joint.max(axis=0).clip(0, 1)
    u = (1 + p / nu[component]) / (1 + distance / nu[component])  # Lo 2009, eq. 3.10
    outlier = (distance > rule.boundary(nu, p)[component]) | (certainty < rule.z)
    return Allocation(component, probability, u, outlier, population, certainty)


def average_classification(rows: Array, sets: Components, scaling: Scaling) -> Array:
    """Memberships and squared distances: (2, k, n)."""
    events = scaling.events(rows)
    total = np.zeros((2, sets.weights.shape[1], len(rows)))
    for s in range(len(sets.weights) if len(rows) else 0):
        total += classify(events, sets[s])
    return total / len(sets.weights)


def marginal_density(rows: Array, which: list[int], sets: Components, scaling: Scaling) -> Array:
    """The density of some channels alone: again a mixture of the same kind (Lo 2009, 3.2.3)."""
    scaling = scaling.channels(which)
    block = sets.scale[..., which, :][..., which]
    margin = replace(sets, location=sets.location[..., which], cholesky=np.linalg.cholesky(block))
    inside = in_range(rows, sets)
    density = np.where(np.isnan(rows).any(axis=1), np.nan, 0)
    if inside.any():
        logs = log_densities(scaling.events(rows[inside]), margin) + scaling.log_jacobian
        density[inside] = np.exp(logs).mean(axis=0)
    return density


def in_range(rows: Array, sets: Components) -> Array:
    """Whether each event is complete and has a transform."""
    return (np.isfinite(rows) & ((rows >= 0) | (sets.lam.min() > 0))).all(axis=1)
