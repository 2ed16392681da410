"""The posterior's free variables, and where each lies among a formula's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.density import lift
from zoo.families.graphical.likelihood.expansion import Expansion
from zoo.families.graphical.likelihood.formula import Formula, Term
from zoo.inference.priors import Prior

DIMS = {
    "discrete": "discrete_term",
    "linear": "linear_term",
    "quadratic": "quadratic_term",
    "pivot": "variable",
}
MOMENTS: dict[str, tuple[str, ...]] = {
    "probabilities": ("cell",),
    "means": ("cell", "variable"),
    "covariances": ("cell", "variable", "other_variable"),
}
MOST_MOMENTS = 2500  # in each draw; later cells are left out of the posterior group


@dataclass(frozen=True, eq=False)
class Variables:
    """The canonical parameters, with a pivot for each constant diagonal term: see `density`."""

    expansion: Expansion

    @cached_property
    def diagonals(self) -> Array:
        """The position of each continuous variable's constant diagonal term, (q,)."""
        formula, places = self.expansion.formula, self.expansion.places
        continuous = range(formula.p, formula.p + formula.q)
        return np.array([places[Term((v, v), ())].start for v in continuous], dtype=np.int64)

    @cached_property
    def places(self) -> dict[str, Array]:
        """The positions of each variable that the formula has."""
        first, second, _ = self.expansion.by_parameter
        kinds = np.sign(first) + np.sign(second)
        kinds[self.diagonals] = 3
        return {name: np.flatnonzero(kinds == k) for k, name in enumerate(DIMS) if k in kinds}

    @property
    def kept_cells(self) -> Array:
        """The first cells, as many as a draw can hold the moments of."""
        most = max(1, MOST_MOMENTS // (self.expansion.formula.q + 1) ** 2)
        return np.arange(min(math.prod(self.expansion.shape), most))

    def priors(self, data: Records) -> dict[str, Prior]:
        """Build default priors, on the scale of the cells' sample moments.

        An entry of Omega is less than the geometric mean of its two diagonal entries, and beta is
        Omega times the mean. So each term's scale is about the greatest size that it can have.
        """
        precisions, distance, pivots = _scales(self.expansion.formula, data)
        first, second, _ = self.expansion.by_parameter
        roots = np.sqrt(np.r_[1 + distance, precisions])
        sd = roots[first] * roots[second]
        scales = {"discrete": 1.5 + roots[0] ** 2}
        return {
            name: Prior("LogNormal", mu=np.log(pivots), sigma=1)
            if name == "pivot"
            else Prior("Normal", mu=0, sigma=scales.get(name, sd[own]))
            for name, own in self.places.items()
        }

    def coords(self, data: Records) -> dict[str, list[str]]:
        """Name the terms. In `A[2]:X`, level 2 of A is contrasted with the levels before it."""
        terms = []
        for monomial, discrete in self.expansion.places:
            contrasts = ([f"{data.names[v]}[{s}]" for s in data.levels[v][1:]] for v in discrete)
            powers = [data.names[v] for v in monomial]
            terms += [":".join([*own, *powers]) for own in product(*contrasts)]
        named = {
            DIMS[name]: data.continuous if name == "pivot" else [terms[j] for j in own]
            for name, own in self.places.items()
        }
        named["cell"] = data.cell_names(self.kept_cells)
        return named | ({"other_variable": data.continuous} if data.continuous else {})

    def split(self, thetas: Array, pivots: Array) -> dict[str, Array]:
        """Split parameters (..., parameter) and pivots (..., q) into the free variables."""
        return {
            name: pivots if name == "pivot" else thetas[..., own]
            for name, own in self.places.items()
        }

    def values(self, theta: Array) -> dict[str, Array]:
        """Convert canonical parameters (parameter,) to the free variables."""
        roots = np.linalg.cholesky(self.expansion.canonical(theta)[1:, 1:].T)
        return self.split(theta, roots.diagonal(axis1=1, axis2=2).min(axis=0) ** 2)

    def thetas(self, draws: Mapping[str, Array]) -> Array:
        """Convert draws of the free variables to canonical parameters, (draw, parameter)."""
        joined = np.hstack([draws[name] for name in self.places])
        positions = joined[:, np.concatenate(list(self.places.values())).argsort()]
        return self.lifted(positions, np.zeros(len(self.diagonals)))[0]

    def lifted(self, positions: Array, bends: Array) -> tuple[Array, Array]:
        """Compute the canonical parameters and pivots (..., q) at positions (..., parameter)."""
        lead = positions.shape[:-1]
        thetas, pivots = np.empty(positions.shape), np.empty((*lead, len(bends)))
        for at in np.ndindex(lead):
            found = lift(positions[at].copy(), self.expansion.layout, self.diagonals, bends)
            thetas[at], pivots[at] = found.theta, found.pivots
        return thetas, pivots


def _scales(formula: Formula, data: Records) -> tuple[Array, float, Array]:
    """Summarise the sample in standard units, over the cells that have cases.

    Returns Omega's diagonal (q,) and the means' squared Mahalanobis distance from the centre, both
    as root mean squares, and the least pivots (q,). Each is of a variable's regression on its
    neighbours in the graph, with a thin cell's covariance drawn towards the pooled one.
    """
    p, q, sums = formula.p, formula.q, data.cells().sums
    if not q:
        return np.empty(0), 0.0, np.empty(0)
    varied = {v for term in formula.generators if term.monomial for v in term.discrete}
    others = tuple(2 + v for v in range(p) if v not in varied)
    sums = sums.reshape(q + 1, q + 1, *data.shape).sum(axis=others).reshape(q + 1, q + 1, -1).T
    sums = sums[sums[:, 0, 0] > 0]
    counts, means = sums[:, :1, :1], sums[:, 0, 1:] / sums[:, 0, :1]
    scatters = sums[:, 1:, 1:] - counts * means[:, None] * means[..., None]
    pooled = scatters.sum(axis=0, keepdims=True)
    covariances = (pooled + _is_singular(pooled) * np.eye(q)) / max(data.n_used - len(sums), 1)
    if not formula.is_homogeneous:
        thin = (q + 2) * ((counts <= q + 2) | _is_singular(scatters))  # the pooled one's worth
        covariances = (scatters + thin * covariances) / (counts - 1 + thin)

    def precision(v: int, given: list[int]) -> Array:
        own = [v, *given]
        return np.linalg.inv(covariances[:, own][:, :, own])[:, 0, 0]

    near = [
        [u for u in range(q) if tuple(sorted((p + u, p + v))) in formula.edges] for v in range(q)
    ]
    diagonal = np.transpose([precision(v, near[v]) for v in range(q)])
    pivots = np.array([precision(v, [u for u in near[v] if u > v]).min() for v in range(q)])
    distances = np.vecdot(means, np.linalg.solve(covariances, means[..., None])[..., 0])
    return np.sqrt((diagonal**2).mean(axis=0)), float(np.sqrt((distances**2).mean())), pivots


def _is_singular(scatters: Array) -> Array:
    return np.linalg.eigvalsh(scatters)[:, :1, None] < 1e-8
