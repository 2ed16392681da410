"""FISH counts as the sampler takes them, and each patient's likelihood for cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, gammaln, logit, logsumexp, ndtri
from scipy.stats import chi2, multivariate_t, qmc

from zoo.core.densities import arguments, from_ratios, to_ratios
from zoo.core.target import Density, Target
from zoo.core.types import Array
from zoo.families.fish import counting
from zoo.families.fish.density import LEAST_CHANCE, log_posterior, record
from zoo.families.fish.results import FishFit

NODES, NODE_DF = 256, 4  # the t-distributed points that integrate a patient's proportions out


@dataclass(frozen=True)
class FishTarget(Target[FishFit]):
    tune = 500
    max_units = 200

    def start(self) -> dict[str, Array]:
        """The estimate, moved off the boundary by about its standard error."""
        data, found = self.fit.data, self.fit.estimate
        shares = np.asarray(self.fit.parameters["proportions"])
        cells = data.counts[data.is_patient].sum(axis=1, keepdims=True)
        shares = np.maximum(shares, np.minimum(found.se[:, data.support] + 1 / cells, 0.2))
        edge = np.minimum(found.rate_se + 1 / data.sample_size, 0.02)
        start = dict(
            zip(self.fit._errors.parameters, found.rates.clip(edge, 1 - edge), strict=True)
        )
        if self.fit.model.overdispersion:
            start["rho"] = np.maximum(found.rho, min(1 / cells.mean(), 0.01))
        return start | {"proportions": shares / shares.sum(axis=1, keepdims=True)}

    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        fit, data, start = self.fit, self.fit.data, self.start()
        priors, ratios = fit.model._priors(data), to_ratios(start.pop("proportions"))
        inputs = (
            *record(fit._errors),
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
        """A left-out patient's proportions are unknown, so they are integrated over their prior."""
        fit, data = self.fit, self.fit.data
        shared = np.array([draws[name] for name in fit._rates().index.tolist()])
        shared = shared.reshape(-1, len(draws["proportions"])).T
        matrix = _as_probabilities(fit._errors.matrix(shared[:, : len(fit.estimate.rates)]))
        rho = draws["rho"][:, None] if fit.model.overdispersion else 0.0
        a = fit.model._priors(data)["proportions"]["a"]
        normaliser = gammaln(a.sum()) - gammaln(a).sum() + np.log(len(a))
        nodes, log_proposal = _standard_nodes(len(data.support) - 1)
        design = np.column_stack([np.ones(len(shared)), shared])

        def marginal(counts: Array, shares: Array) -> Array:
            # The draws' regression on the rates tells where the integrand lies at each draw.
            ratios = to_ratios(shares)
            centre = design @ np.linalg.lstsq(design, ratios)[0]
            root = np.linalg.cholesky(
                np.atleast_2d(np.cov((ratios - centre).T)) + 1e-12 * np.eye(len(nodes.T))
            )
            at = from_ratios(centre[:, None] + nodes @ root.T)
            joint = counting.log_likelihood(counts, at @ matrix[..., data.support].mT, rho)
            joint += np.log(at) @ a + normaliser - log_proposal + np.log(root.diagonal()).sum()
            return logsumexp(joint, axis=1) - np.log(NODES) + _log_coefficient(counts)

        counts = data.counts[data.is_patient]
        return np.column_stack([marginal(counts[i], draws["proportions"][:, i]) for i in units])


def _as_probabilities(matrix: Array) -> Array:
    positive = np.maximum(matrix, LEAST_CHANCE)
    return positive / positive.sum(axis=-2, keepdims=True)


def _log_coefficient(counts: Array) -> Array:
    return gammaln(counts.sum(axis=-1) + 1) - gammaln(counts + 1).sum(axis=-1)


def _standard_nodes(d: int) -> tuple[Array, Array]:
    """Evenly spread points from a standard t in d dimensions, and its log density at them."""
    uniform = qmc.Sobol(d + 1, rng=0).random(NODES)
    nodes = ndtri(uniform[:, 1:]) / np.sqrt(chi2.ppf(uniform[:, :1], NODE_DF) / NODE_DF)
    return nodes, multivariate_t(np.zeros(d), df=NODE_DF).logpdf(nodes)
