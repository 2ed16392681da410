"""Running a PyMC model forwards: its observations, and draws of its variables.

Nothing is compiled, since the work is in NumPy's routines and a compiler would take far longer.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.pytensorf import compile as compile_with_seeds

from zoo.common.types import Array
from zoo.inference.declared import UNCOMPILED
from zoo.inference.draws import stack_chains


def observations(model: pm.Model) -> xr.Dataset:
    """Evaluate the observed variables' data."""
    found = {v.name: model.rvs_to_values[v].eval(mode=UNCOMPILED) for v in model.observed_RVs}
    return labelled(model, found, ())


def given(
    model: pm.Model,
    variables: Sequence[Any],
    posterior: xr.Dataset,
    seed: int,
    anew: Sequence[Any] = (),
) -> xr.Dataset:
    """Draw or evaluate `variables` at each draw of the free ones, except those drawn `anew`."""
    free = [variable for variable in model.free_RVs if variable not in anew]
    flat = stack_chains(posterior[[variable.name for variable in model.free_RVs]])
    function = _function(free, variables, seed)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    rows = [function(*(flat[v.name][i] for v in free)) for i in range(shape[0] * shape[1])]
    found = labelled(model, _stacked(variables, rows, shape), ("chain", "draw"))
    return found.assign_coords(chain=posterior["chain"], draw=posterior["draw"])


def from_priors(model: pm.Model, draws: int, seed: int) -> xr.Dataset:
    """Draw the free, deterministic and observed variables together, as one chain."""
    variables = [*model.free_RVs, *model.deterministics, *model.observed_RVs]
    function = _function([], variables, seed)
    found = _stacked(variables, [function() for _ in range(draws)], (1, draws))
    return labelled(model, found, ("chain", "draw")).assign_coords(chain=[0], draw=range(draws))


def labelled(model: pm.Model, values: dict[str, Array], leading: tuple[str, ...]) -> xr.Dataset:
    """Give arrays the model's dims and coordinates, after the `leading` dims."""

    def dims_of(name: str) -> list[str]:
        stated = model.named_vars_to_dims.get(name) or [None] * (values[name].ndim - len(leading))
        return [*leading, *(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(stated))]

    found = xr.Dataset({name: (dims_of(name), own) for name, own in values.items()})
    coords = {dim: list(own) for dim, own in model.coords.items() if own and dim in found.dims}
    return found.assign_coords(coords)


def _function(inputs: Sequence[Any], outputs: Sequence[Any], seed: int) -> Any:
    return compile_with_seeds(
        list(inputs),
        list(outputs),
        random_seed=seed,
        mode=UNCOMPILED,
        on_unused_input="ignore",
        allow_input_downcast=True,
    )


def _stacked(variables: Sequence[Any], rows: list[Any], shape: tuple[int, int]) -> dict[str, Array]:
    columns = zip(variables, zip(*rows, strict=True), strict=True)
    return {v.name: np.reshape(drawn, shape + np.shape(drawn[0])) for v, drawn in columns}
