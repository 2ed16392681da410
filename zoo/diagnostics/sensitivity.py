"""How far the posterior moves when the prior, or the likelihood, is raised to a power near 1."""

import warnings
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from zoo.common.types import Array
from zoo.diagnostics.convergence import scalars
from zoo.tables.table import Table, labelled

NOTICEABLE = 0.05  # Kallioinen et al. 2024
MOST_DRAWS, MOST_PARAMETERS = 2000, 60


type LogDensities = Callable[[xr.Dataset, Array], tuple[Array, Array]]


def power_scaling(idata: xr.DataTree, variables: list[str], log_densities: LogDensities) -> Table:
    """Tabulate the sensitivity of `variables` to the prior and to the likelihood.

    `log_densities` takes some draws and their summed pointwise log-likelihood (chain, draw), and
    returns the log prior and the whole log-likelihood at them.
    """
    pointwise = idata["log_likelihood"].to_dataset()
    step = -(-pointwise.sizes["chain"] * pointwise.sizes["draw"] // MOST_DRAWS)
    pointwise = pointwise.isel(draw=slice(None, None, step))
    draws = idata["posterior"].to_dataset().sel(draw=pointwise["draw"])
    names, values = scalars(draws[variables])
    dims, shape = ("chain", "draw"), values.shape[:2]
    # Where the units were subsampled, their sum is no guide to the whole likelihood.
    whole = pointwise["observed"].shape[-1] == pointwise.attrs["total_units"]
    summed = pointwise["observed"].to_numpy().sum(axis=-1) * (1 if whole else np.nan)
    prior, likelihood = (np.reshape(logs, shape) for logs in log_densities(draws, summed))
    if np.isfinite(prior).any():  # draws saved under an unbounded prior may lie beyond its bounds
        prior = prior.clip(prior[np.isfinite(prior)].min())
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"x": ((*dims, "element"), values[..., :MOST_PARAMETERS])}),
            "log_prior": xr.Dataset({"all": (dims, prior)}),
            "log_likelihood": xr.Dataset({"all": (dims, likelihood)}),
        }
    )

    def to(group: str, logs: Any) -> Any:
        if not np.ptp(logs) > 1e-6:  # a flat prior moves nothing
            return np.full(tree["posterior"].sizes["element"], np.ptp(logs) * 0)
        with warnings.catch_warnings(action="ignore"):
            return az.psense(tree, group=group)["x"].to_numpy()

    by_prior, by_data = to("prior", prior), to("likelihood", likelihood)
    finding = np.select(
        [by_prior < NOTICEABLE, by_data < NOTICEABLE, by_data >= NOTICEABLE],
        ["", "the prior decides", "prior and data both pull"],
        "the prior matters",
    )
    columns = {"prior": by_prior, "likelihood": by_data, "finding": finding}
    return labelled("parameter", names[:MOST_PARAMETERS], columns)
