"""A conditional Gaussian distribution in PyTensor, as a chain of regressions in each cell.

    f(i, y) = p(i) prod_k N(y_k | b_k(i)' (1, y), 1 / precision_k(i))

Each continuous variable is regressed on the later ones, in standard units.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.variables import Variables

# In standard units. Each elimination can square a prior draw's entries, which would overflow.
LARGEST = 1e30


def canonical_matrices(variables: Variables, terms: Mapping[str, Any]) -> Any:
    """Sum the terms into each cell's [[alpha, beta'], [beta, Omega]], (cell, q + 1, q + 1).

    Omega still lacks its constant diagonal.
    """
    contrasts, monomials, _, q = variables.expansion.layout
    theta = pt.zeros(len(contrasts))
    for name, own in variables.places.items():
        if name != "pivot":
            theta = theta[own].set(terms[name])
    entries, where = [pt.zeros(contrasts.shape[1])], np.zeros((q + 1, q + 1), dtype=int)
    for a, b, start, stop in monomials:
        where[a, b] = where[b, a] = len(entries)
        entries.append(theta[start:stop] @ contrasts[start:stop])
    return pt.stack(entries, axis=1)[:, where]


@dataclass(frozen=True, eq=False)
class Regressions:
    """Each cell's probability and regressions, as tensors."""

    data: Records
    log_probabilities: Any  # (cell,)
    coefficients: Any  # (cell, q, q + 1), of (1, y)
    precisions: Any  # (cell, q)

    @classmethod
    def of(cls, data: Records, matrices: Any, least_pivots: Any) -> Self:
        """Eliminate the variables in turn, each pivot being raised so that its least is as given.

        The pivots are the precisions, and so are positive however extreme the terms are.
        """
        q, cells = len(data.continuous), int(np.prod(data.shape))
        logs, coefficients, precisions = matrices[:, 0, 0], pt.zeros((cells, q, q + 1)), []
        for k in range(1, q + 1):
            own = matrices[:, k, k]  # `min` would count its gradient once for each cell that ties
            precision = own - own[own.argmin()] + least_pivots[k - 1]
            row = matrices[:, k] / precision[:, None]
            logs += (precision * row[:, 0] ** 2 - pt.log(precision)) / 2  # Saldanha 1998, eq. 2.6
            coefficients = coefficients[:, k - 1].set(row * np.r_[1.0, [0] * k, [-1] * (q - k)])
            precisions.append(precision)
            matrices = (matrices - matrices[:, k, :, None] * row[:, None]).clip(-LARGEST, LARGEST)
        stacked = pt.stack(precisions, axis=1) if q else pt.zeros((cells, 0))
        return cls(data, pt.special.log_softmax(logs, axis=0), coefficients, stacked)

    def moments(self, cells: Array) -> tuple[Any, Any]:
        """Compute these cells' means and covariances, in the units of the data or of their logs."""
        data, b = self.data, self.coefficients[cells]
        # By back substitution, each variable is a constant plus loadings on independent noises.
        noises = np.eye(len(data.continuous)) / pt.sqrt(self.precisions[cells])[..., None]
        loadings = pt.concatenate([b[..., :1], noises], axis=-1)
        for k in reversed(range(len(data.continuous) - 1)):
            inherited = (b[:, k, 1:, None] * loadings).sum(axis=1)
            loadings = loadings[:, k].inc(inherited.clip(-LARGEST, LARGEST))
        loadings *= data.scale[:, None]
        return data.centre + loadings[..., 0], loadings[..., 1:] @ loadings[..., 1:].mT

    def cases(self, name: str, **options: Any) -> Any:
        """Add whole cases to the PyMC model in context.

        A case is its levels' positions and then its values as given, and the density is of those.
        """
        example = self.data.observed()[1][0].astype(float)  # shows PyMC what a case looks like
        return pm.CustomDist(
            name,
            *(self.log_probabilities, self.coefficients, self.precisions, example),
            **_conditional_gaussian(self.data),
            **options,
        )


def _conditional_gaussian(data: Records) -> dict[str, Any]:
    """Build the density and the sampler of cases, as arguments of `pm.CustomDist`."""
    p, q = len(data.discrete), len(data.continuous)
    strides = data.strides.astype(float)

    def logp(cases: Any, log_shares: Any, coefficients: Any, precisions: Any, _: Any) -> Any:
        cell = (cases[..., :p] * strides).sum(axis=-1).astype("int64")
        # PyMC pads the parameters with a dimension for the cases.
        found = log_shares.ravel()[cell]
        if not q:
            return found
        b, precision = coefficients.reshape((-1, q, q + 1))[cell], precisions.reshape((-1, q))[cell]
        logs = pt.log(pt.switch(data.logged, cases[..., p:], 1))
        y = (pt.switch(data.logged, logs, cases[..., p:]) - data.centre) / data.scale
        residual = y - b[..., 0] - (b[..., 1:] * y[..., None, :]).sum(axis=-1)
        normal = (pt.log(precision / (2 * np.pi)) - precision * residual**2) / 2
        return found + (normal - logs - np.log(data.scale)).sum(axis=-1)

    def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        core = zip(parameters[:3], (1, 3, 2), strict=True)
        logs, coefficients, precisions = (v.reshape(v.shape[-ndim:]) for v, ndim in core)
        shape = () if size is None else tuple(size)
        n, shares = int(np.prod(shape)), np.exp(logs)
        cell, z = rng.choice(len(logs), n, p=shares / shares.sum()), np.ones((n, q + 1))
        for k in reversed(range(q)):
            mean = np.vecdot(coefficients[cell, k], z).clip(-LARGEST, LARGEST)
            z[:, k + 1] = rng.normal(mean, precisions[cell, k] ** -0.5)
        codes = np.unravel_index(cell, data.shape) if p else ()
        return np.column_stack([*codes, data.as_given(z[:, 1:])]).reshape(*shape, p + q)

    def any_case(cases: Any, *parameters: Any) -> Any:
        return pt.zeros_like(cases) + parameters[-1]

    signature = "(c),(c,q,r),(c,q),(v)->(v)"
    return {"logp": logp, "random": random, "support_point": any_case, "signature": signature}
