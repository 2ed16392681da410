"""The raters' posterior as the sampler takes it."""

from dataclasses import dataclass
from typing import override

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from zoo.common.types import Array
from zoo.families.raters.density import LEAST_CHANCE, e_step, log_posterior
from zoo.families.raters.estimate import em, log_joint
from zoo.families.raters.results import RatersFit
from zoo.inference.prior_densities import arguments, from_ratios, to_ratios
from zoo.inference.sampler import Density, Sampler

DIMS = {"prevalence": ("class",), "confusion": ("rater", "class", "rating")}


@dataclass(frozen=True)
class RatersSampler(Sampler[RatersFit]):
    """NUTS on the prevalence and the confusion matrices, with the items' classes summed out."""

    tune = 500

    @override
    def start(self) -> dict[str, Array]:
        """Start at the posterior mode that EM reaches from the fit. It is on no boundary."""
        found = self.fit.estimate
        mode = em(self.fit.data.patterns, found.prevalence, found.confusion, self._dirichlets())
        return {"prevalence": mode.prevalence, "confusion": mode.confusion}

    @override
    def density(self) -> Density | None:
        if not self.has_standard_priors():
            return None
        raters, classes, _ = self.fit.estimate.confusion.shape

        def constrain(position: Array) -> dict[str, Array]:
            rows = position[..., classes - 1 :].reshape(*position.shape[:-1], raters, classes, -1)
            prevalence = from_ratios(position[..., : classes - 1])
            return {"prevalence": prevalence, "confusion": from_ratios(rows)}

        start = np.concatenate([to_ratios(shares).ravel() for shares in self.start().values()])
        inputs = (*self._dirichlets(), *self.fit.data.patterns.arrays)
        return Density(log_posterior, inputs, 0.0, constrain, start)

    @override
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        """Order each draw's classes so as best to explain the items as the mode classifies them."""
        data, prevalence, confusion = self.fit.data, draws["prevalence"], draws["confusion"]
        _, members, counts = e_step(*self.start().values(), *data.patterns.arrays)
        order = np.empty(prevalence.shape, dtype=int)
        for at in np.ndindex(order.shape[:-1]):
            shares, chances = (np.log(v[at] + LEAST_CHANCE) for v in (prevalence, confusion))
            support = np.outer(members, shares) + (counts @ chances.mT).sum(axis=0)
            order[at] = linear_sum_assignment(support, maximize=True)[1]
        values = {
            "prevalence": np.take_along_axis(prevalence, order, axis=-1),
            "confusion": np.take_along_axis(confusion, order[..., None, :, None], axis=-2),
        }
        return xr.Dataset(
            {name: (("chain", "draw", *DIMS[name]), v) for name, v in values.items()},
            data.coords(self.fit.model.classes),
        )

    @override
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        data = self.fit.data
        rows, inverse = np.unique(data.patterns.of_item[data.rated[units]], return_inverse=True)
        counts, sets = data.patterns.counts[rows], (draws["prevalence"], draws["confusion"])
        joints = (log_joint(counts, *one) for one in zip(*sets, strict=True))
        return np.array([np.logaddexp.reduce(joint, axis=1) for joint in joints]).take(inverse, 1)

    def _dirichlets(self) -> tuple[Array, Array]:
        """Take the concentrations of the user's Dirichlet priors, or else of the defaults."""
        model, shape = self.fit.model, self.fit.estimate.confusion.shape
        priors = model.default_priors(self.fit.data)
        priors |= {name: own for name, own in model.priors.items() if own.is_like(priors[name])}
        given = shape[-max(priors["confusion"]["a"].ndim, 1) :]
        confusion = np.broadcast_to(arguments(priors, "confusion", given, "a")[0], shape)
        return arguments(priors, "prevalence", shape[1:2], "a")[0], confusion.copy()
