"""The posterior density of FISH counts, and each patient's likelihood for cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import digamma, expit, gammaln, logit, logsumexp, ndtri
from scipy.stats import chi2, multivariate_t, qmc

from zoo.core import densities
from zoo.core.target import Density, Target
from zoo.core.types import Array
from zoo.families.fish import counting
from zoo.families.fish.results import FishFit

LEAST_CHANCE = 1e-100
NODES, NODE_DF = 256, 4  # the t-distributed points that integrate a patient's proportions out


@dataclass(frozen=True)
class FishTarget(Target[FishFit]):
    tune = 500
    target_accept = 0.9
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
        posterior, start = _LogPosterior(self.fit), self.start()
        ratios = densities.to_ratios(start.pop("proportions")).ravel()
        position = np.concatenate([logit(list(start.values())), ratios])
        return Density(posterior.evaluate, posterior.constrain, position)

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
        nodes, log_proposal = _standard_nodes(len(data.support) - 1)
        design = np.column_stack([np.ones(len(shared)), shared])

        def marginal(counts: Array, shares: Array) -> Array:
            # The draws' regression on the rates tells where the integrand lies at each draw.
            ratios = densities.to_ratios(shares)
            centre = design @ np.linalg.lstsq(design, ratios)[0]
            root = np.linalg.cholesky(
                np.atleast_2d(np.cov((ratios - centre).T)) + 1e-12 * np.eye(len(nodes.T))
            )
            at = densities.from_ratios(centre[:, None] + nodes @ root.T)
            joint = counting.log_likelihood(counts, at @ matrix[..., data.support].mT, rho)
            joint += densities.dirichlet(at, a) - log_proposal + np.log(root.diagonal()).sum()
            return logsumexp(joint, axis=1) - np.log(NODES) + _log_coefficient(counts)

        counts = data.counts[data.is_patient]
        return np.column_stack([marginal(counts[i], draws["proportions"][:, i]) for i in units])


class _LogPosterior:
    """In PyMC's coordinates: logits of the rates and of rho, then the proportions' log ratios."""

    def __init__(self, fit: FishFit) -> None:
        data, priors = fit.data, fit.model._priors(fit.data)
        self.errors, self.names = fit._errors, fit._rates().index.tolist()
        self.overdispersed = fit.model.overdispersion
        self.counts, self.cells = data.counts.astype(float), data.counts.sum(axis=1)
        self.free, self.pure = data.free, data.pure
        self.shape = (len(data.units), len(data.support))
        self.constant = _log_coefficient(data.counts).sum()
        self.alpha, self.beta = (
            np.array([densities.argument(priors, name, key, ()) for name in self.names])
            for key in ("alpha", "beta")
        )
        self.a = densities.argument(priors, "proportions", "a", self.shape[1:], exact=True)
        self.nudges = 1e-30j * np.eye(len(self.errors.parameters))

    def constrain(self, position: Array) -> dict[str, Array]:
        shared = {name: expit(position[..., j]) for j, name in enumerate(self.names)}
        ratios = position[..., len(shared) :].reshape(*position.shape[:-1], self.shape[0], -1)
        return shared | {"proportions": densities.from_ratios(ratios)}

    def evaluate(self, position: Array) -> tuple[float, Array]:
        shared = expit(position[: len(self.names)])
        shares = densities.from_ratios(position[len(shared) :].reshape(self.shape[0], -1))
        rates, rho = shared[: len(self.nudges)], shared[-1] if self.overdispersed else 0.0
        proportions = self.pure.copy()
        proportions[self.free] = shares.ravel()

        # The real parts are the matrix, and the imaginary parts its derivatives.
        nudged = (rates + self.nudges).tolist() or [[]]
        entries = np.array([self.errors.evaluate(moved) for moved in nudged], dtype=complex)
        matrices = _as_probabilities(entries.reshape(len(nudged), len(self.pure.T), -1))
        matrix = matrices[0].real
        psi = proportions @ matrix.T
        by_psi = counting.slope(self.counts, psi, rho)

        value, by_shared = densities.beta_in_logits(shared, self.alpha, self.beta)
        value += counting.log_likelihood(self.counts, psi, rho).sum() + self.constant
        value += densities.dirichlet(shares, self.a).sum()
        by_rates = 1e30 * (matrices.imag * (by_psi.T @ proportions)).sum(axis=(1, 2))
        by_shared[: len(rates)] += by_rates[: len(rates)] * rates * (1 - rates)
        if self.overdispersed:
            precision = (1 - rho) / rho
            totals = precision * (digamma(precision + self.cells) - digamma(precision))
            by_shared[-1] += totals.sum() - (by_psi * psi).sum()
        by_logs = (by_psi @ matrix)[self.free].reshape(self.shape) * shares + self.a
        return value, np.concatenate([by_shared, densities.by_ratios(shares, by_logs).ravel()])


def _as_probabilities(matrix: Array) -> Array:
    positive = np.where(matrix.real > LEAST_CHANCE, matrix, LEAST_CHANCE)
    return positive / positive.sum(axis=-2, keepdims=True)


def _log_coefficient(counts: Array) -> Array:
    return gammaln(counts.sum(axis=-1) + 1) - gammaln(counts + 1).sum(axis=-1)


def _standard_nodes(d: int) -> tuple[Array, Array]:
    """Evenly spread points from a standard t in d dimensions, and its log density at them."""
    uniform = qmc.Sobol(d + 1, rng=0).random(NODES)
    nodes = ndtri(uniform[:, 1:]) / np.sqrt(chi2.ppf(uniform[:, :1], NODE_DF) / NODE_DF)
    return nodes, multivariate_t(np.zeros(d), df=NODE_DF).logpdf(nodes)
