"""The discriminant's posterior: drawn exactly where it is conjugate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, override

import numpy as np
import xarray as xr

from zoo.classification.cases import Cases
from zoo.common.types import Array
from zoo.core.posterior import Posterior
from zoo.families.discriminant.normal.parameterisations import DIMS, coords_of, normal_draws_of
from zoo.families.discriminant.results import DiscriminantFit
from zoo.inference.sampler import Sampler


@dataclass(frozen=True)
class DiscriminantSampler(Sampler[DiscriminantFit]):
    """Exact draws where the posterior is conjugate, and otherwise NUTS on the PyMC model."""

    jitter = 0.01

    @override
    def start(self) -> dict[str, Array]:
        rule, spec = self.fit.estimate, self.fit.specification
        scales = [np.log(rule.scale[spec.tie == tie][0]) for tie in spec.free_scales]
        return _present(
            {
                "means": rule.means,
                **self.fit.parameterisation.estimate(),
                "log_scale": np.array(scales),
            }
        )

    @override
    def exact(self, size: int, rng: np.random.Generator) -> dict[str, Array] | None:
        if not self.fit.is_conjugate:
            return None
        drawn = self.fit.estimate.draw(size, rng)
        return _present({"means": drawn.means, **self.fit.parameterisation.values(drawn.whiteners)})

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        coords = coords_of(self.fit.data, self.fit.specification, self.fit.parameterisation)
        return xr.Dataset(
            {name: (("chain", "draw", *DIMS[name]), values) for name, values in draws.items()},
            {dim: coords[dim] for name in draws for dim in DIMS[name]},
        )

    @override
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        return self._log_densities(draws, self.fit.data, units)

    @override
    def held_out(self, draws: dict[str, Array], whole: Posterior[Any], units: Array) -> Array:
        return self._log_densities(draws, whole.fit.data, units)

    @override
    def by_class(self, draws: dict[str, Array], data: Cases, units: Array, shares: Array) -> Array:
        x = data.features[units]
        densities = normal_draws_of(draws, self.fit).by_class(x).swapaxes(0, 1)
        return densities - (x @ data.logged)[:, None] + np.log(shares)

    def _log_densities(self, draws: dict[str, Array], data: Cases, units: Array) -> Array:
        normals = normal_draws_of(draws, self.fit)
        found = np.empty((len(normals), len(units)))
        for c in range(len(data.classes)):
            members = data.membership[units] == c
            found[:, members] = normals.log_densities(data.features[units[members]], c).T
        return found - data.features[units] @ data.logged


def _present(values: dict[str, Array]) -> dict[str, Array]:
    return {name: value for name, value in values.items() if value.size}
