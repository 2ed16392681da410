"""The posterior of the shared parameters as the sampler takes it."""

from dataclasses import dataclass
from typing import override

import numpy as np
import xarray as xr

from zoo.common.types import Array
from zoo.families.abundance.density import NAMES, LogPosterior, constrain, unconstrain
from zoo.families.abundance.estimate import modes_of, proposal_for
from zoo.families.abundance.results import AbundanceFit
from zoo.inference.sampler import Sampler

PILOT, TUNE, THINNING = 2000, 100, 4


@dataclass(frozen=True)
class AbundanceSampler(Sampler[AbundanceFit]):
    """Independence Metropolis steps for each contrast, which jump between the shift's modes."""

    @override
    def start(self) -> dict[str, Array]:
        return constrain(self.fit.estimate.mode)

    @override
    def gibbs(
        self, shape: tuple[int, int], tune: int | None, rng: np.random.Generator
    ) -> dict[str, Array] | None:
        if not self.has_standard_priors():
            return None
        posteriors = self.fit.model.log_posteriors(self.fit.data)
        drawn = [_metropolis(posterior, shape, tune or TUNE, rng) for posterior in posteriors]
        return constrain(np.stack(drawn, axis=1))

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        return xr.Dataset(
            {name: (("chain", "draw", "contrast"), draws[name]) for name in NAMES},
            {"contrast": self.fit.data.design.contrast_names},
        )

    @override
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        positions = unconstrain(draws)
        each = [
            own.take(units).pointwise(positions[:, c]) for c, own in enumerate(self.fit.evidence)
        ]
        return np.sum(each, axis=0)


def _metropolis(
    posterior: LogPosterior, shape: tuple[int, int], tune: int, rng: np.random.Generator
) -> Array:
    """Draw positions (chain x draw, 6), with the chains laid end to end (Tierney 1994)."""
    chains, steps = shape[0], tune + THINNING * shape[1]
    proposal = proposal_for(posterior, modes_of(posterior), PILOT, rng)
    offers = proposal.draw(steps * chains, rng)
    log_weights = posterior(offers) - proposal.log_density(offers)
    visited = np.arange(len(offers)).reshape(steps, chains)
    for step, slack in enumerate(rng.exponential(size=(steps - 1, chains)), start=1):
        refused = log_weights[visited[step]] + slack < log_weights[visited[step - 1]]
        visited[step, refused] = visited[step - 1, refused]
    return offers[visited[tune::THINNING].T.ravel()]
