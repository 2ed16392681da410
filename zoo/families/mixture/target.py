"""The mixture's posterior density, from the same kernel as EM."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import gammaln

from zoo.core import densities
from zoo.core.priors import Prior
from zoo.core.target import Density, Target
from zoo.core.types import Array
from zoo.families.mixture.likelihood import Components, Events, expect, gradient, log_densities
from zoo.families.mixture.results import MixtureFit
from zoo.families.mixture.sharing import Sharing

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class MixtureTarget(Target[MixtureFit]):
    tune = 400
    jitter = 0.02

    def start(self) -> dict[str, Array]:
        return free_variables(self.fit.estimate.components, self.fit)

    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        posterior = _LogPosterior(self.fit, self.fit.model._priors(self.fit.data))
        return Density(posterior.evaluate, posterior.constrain, posterior.start)

    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        import xarray as xr

        fit = self.fit
        at = relabel(components_of(draws, fit), fit.estimate.components)
        described = fit._describe(at)
        variables = {name: described[name] for name in ("weights", "means")} | free_variables(
            at, fit
        )
        dims = {
            name: ["entry"] if name.startswith("cholesky") else ["cluster", "channel"][: v.ndim - 2]
            for name, v in variables.items()
        }
        coords = {"cluster": np.arange(1, fit.k + 1), "channel": fit.data.columns}
        coords["entry"] = np.arange(variables["cholesky_1"].shape[-1])
        return xr.Dataset(
            {name: (["chain", "draw", *dims[name]], v) for name, v in variables.items()}, coords
        )

    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        scaling = self.fit._scaling
        events = scaling.events(self.fit.data.values[units])
        return log_densities(events, components_of(draws, self.fit)) + scaling.log_jacobian


def free_variables(at: Components, fit: MixtureFit) -> dict[str, Array]:
    """Parameter sets as the PyMC model's free variables, in its order."""
    search, (rows, columns) = fit.model._search(fit.data), np.tril_indices(at.location.shape[-1])
    variables = {"weights": at.weights} if fit.k > 1 else {}
    variables["location"] = at.location
    variables |= {f"cholesky_{g + 1}": at.cholesky[..., g, rows, columns] for g in range(fit.k)}
    for name, sharing, values in [("lambda", search.lam, at.lam), ("nu", search.nu, at.nu)]:
        if sharing.free:
            variables[name] = values if sharing.mode == "each" else values[..., 0]
    return variables


def components_of(variables: dict[str, Array], fit: MixtureFit) -> Components:
    """The inverse of `free_variables`."""
    search, location = fit.model._search(fit.data), variables["location"]
    shape, p = location.shape[:-1], location.shape[-1]
    cholesky = np.zeros((*shape, p, p))
    packed = [variables[f"cholesky_{g + 1}"] for g in range(fit.k)]
    cholesky[..., *np.tril_indices(p)] = np.stack(packed, axis=-2)

    def per_component(name: str, fixed: float) -> Array:
        values = variables[name].reshape(*shape[:-1], -1) if name in variables else fixed
        return np.broadcast_to(values, shape)

    return Components(
        per_component("weights", 1.0),
        location,
        cholesky,
        per_component("lambda", search.lam.value),
        per_component("nu", search.nu.value),
    )


def relabel(draws: Components, pivot: Components) -> Components:
    """Order each draw's components (chain, draw, k) so that they match the pivot's.

    The cost of a match is the Kullback-Leibler divergence between the two weighted components,
    taken as normal.
    """
    order = np.empty(draws.weights.shape, dtype=int)
    whitener = np.linalg.inv(pivot.cholesky)[:, None]
    for index in np.ndindex(order.shape[:-1]):
        one = draws[index]
        shift = whitener @ (one.location - pivot.location[:, None])[..., None]
        divergence = ((whitener @ one.cholesky) ** 2).sum(axis=(2, 3)) + (shift**2).sum(axis=(2, 3))
        pivot_terms = np.log(pivot.cholesky.diagonal(0, 1, 2)).sum(axis=1) - np.log(pivot.weights)
        order[index] = linear_sum_assignment(one.weights * (divergence / 2 + pivot_terms[:, None]))[
            1
        ]
    chain, draw = np.indices(order.shape)[:2]
    return draws[chain, draw, order]


class _LogPosterior:
    """The log posterior in PyMC's unconstrained coordinates, with its gradient.

    Weights are centred log ratios; a Cholesky factor is packed by rows, with its diagonal in
    logs; a parameter with a gamma prior is in logs.
    """

    def __init__(self, fit: MixtureFit, priors: dict[str, Prior]) -> None:
        self.fit = fit
        self.events: Events = fit._scaling.events(fit.data.values)
        self.k, self.p = fit.estimate.location.shape
        self.rows, self.columns = np.tril_indices(self.p)
        self.diagonal = self.rows == self.columns
        search = fit.model._search(fit.data)
        self.shapes: dict[str, Sharing] = {"lambda": search.lam, "nu": search.nu}
        self.in_logs = {name for name, prior in priors.items() if prior.distribution == "Gamma"}
        sizes = [self.k - 1, self.k * self.p, self.k * len(self.rows)]
        self.splits = np.cumsum([*sizes, search.lam.size(self.k)])
        shapes = {"location": (self.k, self.p), "sd": (self.p,), "weights": (self.k,)}
        shapes |= {name: (sharing.size(self.k),) for name, sharing in self.shapes.items()}
        self.priors = {
            name: {
                key: densities.argument(priors, name, key, shapes[name], exact=name == "weights")
                for key in prior.arguments
            }
            for name, prior in priors.items()
        }
        self.constant = len(self.events) * fit._scaling.log_jacobian
        self.constant -= self.k * _log_volume_of_correlations(self.p)

    @cached_property
    def start(self) -> Array:
        at = self.fit.estimate.components
        packed = at.cholesky[:, self.rows, self.columns]
        packed[:, self.diagonal] = np.log(packed[:, self.diagonal])
        parts = [densities.to_ratios(at.weights), at.location.ravel(), packed.ravel()]
        for (name, sharing), values in zip(self.shapes.items(), (at.lam, at.nu), strict=True):
            parts.append(sharing.reduce(np.log(values) if name in self.in_logs else values))
        return np.concatenate(parts)

    def constrain(self, position: Array) -> dict[str, Array]:
        return free_variables(self._components(position), self.fit)

    def evaluate(self, position: Array) -> tuple[float, Array]:
        at, priors, p = self._components(position), self.priors, self.p
        pivots = at.cholesky.diagonal(0, 1, 2)
        if not (np.abs(position).max() < 1e6 and pivots.min() > 1e-100 and pivots.max() < 1e100):
            return -np.inf, np.zeros_like(position)
        lam, nu = self.shapes.values()
        found = expect(self.events, at, lam.free, nu.free, threads=False)
        slope = gradient(at, found)
        value = (
            found.log_likelihood
            + self.constant
            + densities.dirichlet(at.weights, **priors["weights"])
        )
        density, by_location = densities.normal(at.location, **priors["location"])
        value += density

        # Lognormal standard deviations and uniform correlations, as a density of the factor
        variance = (at.cholesky**2).sum(axis=2)
        density, by_log_sd = densities.normal(np.log(variance) / 2, **priors["sd"])
        powers = p + 1 - np.arange(p)
        value += density + (powers * np.log(pivots) - (p + 1) / 2 * np.log(variance)).sum()
        by_cholesky = slope.cholesky + ((by_log_sd - p - 1) / variance)[..., None] * at.cholesky
        by_packed = by_cholesky[:, self.rows, self.columns]
        by_packed[:, self.diagonal] = by_packed[:, self.diagonal] * pivots + powers

        parts = [
            densities.by_ratios(at.weights, found.counts + priors["weights"]["a"]),
            (slope.location + by_location).ravel(),
            by_packed.ravel(),
        ]
        by_lambda = slope.lam * at.lam if "lambda" in self.in_logs else slope.lam
        for name, values, slopes in [("lambda", at.lam, by_lambda), ("nu", at.nu, slope.nu)]:
            if (sharing := self.shapes[name]).free:
                prior = densities.gamma_in_logs if name in self.in_logs else densities.normal
                density, by_prior = prior(sharing.reduce(values), **priors[name])
                value += density
                parts.append(sharing.pool(slopes) + by_prior)
        return float(value), np.concatenate(parts)

    def _components(self, position: Array) -> Components:
        batch = position.shape[:-1]
        ratios, location, packed, *shapes = np.split(position, self.splits, axis=-1)
        packed = packed.reshape(*batch, self.k, -1)
        cholesky = np.zeros((*batch, self.k, self.p, self.p))
        cholesky[..., self.rows, self.columns] = np.where(self.diagonal, np.exp(packed), packed)
        lam, nu = (
            sharing.expand(np.exp(free) if name in self.in_logs else free, self.k)
            for (name, sharing), free in zip(self.shapes.items(), shapes, strict=True)
        )
        weights = densities.from_ratios(ratios)
        return Components(weights, location.reshape(*batch, self.k, self.p), cholesky, lam, nu)


@cache
def _log_volume_of_correlations(p: int) -> float:
    """The normalising constant of the LKJ distribution with eta = 1 (Lewandowski et al. 2009)."""
    j = np.arange(1, p)
    return float((j / 2 * np.log(np.pi) + gammaln((p + 1 - j) / 2) - gammaln((p + 1) / 2)).sum())
