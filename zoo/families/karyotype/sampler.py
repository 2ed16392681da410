"""The posterior: the features' part and the bands' are independent, and mostly drawn exactly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import override

import numpy as np
import xarray as xr
from scipy.special import softmax

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.discriminant.bayes.parameterisations import DIMS as NORMAL_DIMS
from zoo.families.discriminant.bayes.parameterisations import normal_draws_of
from zoo.families.discriminant.sampler import DiscriminantSampler
from zoo.families.karyotype.results import KaryotypeFit
from zoo.inference.sampler import Sampler

DIMS = NORMAL_DIMS | {
    "cell_variance": ("feature",),
    "cell_effects": ("feature", "cell"),
    "band_strength": (),
}


@dataclass(frozen=True)
class KaryotypeSampler(Sampler[KaryotypeFit]):
    """Exact draws where the model is conjugate, and otherwise a start for NUTS."""

    tune = 500
    jitter = 0.01

    @override
    def start(self) -> dict[str, Array]:
        found = self.fit.estimate
        values = DiscriminantSampler(self.fit.components.normal).start() if found.rule else {}
        if found.cell_effects is not None and found.cell_variance is not None:
            values |= {"cell_variance": found.cell_variance, "cell_effects": found.cell_effects.T}
        if found.band_strength:
            values["band_strength"] = np.array(found.band_strength)
        return values

    @override
    def exact(self, size: int, rng: np.random.Generator) -> dict[str, Array] | None:
        if not self.fit.components.conjugate:
            return None
        found = self.fit.estimate
        draws = (
            DiscriminantSampler(self.fit.components.normal).exact(size, rng) if found.rule else {}
        )
        if draws is None:
            return None
        if found.band_strength:
            draws["band_strength"] = self._strengths(size, rng)
        return draws

    @override
    def gibbs(
        self, shape: tuple[int, int], tune: int | None, rng: np.random.Generator
    ) -> dict[str, Array] | None:
        fit = self.fit
        if not fit.data.columns or fit.data.normalise == "random" or fit.model.priors:
            return None
        draws = DiscriminantSampler(fit.components.normal).gibbs(shape, tune, rng)
        if draws and fit.estimate.band_strength:
            draws["band_strength"] = self._strengths(shape[0] * shape[1], rng)
        return draws

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        if "means" in draws:
            draws = draws | {"sd": self.fit.components.normal.parameterisation.sd(draws)}
        return xr.Dataset(
            {name: (("chain", "draw", *DIMS[name]), values) for name, values in draws.items()},
            {dim: self.fit.components.prepared.coords[dim] for name in draws for dim in DIMS[name]},
        )

    @override
    def by_unit(self, observed: xr.Dataset) -> xr.DataArray:
        if not self.fit.data.columns:
            raise DataError(
                "Bands are declared as counts of transitions, so a model of them alone has no "
                "predictions by chromosome. ArviZ can read the draws and the log-likelihood in "
                "`idata`."
            )
        return super().by_unit(observed)

    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        """Compute log-likelihoods (draws, units), a chromosome's bands being given the others'."""
        fit, cells = self.fit, self.fit.data.training.take(self.fit.data.known)
        found = np.zeros((len(next(iter(draws.values()))), len(units)))
        if "cell_effects" in draws:
            sets, effects = normal_draws_of(draws, fit.components.normal), draws["cell_effects"].mT
            for c, g in enumerate(sets.pool):
                own = cells.truth[units] == c
                whiteners = sets.whiteners[:, g] / np.sqrt(sets.scale[:, c, None, None])
                centres = sets.means[:, [c]] + effects[:, cells.cell[units[own]]]
                z = (fit.components.prepared.cases.values[units[own]] - centres) @ whiteners.mT
                volume = np.linalg.slogdet(whiteners / np.sqrt(2 * np.pi))[1]
                found[:, own] = volume[:, None] - np.vecdot(z, z) / 2
        elif "means" in draws:
            found += DiscriminantSampler(fit.components.normal).pointwise(draws, units)
        if "band_strength" in draws:
            found += fit.components.bands.left_out(
                cells.codes[units], cells.truth[units], draws["band_strength"]
            )
        return found

    def log_likelihood(self, draws: dict[str, Array], summed: Array) -> Array:
        """Correct the sums (draws,) for the bands, whose leave-one-out terms do not add up."""
        if "band_strength" not in draws or np.isnan(summed).any():
            return summed
        bands, strength = self.fit.components.bands, draws["band_strength"]
        cells = self.fit.data.training.take(self.fit.data.known)
        each = bands.left_out(cells.codes, cells.truth, strength)
        return summed - each.sum(axis=1) + bands.log_marginal(strength)

    def _strengths(self, size: int, rng: np.random.Generator) -> Array:
        """Draw the bands' strength by inverse transform, on a grid refined about the mass."""
        prior = self.fit.model.priors_for(self.fit.data)["band_strength"]
        grid = np.linspace(-12, 14, 600)
        for last in (False, True):
            logs = self.fit.components.bands.log_marginal(np.exp(grid))
            logs -= ((grid - prior["mu"]) / prior["sigma"]) ** 2 / 2
            if not last:
                inside = grid[logs > logs.max() - 30]
                grid = np.linspace(inside[0] - 0.05, inside[-1] + 0.05, 2000)
        mass = softmax(logs)
        return np.exp(np.interp(rng.random(size), mass.cumsum() - mass / 2, grid))
