"""The posterior of the parameters that the genes share."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from zoo.core.compiling import kernel
from zoo.core.densities import (
    arguments,
    beta_in_logits,
    dirichlet,
    fill_shares,
    from_ratios,
    normal,
    to_ratios,
)
from zoo.core.target import Density, Target
from zoo.core.types import Array
from zoo.families.expression.results import ExpressionFit


@kernel
def _log_shares(position: Array, size: int, changes: int) -> Array:
    shares = np.ones(changes + 1)
    fill_shares(position[size + 1 :], shares[1:])
    shares[0] = np.exp(-position[size])
    return np.log(shares / (1 + shares[0]))


@kernel
def _add_priors(
    position: Array,
    log_shares: Array,
    by_theta: Array,
    probabilities: Array,
    normals: Array,
    beta: Array,
    a: Array,
) -> tuple[float, Array]:
    """The log prior, and the gradient of the log posterior."""
    size, gradient, counts = len(by_theta), np.empty(len(position)), np.zeros(len(log_shares))
    for p in range(len(counts)):
        counts[p] = probabilities[p].sum()
    changed = np.exp(log_shares[1:]).sum()
    value, gradient[size] = beta_in_logits(changed, beta[0], beta[1])
    gradient[size] += counts[1:].sum() - changed * counts.sum()
    value += dirichlet(np.exp(log_shares[1:]) / changed, a, counts[1:], gradient[size + 1 :])
    for d in range(size):
        density, slope = normal(position[d], normals[0, d], normals[1, d])
        value, gradient[d] = value + density, by_theta[d] + slope
    return value, gradient


@dataclass(frozen=True)
class ExpressionTarget(Target[ExpressionFit]):
    tune = 200
    jitter = 0.05

    @property
    def target_accept(self) -> float:
        return 0.8

    def start(self) -> dict[str, Array]:
        """The estimate, but with a parameter that went to its limit at its prior's centre."""
        fit = self.fit
        shares = np.maximum(fit.estimate.shares, 0.3 / fit.n_used)
        priors, start = fit.model._default_priors(fit.data), dict(fit._values)
        del start["shares"]
        for name in {"extra_ratio", "xi"} & {*fit.estimate.bounded}:
            start[name] = np.maximum(start[name], np.exp(priors[name]["mu"] - 4))
        start["p_change"] = shares[1:].sum() / shares.sum()
        return start | ({"split": shares[1:] / shares[1:].sum()} if len(shares) > 2 else {})

    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        fit, start, coordinates = self.fit, self.start(), self.fit._coordinates
        priors, likelihood = fit.model._priors(fit.data), fit._likelihood
        size, changes = len(coordinates.names), len(fit.data.patterns) - 1
        normals = np.hstack(
            [
                arguments(priors, name, shape, "mu", "sigma").reshape(2, -1)
                for name, shape in coordinates.shapes.items()
            ]
        )
        beta = arguments(priors, "p_change", (), "alpha", "beta")
        a = arguments(priors, "split", (changes,), "a")[0] if changes > 1 else np.ones(1)

        def log_posterior(position: Array) -> tuple[float, Array]:
            if not np.abs(position).max() < 200:  # beyond the range of the kernels' exp and log
                return -np.inf, position
            log_shares = _log_shares(position, size, changes)
            found = likelihood.evaluate(position[:size], log_shares)
            value, gradient = _add_priors(
                position, log_shares, found.gradient, found.probabilities, normals, beta, a
            )
            return value + found.by_gene.sum(), gradient

        def constrain(position: Array) -> dict[str, Array]:
            found = coordinates.unpack(position[..., :size]) | {
                "p_change": expit(position[..., size])
            }
            return found | (
                {"split": from_ratios(position[..., size + 1 :])} if changes > 1 else {}
            )

        position = np.r_[
            coordinates.pack(start), logit(start["p_change"]), to_ratios(start.get("split", a))
        ]
        return Density(log_posterior, (), fit.data.log_jacobians.sum(), constrain, position)

    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        model, changed = self.fit.model, draws["p_change"][..., None]
        draws = draws | {
            "shares": np.concatenate([1 - changed, changed * draws.get("split", 1)], axis=-1)
        }
        coords = model._coords(self.fit.data, self.fit._hierarchy)
        return xr.Dataset(
            {
                name: (("chain", "draw", *model._dims(name)), np.ascontiguousarray(values))
                for name, values in draws.items()
            },
            {dim: coords[dim] for name in draws for dim in model._dims(name)},
        )

    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        fit, found = self.fit, np.empty((len(draws["shares"]), len(units)))
        likelihood = fit._likelihood
        for s, row in enumerate(found):
            theta = fit._coordinates.pack({name: values[s] for name, values in draws.items()})
            by_gene = likelihood.evaluate(theta, np.log(draws["shares"][s]), threads=True).by_gene
            np.take(by_gene, likelihood.places[units], out=row)
        found += fit.data.log_jacobians[units]
        return found
