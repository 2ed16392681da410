"""The posterior of the parameters that the genes share."""

from dataclasses import dataclass
from typing import override

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from zoo.common.chunks import chunks
from zoo.common.threads import in_threads
from zoo.common.types import Array
from zoo.families.expression.density import log_posterior
from zoo.families.expression.results import ExpressionFit
from zoo.inference.prior_densities import arguments, from_ratios, to_ratios
from zoo.inference.sampler import Density, Sampler

DRAWS_AT_ONCE = 50  # a thread's job
MANY_GENES = 2000  # with more, the posterior is nearly normal, and draws are nearly independent


@dataclass(frozen=True)
class ExpressionSampler(Sampler[ExpressionFit]):
    """NUTS on the shared parameters, with each gene's own integrated out."""

    tune = 150
    jitter = 0.05

    @property
    @override
    def draws(self) -> int:
        return 500 if self.fit.n_used > MANY_GENES else 1000

    @property
    @override
    def target_accept(self) -> float:
        return 0.8 if self.fit.n_used > MANY_GENES else 0.92

    @override
    def start(self) -> dict[str, Array]:
        """Start at the estimate, but move a parameter that reached its limit towards its prior."""
        fit = self.fit
        shares = np.maximum(fit.estimate.shares, 0.3 / fit.n_used)
        priors, start = fit.model.default_priors(fit.data), dict(fit.parameter_sets[0])
        del start["shares"]
        for name in {"extra_ratio", "xi"} & {*fit.estimate.bounded}:
            start[name] = np.maximum(start[name], np.exp(priors[name]["mu"] - 4))
        start["p_change"] = shares[1:].sum() / shares.sum()
        return start | ({"split": shares[1:] / shares[1:].sum()} if len(shares) > 2 else {})

    @override
    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        fit, start, coordinates = self.fit, self.start(), self.fit.gene_likelihood.coordinates
        priors, likelihood = fit.model.priors_for(fit.data), fit.gene_likelihood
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

    @override
    def by_unit(self, observed: xr.Dataset) -> xr.DataArray:
        """Empty the cells that are missing in the data."""
        return observed["genes"].where(
            xr.DataArray(~np.isnan(self.fit.data.logs), dims=("array", "gene"))
        )

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        hierarchy, changed = self.fit.hierarchy, draws["p_change"][..., None]
        draws = draws | {
            "shares": np.concatenate([1 - changed, changed * draws.get("split", 1)], axis=-1)
        }
        dims = {name: hierarchy.dims.get(name, ()) for name in draws}
        return xr.Dataset(
            {
                name: (("chain", "draw", *dims[name]), np.ascontiguousarray(values))
                for name, values in draws.items()
            },
            {dim: hierarchy.coords[dim] for name in draws for dim in dims[name]},
        )

    @override
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        fit, found = self.fit, np.empty((len(draws["shares"]), len(units)))
        likelihood, coordinates = fit.gene_likelihood, fit.gene_likelihood.coordinates
        places, jacobians = likelihood.places[units], fit.data.log_jacobians[units]

        def fill(some: Array) -> None:
            for s in some:
                theta = coordinates.pack({name: values[s] for name, values in draws.items()})
                at = likelihood.evaluate(theta, np.log(draws["shares"][s]), threads=False)
                np.add(at.by_gene.take(places), jacobians, out=found[s])

        in_threads(fill, chunks(np.arange(len(found)), DRAWS_AT_ONCE))
        return found
