"""Sampling by `pm.sample`, and all the groups that need the model while it is at hand."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.model.transform.optimization import freeze_dims_and_data

from zoo.common.progress import stage
from zoo.common.threads import thread_count
from zoo.common.types import Array
from zoo.families.custom.data import Observations
from zoo.families.custom.integration import MOST_DRAWS, integrate, own_variables
from zoo.families.custom.units import Elements, Inherited, units_of
from zoo.inference import forward
from zoo.inference.declared import log_priors
from zoo.inference.groups import prior_draws, thinned
from zoo.inference.sampling import Settings

TARGET_ACCEPT = 0.9


def draw_groups(
    model: pm.Model, settings: Settings, seed: int, options: dict[str, Any]
) -> tuple[Observations, xr.DataTree]:
    """Sample, score and simulate. A group that the model cannot simulate is left out."""
    observed = forward.observations(model)
    units = units_of(model, observed, seed)
    data = units.data(observed)
    sampled = model
    if not options:  # which might name the model's own variables
        with suppress(NotImplementedError):  # it has initial values
            sampled = freeze_dims_and_data(model)  # constants compile sooner
    if isinstance(units, Inherited):
        options = {"initvals": _start(model, units)} | options
    with stage("Compiling and sampling", settings.progress), _quiet():
        posterior, statistics = _sample(sampled, settings, seed, options)
    few = thinned(posterior, data.values.size)
    own = own_variables(model, data.unit) if isinstance(units, Inherited) else []
    with stage(f"Scoring and simulating each {data.unit}", settings.progress):
        logs = None
        if own and isinstance(units, Inherited):
            step = max(1, few.sizes["chain"] * few.sizes["draw"] // MOST_DRAWS)
            few = few.isel(draw=slice(None, None, step))
            logs = integrate(model, own, units.names, few, data.unit)
        anew = [] if logs is None else own  # a replicate is then of a new unit, as its score is
        groups = {
            "posterior": posterior,
            "sample_stats": statistics,
            "log_likelihood": _scores(
                _given_all(model, few, units) if logs is None else logs, few, data
            ),
            "log_prior": log_priors(model, few),
            "observed_data": _as_group(data.values, data),
        }
        with suppress(NotImplementedError):  # a likelihood with no random draws
            if observed:
                drawn = units.values(forward.given(model, model.observed_RVs, few, seed, anew))
                groups["posterior_predictive"] = _as_group(drawn, data).assign_coords(
                    chain=few["chain"], draw=few["draw"]
                )
        with suppress(NotImplementedError):  # that, or a flat prior
            prior = forward.from_priors(model, prior_draws(data.values.size), seed)
            groups["prior"] = prior[list(posterior)]
            if observed:
                groups["prior_predictive"] = _as_group(units.values(prior[list(observed)]), data)
    if model.potentials:
        note = "The model's potentials are in its posterior, but not in its scores or simulations."
        data = replace(data, notes=[*data.notes, note])
    return data, xr.DataTree.from_dict(groups)


def _sample(
    model: pm.Model, settings: Settings, seed: int, options: dict[str, Any]
) -> tuple[xr.Dataset, xr.Dataset]:
    names = [variable.name for variable in [*model.free_RVs, *model.deterministics]]
    if model.continuous_value_vars and "step" not in options:
        options = {"target_accept": settings.target_accept or TARGET_ACCEPT} | options
    usual = {"cores": min(settings.chains, thread_count()), "progressbar": False}
    idata = pm.sample(
        settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        random_seed=seed,
        model=model,
        compute_convergence_checks=False,
        **usual | options,
    )
    values = {name: idata["posterior"][name].to_numpy() for name in names}
    posterior = forward.labelled(model, values, ("chain", "draw"))
    coords = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
    found = idata["sample_stats"].to_dataset()
    kept = {"diverging": np.zeros(values[names[0]].shape[:2], dtype=bool)}
    if "diverging" in found:  # with a further dim if there are several NUTS steps
        kept["diverging"] = (
            found["diverging"].to_numpy().reshape(*kept["diverging"].shape, -1).any(-1)
        )
    kept |= {name: found[name].to_numpy() for name in ("energy", "lp") if name in found}
    statistics = {name: (("chain", "draw"), own) for name, own in kept.items() if own.ndim == 2}
    return posterior.assign_coords(coords), xr.Dataset(statistics, coords, {"sampler": "NUTS"})


def _start(model: pm.Model, units: Inherited) -> dict[str, Array]:
    """Take the fast estimate for each variable that the extended model still has."""
    free = {variable.name for variable in model.free_RVs}
    return {name: value for name, value in units.sampler.start().items() if name in free}


def _given_all(model: pm.Model, draws: xr.Dataset, units: Elements | Inherited) -> Array:
    """Compute the log-likelihood (chain, draw, unit), given every free variable."""
    if not model.observed_RVs:
        return np.zeros((draws.sizes["chain"], draws.sizes["draw"], 1))
    tree = xr.DataTree.from_dict({"posterior": draws})
    found = pm.compute_log_likelihood(tree, model=model, progressbar=False)
    return units.log_likelihood(found["log_likelihood"].to_dataset())


def _scores(values: Array, draws: xr.Dataset, data: Observations) -> xr.Dataset:
    return xr.Dataset(
        {"observed": (("chain", "draw", data.unit), values)},
        {"chain": draws["chain"], "draw": draws["draw"], data.unit: data.labels.tolist()},
        {"unit": data.unit, "total_units": len(data.labels)},
    )


def _as_group(values: Array, data: Observations) -> xr.Dataset:
    """Label (..., unit, column), without the last dim if there is one column."""
    dims = ("chain", "draw", data.unit, "column")[-values.ndim :]
    coords = {data.unit: data.labels.tolist(), "column": data.columns}
    group = xr.Dataset({"observed": (dims, values)}, coords)
    return group.isel(column=0, drop=True) if len(data.columns) == 1 else group


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back PyMC's log of what it is doing, which `progress` decides on here."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
