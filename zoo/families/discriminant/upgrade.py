"""Draws saved in the variables of format version 1, put in those of the declaration."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zoo.common.types import Array
from zoo.families.discriminant.bayes.parameterisations import DIMS, Shrunk, Triangular
from zoo.families.discriminant.normal.rule import Draws

if TYPE_CHECKING:
    import xarray as xr

    from zoo.families.discriminant.results import DiscriminantFit


def upgraded(idata: xr.DataTree, fit: DiscriminantFit) -> xr.DataTree:
    """Convert draws that have no `sd`, and return any others as they are.

    The means and covariances that they stand for do not change. A hierarchy's hyperparameters
    were not sampled, so they are the same in every draw.
    """
    posterior, form = idata["posterior"].to_dataset(), fit.parameterisation
    if "sd" in posterior:
        return idata
    values = {name: posterior[name].to_numpy() for name in DIMS if name in posterior}
    if isinstance(form, Triangular | Shrunk):
        shape = values["means"].shape[:2]
        flat = {name: own.reshape(-1, *own.shape[2:]) for name, own in values.items()}
        found = form.variables((_shrunk if isinstance(form, Shrunk) else _triangular)(flat, fit))
        values = {name: own.reshape(*shape, *own.shape[1:]) for name, own in found.items()}
    values["sd"] = form.sd(values)
    idata = idata.copy()
    idata["posterior"] = posterior.assign(
        {name: (("chain", "draw", *DIMS[name]), own) for name, own in values.items()}
    ).assign_coords({dim: form.coords[dim] for name in values for dim in DIMS[name]})
    return idata


def _shrunk(values: dict[str, Array], fit: DiscriminantFit) -> Draws:
    """Read `precision` and `mixing` as Bartlett's factor, given the tuned shrinkage."""
    rule, means = fit.estimate, values["means"]
    factor = np.sqrt(values["precision"])[..., None] * np.eye(rule.p)
    factor[:, fit.parameterisation.free] = values.get("mixing", 0)
    root = np.linalg.cholesky(rule.scatter - fit.moments.scatter)
    return Draws(means, factor @ np.linalg.inv(root), np.ones(means.shape[:2]), rule.pool)


def _triangular(values: dict[str, Array], fit: DiscriminantFit) -> Draws:
    """Read `log_sd` as conditional on the earlier features, and `mixing` as of the precision."""
    rule, form, means = fit.estimate, fit.parameterisation, values["means"]
    unit = np.sqrt(rule.covariances.diagonal(0, 1, 2).mean(axis=0))
    entered = np.maximum(np.arange(rule.p) - rule.width + rule.block, 0) // rule.block
    factor = np.tile(np.eye(rule.p), (len(means), len(rule.df), 1, 1))
    factor[:, form.free] = values.get("mixing", 0)
    columns = np.exp(-values["log_sd"][..., None, :] * (entered == entered[:, None]))
    own = fit.specification.free_scales[:, None] == fit.specification.tie
    scale = np.exp(values.get("log_scale", np.zeros((len(means), 0))) @ own)
    return Draws(means, factor * columns / unit, scale, rule.pool)
