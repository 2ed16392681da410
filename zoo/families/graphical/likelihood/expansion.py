"""A formula as an exponential family (Saldanha 1998, eq. 2.13).

Each parameter multiplies a contrast of the cells, and a monomial: 1, y, -y^2 / 2 or -y y'. A cell's
coefficients of those monomials are its canonical parameters: alpha, beta and Omega.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.graphical.likelihood.cells import MAX_ENTRIES, Cells
from zoo.families.graphical.likelihood.formula import Formula, Term

MAX_PARAMETERS = 3000


class Layout(NamedTuple):
    """What the kernels need. The parameters of a monomial are side by side."""

    contrasts: Array  # (parameter, cell): orthogonal, with mean square 1
    monomials: Array  # (monomial, 4): two positions in (1, y), the first parameter and the end
    factors: Array  # (monomial,)
    q: int


@dataclass(frozen=True, eq=False)
class Expansion:
    """A formula's interaction expansion, over a table with these numbers of levels."""

    formula: Formula
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        # A lower bound comes first, as merely listing the terms of a vast model would take long.
        largest: dict[tuple[int, ...], int] = {}
        for monomial, discrete in self.formula.generators:
            cells = math.prod(self.shape[v] for v in discrete)
            largest[monomial] = max(largest.get(monomial, 0), cells)
        if sum(largest.values()) - 1 > MAX_PARAMETERS or self.size > MAX_PARAMETERS:
            raise DataError(
                f"The model has more than {MAX_PARAMETERS:,} parameters, which is the limit. "
                "Give a simpler one."
            )
        if self.size * math.prod(self.shape) > MAX_ENTRIES:
            raise DataError(
                f"{self.size:,} parameters for {math.prod(self.shape):,} cells would not fit "
                f"in memory: the limit of their product is {MAX_ENTRIES:,}. Use fewer "
                "variables."
            )

    @cached_property
    def places(self) -> dict[Term, range]:
        """Each term's parameters."""
        found, start = {}, 0
        for term in self.formula.terms:
            stop = start + math.prod(self.shape[v] - 1 for v in term.discrete)
            found[term], start = range(start, stop), stop
        return found

    @cached_property
    def size(self) -> int:
        """The number of parameters."""
        return sum(map(len, self.places.values()))

    @cached_property
    def layout(self) -> Layout:
        """The contrasts and monomials, as arrays for the kernels."""
        spans: dict[tuple[int, ...], list[int]] = {}
        for term, own in self.places.items():
            spans.setdefault(term.monomial, [own.start, 0])[1] = own.stop
        rows = []
        for monomial, span in spans.items():
            positions = [0] * (2 - len(monomial)) + [v - self.formula.p + 1 for v in monomial]
            rows.append(positions + span)
        factors = [1.0 if len(m) < 2 else -0.5 if m[0] == m[1] else -1.0 for m in spans]
        build = _cached_contrasts if math.prod(self.shape) <= 4096 else _contrasts
        contrasts = np.concatenate([build(self.shape, term.discrete) for term in self.places])
        return Layout(contrasts, np.array(rows), np.array(factors), self.formula.q)

    @cached_property
    def by_parameter(self) -> tuple[Array, Array, Array]:
        """Each parameter's two positions in (1, y), and its factor."""
        first, second, start, stop = self.layout.monomials.T
        sizes = stop - start
        return first.repeat(sizes), second.repeat(sizes), self.layout.factors.repeat(sizes)

    def statistics(self, cells: Cells) -> Array:
        """Compute the means of the sufficient statistics, (parameter,)."""
        return self._products(cells.sums) * self.by_parameter[2] / cells.n

    def case_statistics(self, cell: Array, y: Array) -> Array:
        """Compute sufficient statistics (n, parameter) from cells (n,) and values (n, q)."""
        (first, second, factor), z = self.by_parameter, np.column_stack([np.ones(len(y)), y])
        return self.layout.contrasts.T[cell] * z[:, first] * z[:, second] * factor

    def canonical(self, theta: Array) -> Array:
        """Compute the cells' canonical parameters from `theta` (..., parameter).

        They are (..., q + 1, q + 1, cell): symmetric, with alpha at [0, 0], beta beside it, and
        Omega. They are linear in theta, and alpha lacks the normalising constant.
        """
        contrasts, monomials, _, q = self.layout
        found = np.zeros((*theta.shape[:-1], q + 1, q + 1, contrasts.shape[1]))
        for a, b, start, stop in monomials:
            by_cell = theta[..., start:stop] @ contrasts[start:stop]
            found[..., a, b, :] = found[..., b, a, :] = by_cell
        return found

    def project(self, canonical: Array) -> Array:
        """Invert `canonical` by orthogonal projection, giving (parameter,)."""
        return self._products(canonical) / canonical.shape[-1]

    def independent(self) -> Array:
        """Return the parameters of equal cells and independent standard normals."""
        identity = np.diag([0.0] + [1.0] * self.formula.q)[..., None]
        return self.project(np.repeat(identity, math.prod(self.shape), axis=-1))

    def positions_in(self, larger: Expansion) -> Array:
        """Locate these parameters among those of a model that has them all."""
        return np.array([j for term in self.places for j in larger.places[term]])

    def _products(self, by_cell: Array) -> Array:
        first, second, _ = self.by_parameter
        return np.vecdot(self.layout.contrasts, by_cell[first, second])


def _contrasts(shape: tuple[int, ...], discrete: tuple[int, ...]) -> Array:
    found = np.ones((1, 1))
    for v, n in enumerate(shape):
        found = np.kron(found, -helmert(n) * np.sqrt(n) if v in discrete else np.ones((1, n)))
    return found


_cached_contrasts = lru_cache(maxsize=512)(_contrasts)
