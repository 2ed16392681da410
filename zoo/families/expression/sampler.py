"""The posterior of the parameters that the genes share."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from zoo.common.chunks import chunks
from zoo.common.threads import in_threads
from zoo.common.types import Array
from zoo.families.expression.hierarchies.mixing import Pass
from zoo.families.expression.results import ExpressionFit
from zoo.inference import native
from zoo.inference.prior_densities import (
    arguments,
    beta_in_logits,
    dirichlet,
    fill_shares,
    from_ratios,
    normal,
    to_ratios,
)
from zoo.inference.sampler import Density, Sampler
from zoo.numerics.compiling import kernel, vector_kernel

DRAWS_AT_ONCE = 50  # a thread's job
MANY_GENES = 2000  # with more, the posterior is nearly normal, and draws are nearly independent


@kernel
def log_posterior(
    position: Array, hierarchy: int, grid: Array, statistics: Array, layout: tuple[Array, ...],
    normals: Array, beta: Array, a: Array,
) -> tuple[float, Array]:  # fmt: skip
    """`hierarchy` is the address of its kernel. A position holds its parameters, then the logit of
    the share that changes, then that share's split.
    """
    size, genes, gradient = normals.shape[1], statistics.shape[2], np.zeros(len(position))
    for x in position:
        if not abs(x) < 200:  # beyond the range of the kernels' exp and log
            return -np.inf, gradient
    changed, split = 1 / (1 + math.exp(-position[size])), np.empty(len(a))
    fill_shares(position[size + 1 :], split)
    log_shares = np.empty(len(a) + 1)
    log_shares[0] = math.log(changed) - position[size]
    for p in range(len(a)):
        log_shares[p + 1] = math.log(changed * split[p])

    chances, by_gene = np.empty((len(log_shares), genes)), np.empty(genes)
    by_run, (runs, sizes, blocks_in, parts_in) = np.empty((len(layout[0]), size)), layout
    job = Pass(runs, sizes, blocks_in, parts_in, log_shares, chances, by_gene, by_run)
    native.call(hierarchy, (position[:size], grid, statistics, job))

    counts = np.empty(len(a))
    for p in range(len(a)):
        counts[p] = _total(chances[p + 1])
    value, gradient[size] = beta_in_logits(changed, beta[0], beta[1])
    gradient[size] += _total(counts) - changed * genes
    value += dirichlet(split, a, counts, gradient[size + 1 :])
    for d in range(size):
        density, gradient[d] = normal(position[d], normals[0, d], normals[1, d])
        value += density
        for run in range(len(by_run)):
            gradient[d] += by_run[run, d]
    return value + _total(by_gene), gradient


@vector_kernel
def _total(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@dataclass(frozen=True)
class ExpressionSampler(Sampler[ExpressionFit]):
    tune = 150
    jitter = 0.05

    @property
    def draws(self) -> int:
        return 500 if self.fit.n_used > MANY_GENES else 1000

    @property
    def target_accept(self) -> float:
        return 0.8 if self.fit.n_used > MANY_GENES else 0.92

    def start(self) -> dict[str, Array]:
        """The estimate, but with a parameter that went to its limit at its prior's centre."""
        fit = self.fit
        shares = np.maximum(fit.estimate.shares, 0.3 / fit.n_used)
        priors, start = fit.model.default_priors(fit.data), dict(fit._values)
        del start["shares"]
        for name in {"extra_ratio", "xi"} & {*fit.estimate.bounded}:
            start[name] = np.maximum(start[name], np.exp(priors[name]["mu"] - 4))
        start["p_change"] = shares[1:].sum() / shares.sum()
        return start | ({"split": shares[1:] / shares[1:].sum()} if len(shares) > 2 else {})

    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        fit, start, coordinates = self.fit, self.start(), self.fit._coordinates
        priors, likelihood = fit.model.priors_for(fit.data), fit._likelihood
        size, changes = len(coordinates.names), len(fit.data.patterns) - 1
        normals = np.hstack(
            [
                arguments(priors, name, shape, "mu", "sigma").reshape(2, -1)
                for name, shape in coordinates.shapes.items()
            ]
        )
        beta = arguments(priors, "p_change", (), "alpha", "beta")
        a = arguments(priors, "split", (changes,), "a")[0] if changes > 1 else np.ones(1)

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
        inputs = (*likelihood.compiled(), normals, beta, a)
        return Density(log_posterior, inputs, fit.data.log_jacobians.sum(), constrain, position)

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
        likelihood, coordinates = fit._likelihood, fit._coordinates
        places, jacobians = likelihood.places[units], fit.data.log_jacobians[units]

        def fill(some: Array) -> None:
            for s in some:
                theta = coordinates.pack({name: values[s] for name, values in draws.items()})
                at = likelihood.evaluate(theta, np.log(draws["shares"][s]), threads=False)
                np.add(at.by_gene.take(places), jacobians, out=found[s])

        in_threads(fill, chunks(np.arange(len(found)), DRAWS_AT_ONCE))
        return found
