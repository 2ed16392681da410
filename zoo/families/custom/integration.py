"""Integrating each unit's own parameters out of its likelihood (Vehtari et al. 2016).

A unit that is left out tells nothing of its own parameters. Given them, its likelihood would have
importance weights of unbounded variance, and would flatter the model.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph import rewrite_graph, vectorize_graph
from pytensor.graph.rewriting.basic import out2in
from scipy.special import logsumexp

from zoo.common.chunks import chunks
from zoo.common.types import Array
from zoo.inference import forward
from zoo.inference.declared import UNCOMPILED
from zoo.inference.draws import stack_chains
from zoo.inference.lattice import standard_nodes

MOST_DRAWS = 1000  # each costs an evaluation of the model at every node
MOST_DIMENSIONS = 6
VALUES_AT_ONCE = 20_000  # draws x units


def own_variables(model: pm.Model, unit: str) -> list[Any]:
    """List the free variables that have the units as their first dim."""
    return [v for v in model.free_RVs if _dims(model, v)[:1] == [unit]]


def integrate(
    model: pm.Model, own: list[Any], observed: list[str], posterior: xr.Dataset, unit: str
) -> Array | None:
    """Compute the log-likelihood (chain, draw, unit), by importance sampling of the `own` ones.

    It is None if they are discrete, too many, or not independent between units given the rest.
    """
    shared = [variable for variable in model.free_RVs if variable not in own]
    values, shape = _unconstrained(model, posterior), posterior.sizes
    draws = [values[variable.name] for variable in own]
    points = np.concatenate([one.reshape(*one.shape[:2], -1) for one in draws], axis=-1)
    n_draws, n_units, d = points.shape
    discrete = any(variable.dtype.startswith("int") for variable in own)
    if discrete or d > MOST_DIMENSIONS or not (joint := _joint(model, own, shared, observed, unit)):
        return None
    ends = np.cumsum([0, *(one[0, 0].size for one in draws)])

    def evaluate(at: Array, rows: Array) -> Array:
        parts = zip(draws, ends, ends[1:], strict=False)
        mine = (at[:, start:end].reshape(one.shape[1:]) for one, start, end in parts)
        found = joint(*mine, *(values[variable.name][rows] for variable in shared))
        return np.broadcast_to(found, (len(rows), n_units))

    first = np.arange(1)
    for kept in (np.arange(n_units) % 2 == side for side in (0, 1)):
        moved = np.where(kept[:, None], points[0], points.mean(axis=0))
        if not np.allclose(evaluate(moved, first)[:, kept], evaluate(points[0], first)[:, kept]):
            return None

    # Each unit's nodes are spread as its own posterior is, with heavier tails.
    nodes, log_proposal = standard_nodes(d)
    centre = points.mean(axis=0)
    covariance = np.einsum("sua,sub->uab", points - centre, points - centre) / n_draws
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(d))
    grid = centre + np.einsum("uab,mb->mua", root, nodes)
    logs = [
        logsumexp([evaluate(at, rows) - q for at, q in zip(grid, log_proposal, strict=True)], 0)
        for rows in chunks(np.arange(n_draws), VALUES_AT_ONCE, n_units)
    ]
    volume = np.linalg.slogdet(root)[1] - np.log(len(nodes))
    return (np.concatenate(logs) + volume).reshape(shape["chain"], shape["draw"], n_units)


def _joint(
    model: pm.Model, own: list[Any], shared: list[Any], observed: list[str], unit: str
) -> Any:
    """Make the log density (draw, unit) of each unit's data and own variables, if there is one.

    It takes one value of those variables, then draws of the shared ones. NumPy runs it sooner than
    it could be compiled.
    """
    variables = [*own, *(model[name] for name in observed if unit in _dims(model, model[name]))]
    terms = []
    for variable, term in zip(variables, model.logp(variables, sum=False), strict=True):
        axis = _dims(model, variable).index(unit)
        if axis >= term.ndim:
            return None
        terms.append(term.sum([other for other in range(term.ndim) if other != axis]))
    total = rewrite_graph(
        pt.add(*terms), include=(), custom_rewrite=out2in(local_check_parameter_to_ninf_switch)
    )
    single = [model.rvs_to_values[variable] for variable in shared]
    batched = {one: pt.tensor(dtype=one.dtype, shape=(None, *one.type.shape)) for one in single}
    inputs = [*(model.rvs_to_values[variable] for variable in own), *batched.values()]
    return pytensor.function(
        inputs, vectorize_graph(total, batched), mode=UNCOMPILED, on_unused_input="ignore"
    )


def _unconstrained(model: pm.Model, posterior: xr.Dataset) -> dict[str, Array]:
    """Transform each free variable's draws (draw, ...) as the sampler does."""
    moved = {}
    for variable in model.free_RVs:
        transform = model.rvs_to_transforms[variable]
        value = transform.forward(variable, *variable.owner.inputs) if transform else variable
        moved[variable.name] = value.copy(name=f"{variable.name} unconstrained")
    found = stack_chains(forward.given(model, list(moved.values()), posterior, seed=0))
    return {name: found[value.name] for name, value in moved.items()}


def _dims(model: pm.Model, variable: Any) -> list[str]:
    return list(model.named_vars_to_dims.get(variable.name) or ())
