"""Which values of a PyMC model's observed variables make one unit, to be left out together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from zoo.common.types import Array
from zoo.core.data import Data
from zoo.core.model import Model
from zoo.families.custom.data import Observations
from zoo.inference import forward
from zoo.inference.sampler import Sampler
from zoo.tables.table import TEXT


@dataclass(frozen=True)
class Elements:
    """Every observation of every variable is a unit. One of a multivariate variable is a row."""

    model: pm.Model

    def data(self, observed: xr.Dataset) -> Observations:
        """Describe the units. A model with no observed variable gets one empty unit."""
        names = [str(name) for name in observed]
        labels = [self._labels(name, observed[name], len(names) > 1) for name in names]
        values = self.values(observed) if names else np.full((1, 1), np.nan)
        columns = [str(j + 1) for j in range(values.shape[1])]
        if len(names) == 1 and self._support(names[0]) == 1:
            columns = [str(one) for one in observed[observed[names[0]].dims[-1]].to_numpy()]
        return Observations(
            source="the model's data",
            unit_name="observation",
            labels=np.array([one for own in labels for one in own] or ["none"], dtype=TEXT),
            columns=columns,
            values=values,
            variables=names,
            variable=np.repeat(range(len(names)), list(map(len, labels))).astype(int),
            priors=_priors(self.model),
        )

    def values(self, observed: xr.Dataset) -> Array:
        """Arrange observations, or draws of them, as (..., unit, column)."""
        leading = [observed.sizes[dim] for dim in ("chain", "draw") if dim in observed.dims]
        rows = []
        for name, own in observed.items():
            width = int(np.prod(own.shape[own.ndim - self._support(str(name)) :]))
            rows.append(own.to_numpy().reshape(*leading, -1, width))
        if len(rows) == 1:
            return rows[0]
        widest, kept = max(own.shape[-1] for own in rows), [(0, 0)] * (len(leading) + 1)
        padded = [
            np.pad(1.0 * own, [*kept, (0, widest - own.shape[-1])], constant_values=np.nan)
            for own in rows
        ]
        return np.concatenate(padded, axis=-2)

    def log_likelihood(self, by_variable: xr.Dataset) -> Array:
        """Arrange PyMC's pointwise log-likelihood as (chain, draw, unit)."""
        own = [by_variable[v.name].to_numpy() for v in self.model.observed_RVs]
        return np.concatenate([logs.reshape(*logs.shape[:2], -1) for logs in own], axis=-1)

    def _support(self, name: str) -> int:
        """Count the trailing dims that one log density covers."""
        variable = self.model[name]
        return variable.ndim - self.model.logp([variable], sum=False)[0].ndim

    def _labels(self, name: str, values: xr.DataArray, with_name: bool) -> list[str]:
        dims = values.dims[: values.ndim - self._support(name)]
        places = [
            ", ".join(str(values[dim].item(i)) for dim, i in zip(dims, at, strict=True))
            for at in np.ndindex(values.shape[: len(dims)])
        ]
        return [f"{name}[{place}]" if with_name or not place else place for place in places]


@dataclass(frozen=True)
class Inherited:
    """The units of the zoo model that the declaration came from, so that the two compare."""

    model: pm.Model
    sampler: Sampler[Any]
    names: list[str]  # the observed variables that the zoo model has too

    def data(self, observed: xr.Dataset) -> Observations:
        """Describe the units."""
        data, arranged = self.sampler.fit.data, self._arranged(observed)
        values, added = self.values(observed), [name for name in observed if name not in self.names]
        columns = [str(j + 1) for j in range(values.shape[1])]
        if arranged.ndim == 2:
            columns = [str(one) for one in arranged[arranged.dims[1]].to_numpy()]
        unscored = [f"The observed variable {name!r} is not scored or checked." for name in added]
        return Observations(
            source=data.source,
            dropped=data.dropped,
            notes=[*data.notes, *unscored],
            unit_name=data.unit,
            labels=data.units,
            columns=columns,
            values=values,
            variables=[str(arranged.name or "observed")],
            variable=np.zeros(len(values), dtype=int),
            priors=_priors(self.model),
            digest=data.fingerprint(),
        )

    def values(self, observed: xr.Dataset) -> Array:
        """Arrange observations, or draws of them, as (..., unit, column)."""
        arranged = self._arranged(observed)
        before = arranged.dims.index(self.sampler.fit.data.unit) + 1
        return arranged.to_numpy().reshape(*arranged.shape[:before], -1)

    def log_likelihood(self, by_variable: xr.Dataset) -> Array:
        """Sum PyMC's pointwise log-likelihood within each unit, as (chain, draw, unit)."""
        kept = ("chain", "draw", self.sampler.fit.data.unit)
        own = [by_variable[name] for name in self.names if kept[-1] in by_variable[name].dims]
        by_unit = (logs.sum([d for d in logs.dims if d not in kept]).to_numpy() for logs in own)
        return np.sum(list(by_unit), axis=0)

    def _arranged(self, observed: xr.Dataset) -> xr.DataArray:
        values, unit = self.sampler.by_unit(observed[self.names]), self.sampler.fit.data.unit
        return values.transpose("chain", "draw", unit, ..., missing_dims="ignore")


def origin_of(model: pm.Model) -> tuple[Model[Any, Any, Any], Data] | None:
    """Find the zoo model and data that `Model.pymc` made this from, if it did."""
    tagged = (v.tag.zoo_origin for v in model.observed_RVs if hasattr(v.tag, "zoo_origin"))
    return next(tagged, None)


def units_of(model: pm.Model, observed: xr.Dataset, seed: int) -> Elements | Inherited:
    """Keep a zoo model's own units, unless its observations have been changed."""
    if origin := origin_of(model):
        family, data = origin
        sampler = family.sampler(family.fit_quietly(data, seed))
        original = forward.observations(sampler.declare())
        if all(name in observed and observed[name].equals(own) for name, own in original.items()):
            return Inherited(model, sampler, [str(name) for name in original])
    return Elements(model)


def _priors(model: pm.Model) -> dict[str, str]:
    return {v.name: pm.printing.str_for_dist(v).partition(" ~ ")[2] for v in model.free_RVs}
