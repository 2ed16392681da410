"""What is read off the PyMC model itself, for any family and any prior."""

from threading import Lock
from typing import Any

import numpy as np
import pytensor
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.model.transform.conditioning import remove_value_transforms

from zoo.common.types import Array
from zoo.inference.draws import stack_chains
from zoo.inference.sampler import Density, Sampler

UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)


def declared_density(sampler: Sampler[Any]) -> Density:
    """Compile the density with PyMC."""
    model, busy = sampler.declare(), Lock()
    point = make_initial_point_fn(model=model, overrides=sampler.start(), jitter_rvs=set())(0)
    parts = [np.nan_to_num(point[value.name], posinf=0, neginf=0) for value in model.value_vars]
    ends = np.cumsum([part.size for part in parts])[:-1]
    compiled = model.logp_dlogp_function(model.value_vars, ravel_inputs=True, initial_point=point)
    compiled.set_extra_values({})
    free = model.replace_rvs_by_values(model.free_RVs)
    forward = pytensor.function(model.value_vars, free, mode=UNCOMPILED, on_unused_input="ignore")

    def log_density(position: Array) -> tuple[float, Array]:
        with busy:  # a compiled function has one workspace
            value, gradient = compiled(position)
            return float(value), gradient.copy()

    def constrain(positions: Array) -> dict[str, Array]:
        rows = [
            forward(*(x.reshape(p.shape) for x, p in zip(np.split(row, ends), parts, strict=True)))
            for row in positions.reshape(-1, positions.shape[-1])
        ]
        return {
            variable.name: np.reshape(values, positions.shape[:-1] + values[0].shape)
            for variable, values in zip(model.free_RVs, zip(*rows, strict=True), strict=True)
        }

    return Density(log_density, (), 0.0, constrain, np.concatenate([p.ravel() for p in parts]))


def log_priors(model: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Compute the log density, at each draw, of each prior that is stated outright.

    A variable whose distribution depends on another is part of the model's structure, and is left
    out (Kallioinen et al. 2024).
    """
    model = remove_value_transforms(model)
    free = set(model.free_RVs)
    top = [v for v in model.free_RVs if not free & set(pytensor.graph.ancestors(v.owner.inputs))]
    values = [model.rvs_to_values[variable] for variable in top]
    terms = [term.sum() for term in model.logp(top, sum=False)]
    evaluate = pytensor.function(values, terms, mode=UNCOMPILED, on_unused_input="ignore")
    draws, dims = stack_chains(posterior[[v.name for v in top]]), ("chain", "draw")
    found = np.array([evaluate(*one) for one in zip(*draws.values(), strict=True)])
    shaped = found.T.reshape(len(top), *(posterior.sizes[dim] for dim in dims))
    return xr.Dataset(
        {v.name: (dims, own) for v, own in zip(top, shaped, strict=True)},
        {dim: posterior[dim] for dim in dims},
    )
