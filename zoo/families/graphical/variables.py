"""The posterior's free variables, and where each lies among a formula's parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.density import lift
from zoo.families.graphical.likelihood.expansion import Expansion
from zoo.families.graphical.likelihood.formula import Term
from zoo.inference.priors import Prior

DIMS = {
    "discrete": "discrete_term",
    "linear": "linear_term",
    "quadratic": "quadratic_term",
    "pivot": "variable",
}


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

    def priors(self, theta: Array) -> dict[str, Prior]:
        """Build default priors, wide beside `theta`, which grows as the cells draw apart."""
        return {
            name: Prior("LogNormal", mu=1, sigma=2.5)
            if name == "pivot"
            else Prior("Normal", mu=0, sigma=max(2.5, 3 * np.abs(theta[own]).max()))
            for name, own in self.places.items()
        }

    def coords(self, data: Records) -> dict[str, list[str]]:
        """Name the terms. In `A[2]:X`, level 2 of A is contrasted with the levels before it."""
        terms = []
        for monomial, discrete in self.expansion.places:
            contrasts = ([f"{data.names[v]}[{s}]" for s in data.levels[v][1:]] for v in discrete)
            powers = [data.names[v] for v in monomial]
            terms += [":".join([*own, *powers]) for own in product(*contrasts)]
        return {
            DIMS[name]: data.continuous if name == "pivot" else [terms[j] for j in own]
            for name, own in self.places.items()
        }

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
