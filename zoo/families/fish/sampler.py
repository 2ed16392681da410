"""FISH counts as the sampler takes them, and each patient's likelihood for cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, override

import numpy as np
import xarray as xr
from scipy.special import expit, gammaln, logit, logsumexp, softmax

from zoo.common.types import Array
from zoo.core.posterior import Posterior
from zoo.families.fish.data import FishData
from zoo.families.fish.density import LEAST_CHANCE, log_posterior, to_tape
from zoo.families.fish.likelihood import multinomial
from zoo.families.fish.results import FishFit
from zoo.inference.draws import stack_chains
from zoo.inference.lattice import standard_nodes
from zoo.inference.prior_densities import arguments, from_ratios, to_ratios
from zoo.inference.sampler import Density, Sampler

ROUNDS = 4  # of placing the points that integrate out a held-out patient's proportions


@dataclass(frozen=True)
class FishSampler(Sampler[FishFit]):
    """The sampler of the error rates, any overdispersion, and the patients' proportions."""

    tune = 500
    max_units = 200

    def start(self) -> dict[str, Array]:
        """Start at the estimate, moved off the boundary by about its standard error."""
        data, found = self.fit.data, self.fit.estimate
        shares = np.asarray(self.fit.parameters["proportions"])
        cells = data.counts[data.is_patient].sum(axis=1, keepdims=True)
        shares = np.maximum(shares, np.minimum(found.se[:, data.support] + 1 / cells, 0.2))
        edge = np.minimum(found.rate_se + 1 / data.sample_size, 0.02)
        start = dict(
            zip(self.fit.error_model.parameters, found.rates.clip(edge, 1 - edge), strict=True)
        )
        if self.fit.model.overdispersion:
            start["rho"] = np.maximum(found.rho, min(1 / cells.mean(), 0.01))
        return start | {"proportions": shares / shares.sum(axis=1, keepdims=True)}

    @override
    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        fit, data, start = self.fit, self.fit.data, self.start()
        priors, ratios = fit.model.priors_for(data), to_ratios(start.pop("proportions"))
        inputs = (
            *to_tape(fit.error_model),
            np.ascontiguousarray(data.counts, dtype=float),
            data.known,
            np.array(data.support),
            np.reshape([arguments(priors, name, (), "alpha", "beta") for name in start], (-1, 2)),
            arguments(priors, "proportions", (len(data.support),), "a")[0],
            bool(fit.model.overdispersion),
        )

        def constrain(position: Array) -> dict[str, Array]:
            shared = {name: expit(position[..., j]) for j, name in enumerate(start)}
            rest = position[..., len(start) :].reshape(*position.shape[:-1], *ratios.shape)
            return shared | {"proportions": from_ratios(rest)}

        position = np.concatenate([logit(list(start.values())), ratios.ravel()])
        constant = _log_coefficient(data.counts).sum()
        return Density(log_posterior, inputs, constant, constrain, position)

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        data = self.fit.data
        dims = ("chain", "draw", "patient", "true_type")
        return xr.Dataset(
            {name: (dims[: values.ndim], values) for name, values in draws.items()},
            {
                "patient": data.units.tolist(),
                "true_type": [data.categories[j] for j in data.support],
            },
        )

    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        """Compute log-likelihoods (draws, units), integrating proportions over their prior."""
        return self._marginals(draws, self.fit.data, units, guide=draws, rounds=1)

    def log_likelihood(self, draws: dict[str, Array], summed: Array) -> Array:
        """Compute the log-likelihood (draws,) of all samples, given the patients' proportions."""
        fit, data = self.fit, self.fit.data
        proportions = np.tile(data.pure, (len(summed), 1, 1))
        proportions[:, data.free] = draws["proportions"].reshape(len(summed), -1)
        rates = self._design(draws)[:, 1 : 1 + len(fit.estimate.rates)]
        chances = proportions @ _as_probabilities(fit.error_model.matrix(rates)).mT
        rho = draws["rho"][:, None] if fit.model.overdispersion else 0.0
        by_sample = multinomial.log_likelihood(data.counts, chances, rho)
        return (by_sample + _log_coefficient(data.counts)).sum(axis=1)

    @override
    def held_out(self, draws: dict[str, Array], whole: Posterior[Any], units: Array) -> Array:
        guide = stack_chains(whole.idata["posterior"].to_dataset())
        return self._marginals(draws, whole.fit.data, units, guide, ROUNDS)

    def _marginals(
        self,
        draws: dict[str, Array],
        data: FishData,
        units: Array,
        guide: dict[str, Array],
        rounds: int,
    ) -> Array:
        """Integrate patients' proportions out, by importance sampling: (draws, units).

        `guide` holds draws that include these patients' proportions.
        """
        fit, design, guide_design = self.fit, self._design(draws), self._design(guide)
        matrix = _as_probabilities(
            fit.error_model.matrix(design[:, 1 : 1 + len(fit.estimate.rates)])
        )
        rho = draws["rho"][:, None] if fit.model.overdispersion else 0.0
        a = fit.model.priors_for(fit.data)["proportions"]["a"]
        normaliser = gammaln(a.sum()) - gammaln(a).sum() + np.log(len(a))
        nodes, log_proposal = standard_nodes(len(data.support) - 1)

        def marginal(counts: Array, shares: Array) -> Array:
            # The guide's regression on the rates tells where the integrand lies at each draw.
            ratios = to_ratios(shares)
            slopes = np.linalg.lstsq(guide_design, ratios)[0]
            centre, residuals = design @ slopes, ratios - guide_design @ slopes
            spread = np.atleast_2d(np.cov(residuals.T)) + 1e-12 * np.eye(len(nodes.T))
            for remaining in reversed(range(rounds)):
                root = np.linalg.cholesky(spread)
                moves = nodes @ root.mT
                at = from_ratios(centre[:, None] + moves)
                joint = multinomial.log_likelihood(counts, at @ matrix[..., data.support].mT, rho)
                joint += np.log(at) @ a + normaliser - log_proposal
                if remaining:  # far from the guide's rates, the points must find the integrand
                    weighted = softmax(joint, axis=1)[..., None] * moves
                    centre = centre + weighted.sum(axis=1)
                    spread = (spread + weighted.mT @ moves) / 2
            volume = np.linalg.slogdet(root)[1] - np.log(len(nodes))
            return logsumexp(joint, axis=1) + volume + _log_coefficient(counts)

        counts = data.counts[data.is_patient]
        return np.column_stack([marginal(counts[i], guide["proportions"][:, i]) for i in units])

    def _design(self, draws: dict[str, Array]) -> Array:
        """Stack a column of ones and the parameters that the patients share."""
        shared = [draws[name] for name in self.fit.rate_table().index.tolist()]
        return np.column_stack([np.ones(len(draws["proportions"])), *shared])


def _as_probabilities(matrix: Array) -> Array:
    positive = np.maximum(matrix, LEAST_CHANCE)
    return positive / positive.sum(axis=-2, keepdims=True)


def _log_coefficient(counts: Array) -> Array:
    return gammaln(counts.sum(axis=-1) + 1) - gammaln(counts + 1).sum(axis=-1)
