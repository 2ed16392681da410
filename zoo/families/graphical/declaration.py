"""A formula as a PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.variables import DIMS, Variables
from zoo.inference.priors import Prior


def declare(variables: Variables, priors: Mapping[str, Prior], data: Records) -> pm.Model:
    """Declare the priors, and one observed distribution of whole cases."""
    columns, observed = data.observed()
    coords = variables.coords(data) | {"case": data.labels.tolist(), "column": list(columns)}
    with pm.Model(coords=coords) as model:
        free = {name: priors[name].declare(name, dims=DIMS[name]) for name in variables.places}
        pm.CustomDist(
            "cases",
            *_regressions(variables, free),
            observed[0].astype(float),
            **_conditional_gaussian(data),
            observed=observed.astype(float),
            dims=("case", "column"),
        )
    return model


def _regressions(variables: Variables, free: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """Compute the cells' log probabilities, and each variable's regression on later ones.

    The coefficients (cell, q, q + 1) are of (1, y). The precisions (cell, q) are the pivots of
    Omega, which are positive by construction, however extreme a draw from the prior is.
    """
    contrasts, monomials, _, q = variables.expansion.layout
    theta, cells = pt.zeros(len(contrasts)), contrasts.shape[1]
    for name, own in variables.places.items():
        if name != "pivot":
            theta = theta[own].set(free[name])
    entries, where = [pt.zeros(cells)], np.zeros((q + 1, q + 1), dtype=int)
    for a, b, start, stop in monomials:
        where[a, b] = where[b, a] = len(entries)
        entries.append(theta[start:stop] @ contrasts[start:stop])
    matrices = pt.stack(entries, axis=1)[:, where]  # as `Expansion.canonical`, cells first

    logs, coefficients, precisions = matrices[:, 0, 0], pt.zeros((cells, q, q + 1)), []
    for k in range(1, q + 1):
        own = matrices[:, k, k]  # `min` would count its gradient once for each cell that ties
        precision = own - own[own.argmin()] + free["pivot"][k - 1]
        row = matrices[:, k] / precision[:, None]
        logs += (precision * row[:, 0] ** 2 - pt.log(precision)) / 2  # Saldanha 1998, eq. 2.6
        coefficients = coefficients[:, k - 1].set(row * np.r_[1.0, [0] * k, [-1] * (q - k)])
        precisions.append(precision)
        matrices -= matrices[:, k, :, None] * row[:, None]
    stacked = pt.stack(precisions, axis=1) if q else pt.zeros((cells, 0))
    return pt.special.log_softmax(logs, axis=0), coefficients, stacked


def _conditional_gaussian(data: Records) -> dict[str, Any]:
    """Build the arguments of `pm.CustomDist`, for `_regressions`' values and any case.

        f(i, y) = p(i) prod_k N(y_k | b_k(i)' (1, y), 1 / precision_k(i))

    in standard units. A case is its levels' positions and then its values as given, and the
    density returned is of those. The last parameter only shows PyMC what a case looks like.
    """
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
            mean = np.vecdot(coefficients[cell, k], z)
            z[:, k + 1] = rng.normal(mean, precisions[cell, k] ** -0.5)
        codes = np.unravel_index(cell, data.shape) if p else ()
        return np.column_stack([*codes, data.as_given(z[:, 1:])]).reshape(*shape, p + q)

    def any_case(cases: Any, *parameters: Any) -> Any:
        return pt.zeros_like(cases) + parameters[-1]

    signature = "(c),(c,q,r),(c,q),(v)->(v)"
    return {"logp": logp, "random": random, "support_point": any_case, "signature": signature}
