"""The discriminant's posterior: drawn exactly where it is conjugate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, override

import numpy as np
import xarray as xr

from zoo.classification.cases import Cases
from zoo.common.types import Array
from zoo.core.posterior import Posterior
from zoo.families.discriminant.normal.parameterisations import DIMS, normal_draws_of
from zoo.families.discriminant.normal.rule import Draws
from zoo.families.discriminant.results import DiscriminantFit
from zoo.inference.priors import Prior
from zoo.inference.sampler import Sampler

MOST_ROUNDS = 200


@dataclass(frozen=True)
class DiscriminantSampler(Sampler[DiscriminantFit]):
    """Exact draws where the posterior is conjugate, and otherwise NUTS on the PyMC model."""

    jitter = 0.01

    @override
    def start(self) -> dict[str, Array]:
        found = self.fit.parameterisation.variables(self.fit.estimate.as_draw())
        return {name: values[0] for name, values in found.items()}

    @override
    def exact(self, size: int, rng: np.random.Generator) -> dict[str, Array] | None:
        if not self.fit.is_conjugate:
            return None
        drawn = _within_bounds(self.fit, size, rng)
        return None if drawn is None else self.fit.parameterisation.variables(drawn)

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        form = self.fit.parameterisation
        draws, coords = draws | {"sd": form.sd(draws)}, form.coords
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


def _within_bounds(fit: DiscriminantFit, size: int, rng: np.random.Generator) -> Draws | None:
    """Draw from the conjugate posterior, and again for each pool that breaks the priors' bounds.

    Only classes with barely more cases than features often do. None if too few draws are kept.
    """
    rule, priors, unit = fit.estimate, fit.parameterisation.priors(), fit.parameterisation.unit
    in_pool = rule.pool[:, None] == np.arange(len(rule.df))

    def outside(values: Array, prior: Prior) -> Array:
        return ((values <= prior["lower"]) | (values >= prior["upper"])).any(axis=-1)

    def rejected(drawn: Draws) -> Array:
        found = outside(drawn.means, priors["means"]) @ in_pool
        if "log_sd" in priors:
            sd = np.linalg.norm(np.linalg.inv(drawn.whiteners), axis=-1)
            found |= outside(np.log(sd / unit), priors["log_sd"])
        return found

    kept = rule.draw(size, rng)
    wanted = rejected(kept)
    for _ in range(MOST_ROUNDS):
        if not wanted.any():
            return kept
        more = rule.draw(min(size, 10 * wanted.sum(axis=0).max()), rng)
        for g, refused in enumerate(rejected(more).T):
            places, spare = np.flatnonzero(wanted[:, g]), np.flatnonzero(~refused)
            places, spare, own = places[: len(spare)], spare[: len(places)], rule.pool == g
            kept.whiteners[places, g], wanted[places, g] = more.whiteners[spare, g], False
            kept.means[np.ix_(places, own)] = more.means[np.ix_(spare, own)]
    return None
