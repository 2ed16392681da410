"""Leave-one-out figures for the few units that plain importance sampling cannot reach.

The draws are moved towards the posterior without the unit (Paananen et al. 2021), through ArviZ.
"""

import warnings
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from zoo.core.posterior import end_to_end, evenly
from zoo.core.target import Target
from zoo.core.threads import serial_blas


def matched(loo: Any, idata: xr.DataTree, target: Target[Any]) -> Any:
    """`loo` with better figures for those units, and their first k in `influence_pareto_k`."""
    if (density := target.density()) is None:
        return loo
    log_likelihood = idata["log_likelihood"].to_dataset()
    positions = (
        idata["unconstrained_posterior"].dataset["position"].sel(draw=log_likelihood["draw"])
    )
    if positions.shape[-1] != len(density.start):
        return loo
    units = evenly(len(target.fit.data.units), len(loo.pareto_k))

    def like_draws(values: Any) -> xr.DataArray:
        return positions[..., 0].copy(data=np.reshape(values, positions.shape[:2]))

    def log_posterior(moved: xr.DataArray) -> xr.DataArray:
        flat = moved.transpose(*positions.dims).to_numpy().reshape(-1, len(density.start))
        return like_draws(density.values(flat))

    def of_unit(moved: xr.DataArray, i: int) -> xr.DataArray:
        draws = target.label(density.constrain(moved.transpose(*positions.dims).to_numpy()))
        return like_draws(target.pointwise(end_to_end(draws), units[[i]]))

    with serial_blas(), warnings.catch_warnings(action="ignore"):
        tree = xr.DataTree.from_dict({"log_likelihood": log_likelihood})
        return az.loo_moment_match(
            tree, loo, log_posterior, of_unit, positions, reff=1, max_iters=8, pointwise=True
        )
