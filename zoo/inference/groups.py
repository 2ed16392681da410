"""All of ArviZ's groups for a posterior, made from its declaration when they are asked for."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from zoo.common.chunks import thin_indices
from zoo.common.threads import serial_blas
from zoo.common.types import Array
from zoo.inference import forward
from zoo.inference.declared import log_priors
from zoo.inference.draws import MIN_ESS, stack_chains
from zoo.inference.sampler import Sampler

VALUES = 10_000_000  # of a predictive group; beyond them draws are thinned, down to MIN_ESS ...
MOST_VALUES = 60_000_000  # ... and beyond these, units are subsampled
PRIOR_DRAWS, SHOWN_DRAWS, LEAST_PRIOR_DRAWS = 500, 30, 5


def all_groups(sampler: Sampler[Any], idata: xr.DataTree) -> xr.DataTree:
    """Add the predictive and prior groups, with the draws and units alike in all."""
    model, data, seed = sampler.declare(), sampler.fit.data, sampler.fit.seed
    observed = sampler.by_unit(forward.observations(model))
    units = thin_indices(len(data.units), MOST_VALUES * len(data.units) // observed.size // MIN_ESS)
    if len(units) < len(data.units):
        warnings.warn(
            f"The groups hold {len(units):,} of the {len(data.units):,} {data.unit}s, so az.loo "
            "is of those alone. The posterior's own `loo` estimates the whole.",
            stacklevel=3,
        )
    posterior = thinned(idata["posterior"].to_dataset(), observed.size)
    if derived := [v for v in model.deterministics if v.name not in posterior]:
        posterior = posterior.merge(forward.given(model, derived, posterior, seed), join="override")
    # A chain at a time, to bound the memory where only some units are kept
    replicates = [
        _arranged(sampler, forward.given(model, model.observed_RVs, own, seed + chain), units)
        for chain, own in posterior.groupby("chain")
    ]
    groups = {
        "posterior": posterior,
        "sample_stats": idata["sample_stats"].to_dataset().sel(draw=posterior["draw"]),
        "log_likelihood": _log_likelihood(sampler, idata, posterior, units),
        "log_prior": log_priors(model, posterior),
        "posterior_predictive": xr.concat(replicates, "chain"),
    }
    return xr.DataTree.from_dict(groups | _from_priors(sampler, model, units, PRIOR_DRAWS))


def prior_groups(sampler: Sampler[Any]) -> xr.DataTree:
    """Draw a few data sets from the priors, and put the observations beside them."""
    units = thin_indices(len(sampler.fit.data.units), sampler.max_units)
    return xr.DataTree.from_dict(_from_priors(sampler, sampler.declare(), units, SHOWN_DRAWS))


def by_column(groups: xr.DataTree, group: str) -> Iterator[tuple[str, Array, Array]]:
    """Yield each column's name, its observations (unit,) and its replicates (draw, unit)."""
    observed = groups["observed_data"].dataset["observed"]
    values = observed.to_numpy().reshape(len(observed), -1)
    drawn = groups[group]["observed"].to_numpy().reshape(-1, *values.shape)
    names = [f"observed value of each {observed.dims[0]}"] * values.shape[1]
    if observed.ndim == 2:
        names = [f"{observed.dims[1]}: {one}" for one in observed[observed.dims[1]].to_numpy()]
    return ((name, values[:, j], drawn[..., j]) for j, name in enumerate(names))


def thinned(posterior: xr.Dataset, values: int) -> xr.Dataset:
    """Keep as many evenly spaced draws as can each have so many simulated `values`."""
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    return posterior.isel(draw=slice(None, None, max(1, size // max(VALUES // values, MIN_ESS))))


def prior_draws(values: int, most: int = PRIOR_DRAWS) -> int:
    """Choose how many data sets of so many `values` to simulate from the priors."""
    return int(np.clip(VALUES // values, LEAST_PRIOR_DRAWS, most))


def _from_priors(sampler: Sampler[Any], model: pm.Model, units: Array, most: int) -> dict[str, Any]:
    observed = forward.observations(model)
    size = sum(values.size for values in observed.values())
    drawn = forward.from_priors(model, prior_draws(size, most), sampler.fit.seed)
    parameters = [variable.name for variable in [*model.free_RVs, *model.deterministics]]
    return {
        "observed_data": _arranged(sampler, observed, units),
        "prior": drawn[parameters],
        "prior_predictive": _arranged(sampler, drawn[list(observed)], units),
    }


def _arranged(sampler: Sampler[Any], observed: xr.Dataset, units: Array) -> xr.Dataset:
    """Name the units' values `observed`, with the units before any other dim of theirs."""
    data = sampler.fit.data
    values = sampler.by_unit(observed).isel({data.unit: units})
    values = values.transpose("chain", "draw", data.unit, ..., missing_dims="ignore")
    single = [
        dim for dim in values.dims[values.dims.index(data.unit) + 1 :] if values.sizes[dim] == 1
    ]
    values = values.squeeze(single, drop=True)
    return values.assign_coords({data.unit: data.units[units].tolist()}).to_dataset(name="observed")


def _log_likelihood(
    sampler: Sampler[Any], idata: xr.DataTree, posterior: xr.Dataset, units: Array
) -> xr.Dataset:
    kept, data = idata["log_likelihood"].to_dataset(), sampler.fit.data
    if kept.sizes[data.unit] == len(units) and np.isin(posterior["draw"], kept["draw"]).all():
        return kept.sel(draw=posterior["draw"])
    with serial_blas():
        values = sampler.pointwise(stack_chains(posterior), units)
    shaped = values.reshape(posterior.sizes["chain"], -1, len(units))
    return xr.Dataset(
        {"observed": (("chain", "draw", data.unit), shaped)},
        {"chain": kept["chain"], "draw": posterior["draw"], data.unit: data.units[units].tolist()},
        kept.attrs,
    )
