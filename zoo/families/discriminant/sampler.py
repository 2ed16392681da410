"""The discriminant's posterior: drawn exactly where it is conjugate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from zoo.classification.cases import Cases
from zoo.common.types import Array
from zoo.core.posterior import Posterior
from zoo.families.discriminant.forms import class_scales
from zoo.families.discriminant.model import DIMS
from zoo.families.discriminant.results import DiscriminantFit
from zoo.families.discriminant.rule import Draws
from zoo.inference.sampler import Sampler


@dataclass(frozen=True)
class DiscriminantSampler(Sampler[DiscriminantFit]):
    jitter = 0.01

    def start(self) -> dict[str, Array]:
        rule, design = self.fit.estimate, self.fit._design
        scales = [np.log(rule.scale[design.tie == tie][0]) for tie in design.free_scales]
        return _present(
            {"means": rule.means, **self.fit._form.estimate(), "log_scale": np.array(scales)}
        )

    def exact(self, size: int, rng: np.random.Generator) -> dict[str, Array] | None:
        if not self.fit._conjugate:
            return None
        drawn = self.fit.estimate.draw(size, rng)
        return _present({"means": drawn.means, **self.fit._form.values(drawn.whiteners)})

    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        coords = self.fit.model._coords(self.fit.data, self.fit._form)
        return xr.Dataset(
            {name: (("chain", "draw", *DIMS[name]), values) for name, values in draws.items()},
            {dim: coords[dim] for name in draws for dim in DIMS[name]},
        )

    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        return self._log_densities(draws, self.fit.data, units)

    def held_out(self, draws: dict[str, Array], whole: Posterior[Any], units: Array) -> Array:
        return self._log_densities(draws, whole.fit.data, units)

    def by_class(self, draws: dict[str, Array], data: Cases, units: Array, shares: Array) -> Array:
        x = data.features[units]
        densities = sets_of(draws, self.fit).by_class(x).swapaxes(0, 1)
        return densities - (x @ data.logged)[:, None] + np.log(shares)

    def _log_densities(self, draws: dict[str, Array], data: Cases, units: Array) -> Array:
        sets = sets_of(draws, self.fit)
        found = np.empty((len(sets), len(units)))
        for c in range(len(data.classes)):
            members = data.membership[units] == c
            found[:, members] = sets.log_densities(data.features[units[members]], c).T
        return found - data.features[units] @ data.logged


def sets_of(values: Mapping[str, Array], fit: DiscriminantFit) -> Draws:
    """Draws of the PyMC model's variables, as means and whiteners."""
    means = values["means"]
    scale = np.broadcast_to(class_scales(fit._design, values, np), means.shape[:2])
    return Draws(means, fit._form.whiteners(values, np), scale, fit.estimate.pool)


def _present(values: dict[str, Array]) -> dict[str, Array]:
    return {name: value for name, value in values.items() if value.size}
