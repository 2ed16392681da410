"""Each pattern of covariance in terms of unconstrained variables, for PyMC and for NumPy alike.

Each builds whiteners W, with precision W'W, from its variables; `xp` is `numpy` or
`pytensor.tensor`. The variables describe features divided by `unit`, so the priors suit any units.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.types import Array
from zoo.families.discriminant.normal.rule import Draws, NormalRule
from zoo.families.discriminant.normal.structures import Specification
from zoo.inference.priors import Prior

if TYPE_CHECKING:
    from zoo.classification.cases import Cases
    from zoo.families.discriminant.results import DiscriminantFit

WIDE = 1e5  # in standard deviations: proper, and yet flat wherever the likelihood is not
LOG_SD = Prior("Uniform", lower=-20, upper=20)
DIMS = {
    "means": ("class", "feature"),
    "log_sd": ("pool", "feature"),
    "precision": ("pool", "feature"),
    "mixing": ("entry",),
    "log_scale": ("factor",),
}


@dataclass(frozen=True, eq=False)
class Parameterisation(ABC):
    """A map between whiteners and variables: `log_sd` (pool, feature) and a vector `mixing`."""

    rule: NormalRule

    @cached_property
    def unit(self) -> Array:
        """(p,): each feature's typical standard deviation within a class."""
        return np.sqrt(self.rule.covariances.diagonal(0, 1, 2).mean(axis=0))

    @property
    @abstractmethod
    def free(self) -> Array:
        """Which entries below the diagonal `mixing` fills."""

    @abstractmethod
    def priors(self) -> dict[str, Prior]:
        """Give the variables' default priors."""

    @abstractmethod
    def whiteners(self, values: Mapping[str, Any], xp: Any) -> Any:
        """Build whiteners (..., G, p, p) from the variables, in the array library `xp`."""

    @abstractmethod
    def values(self, whiteners: Array) -> dict[str, Array]:
        """Recover the variables from whiteners (..., G, p, p)."""

    def estimate(self) -> dict[str, Array]:
        """Give the variables at the rule's estimate."""
        return self.values(self.rule.covariance_whiteners)

    def _below(self, values: Mapping[str, Any], xp: Any) -> Any:
        """`mixing` in its places, with zeros elsewhere."""
        if not self.free.any():
            return np.zeros(self.free.shape)
        places = np.maximum(self.free.cumsum() - 1, 0).reshape(self.free.shape)
        return values["mixing"][..., places] * self.free

    @property
    def _eye(self) -> Array:
        return np.eye(self.rule.p)


class Triangular(Parameterisation):
    """A triangular factor of the precision.

    Flat priors on its variables are the vague prior |Sigma|^-(p+1)/2 of Kirby and Hirst, because an
    entry of W is scaled by its column's diagonal where both features enter in the same window.
    """

    @cached_property
    @override
    def free(self) -> Array:
        free = np.zeros(self.rule.scatter.shape, dtype=bool)
        for window, _ in self.rule.windows():
            free[:, window, window] = np.tri(self.rule.width, k=-1, dtype=bool)
        return free

    @override
    def priors(self) -> dict[str, Prior]:
        return {"log_sd": LOG_SD, "mixing": Prior("Normal", mu=0, sigma=WIDE)}

    @override
    def whiteners(self, values: Mapping[str, Any], xp: Any) -> Any:
        columns = xp.exp(-values["log_sd"][..., None, :] * self._together)
        return (self._eye + self._below(values, xp)) * columns / self.unit

    @override
    def values(self, whiteners: Array) -> dict[str, Array]:
        log_sd = -np.log(whiteners.diagonal(0, -2, -1) * self.unit)
        unscaled = whiteners * self.unit * np.exp(log_sd[..., None, :] * self._together)
        return {"log_sd": log_sd, "mixing": unscaled[..., self.free]}

    @cached_property
    def _together(self) -> Array:
        entered = np.maximum(np.arange(self.rule.p) - self.rule.width + self.rule.block, 0)
        return entered // self.rule.block == entered[:, None] // self.rule.block


class Shrunk(Parameterisation):
    """Bartlett's decomposition of the inverse Wishart prior, given the learnt shrinkage."""

    def __init__(self, rule: NormalRule, own_scatter: Array) -> None:
        super().__init__(rule)
        self._root = np.linalg.cholesky(rule.scatter - own_scatter)

    @cached_property
    @override
    def free(self) -> Array:
        return np.broadcast_to(np.tri(self.rule.p, k=-1, dtype=bool), self.rule.scatter.shape)

    @override
    def priors(self) -> dict[str, Prior]:
        degrees = self.rule.shrinkage["strength"] + 2 + np.arange(self.rule.p)
        return {
            "precision": Prior("ChiSquared", nu=degrees),
            "mixing": Prior("Normal", mu=0, sigma=1),
        }

    @override
    def whiteners(self, values: Mapping[str, Any], xp: Any) -> Any:
        diagonal = xp.sqrt(values["precision"])[..., None] * self._eye
        return (diagonal + self._below(values, xp)) @ np.linalg.inv(self._root)

    @override
    def values(self, whiteners: Array) -> dict[str, Array]:
        factor = whiteners @ self._root
        return {"precision": factor.diagonal(0, -2, -1) ** 2, "mixing": factor[..., self.free]}


class Rotated(Parameterisation):
    """Common axes, as Cayley's rotation of those that the fast path found."""

    @cached_property
    @override
    def unit(self) -> Array:
        return np.sqrt(self.rule.scatter.diagonal(0, 1, 2).sum(axis=0) / self.rule.divisor.sum())

    @cached_property
    @override
    def free(self) -> Array:
        return np.tri(self.rule.p, k=-1, dtype=bool)

    @override
    def priors(self) -> dict[str, Prior]:
        # A quarter turn only swaps two axes, and is at 1.
        return {"log_sd": LOG_SD, "mixing": Prior("Normal", mu=0, sigma=0.25)}

    @override
    def whiteners(self, values: Mapping[str, Any], xp: Any) -> Any:
        skew = self._below(values, xp) - self._below(values, xp).mT
        axes = self.rule.axes @ (self._eye - skew) @ xp.linalg.inv(self._eye + skew)
        return (xp.exp(-values["log_sd"]) / self.unit)[..., None] * axes.mT[..., None, :, :]

    @override
    def values(self, whiteners: Array) -> dict[str, Array]:
        lengths = np.linalg.norm(whiteners, axis=-1)
        axes = whiteners[..., 0, :, :] / lengths[..., 0, :, None]
        # Put the axes in the order, and give them the signs, of the fast path's.
        order = np.abs(self.rule.axes.T @ axes.mT).argmax(axis=-1)
        turn = self.rule.axes.T @ axes[order].mT
        turn *= np.sign(turn.diagonal())
        skew = np.linalg.solve(self._eye + turn, self._eye - turn)
        return {"log_sd": -np.log(lengths[..., order] * self.unit), "mixing": skew[self.free]}


class Selected(Parameterisation):
    """A concentration matrix with the selected zeros, drawn in until it is positive definite."""

    @cached_property
    @override
    def free(self) -> Array:
        return np.tril(self.rule.graph)

    @override
    def priors(self) -> dict[str, Prior]:
        return {"log_sd": LOG_SD, "mixing": Prior("StudentT", nu=3, mu=0, sigma=2)}

    @override
    def whiteners(self, values: Mapping[str, Any], xp: Any) -> Any:
        edges = self._below(values, xp) + self._below(values, xp).mT
        least = xp.stack(
            [xp.linalg.eigh(edges[..., g, :, :])[0][..., 0] for g in range(len(self.free))], axis=-1
        )
        root = xp.linalg.cholesky(self._eye + edges / (1 - least)[..., None, None])
        return root.mT * (xp.exp(-values["log_sd"]) / self.unit)[..., None, :]

    @override
    def values(self, whiteners: Array) -> dict[str, Array]:
        lengths = np.linalg.norm(whiteners, axis=-2)
        scaled = whiteners / lengths[..., None, :]
        concentration = scaled.mT @ scaled
        edges = concentration / np.linalg.eigvalsh(concentration)[..., :1, None]
        return {"log_sd": -np.log(lengths * self.unit), "mixing": edges[..., self.free]}


def parameterisation_of(
    spec: Specification, rule: NormalRule, own_scatter: Array
) -> Parameterisation:
    """Choose the parameterisation for a structure, given the classes' scatter (C, p, p)."""
    if spec.structure.pattern == "shrunk":
        return Shrunk(rule, own_scatter)
    forms: dict[str, type[Parameterisation]] = {"rotated": Rotated, "selected": Selected}
    return forms.get(spec.structure.pattern, Triangular)(rule)


def class_scales(spec: Specification, values: Mapping[str, Any], xp: Any) -> Any:
    """(..., C): each class's factor."""
    if "log_scale" not in values:
        return np.ones(len(spec.classes))
    return xp.exp(values["log_scale"] @ (spec.free_scales[:, None] == spec.tie).astype(float))


def coords_of(data: Cases, spec: Specification, form: Parameterisation) -> dict[str, Any]:
    """Label the dimensions of the PyMC model."""
    return {
        "case": data.labels.tolist(),
        "class": data.classes,
        "feature": data.columns,
        "pool": np.arange(spec.pool.max() + 1),
        "entry": np.arange(form.free.sum()),
        "factor": spec.free_scales,
    }


def normal_draws_of(values: Mapping[str, Array], fit: DiscriminantFit) -> Draws:
    """Convert draws of the PyMC model's variables, each (draws, ...), to means and whiteners."""
    means = values["means"]
    scale = np.broadcast_to(class_scales(fit.specification, values, np), means.shape[:2])
    return Draws(means, fit.parameterisation.whiteners(values, np), scale, fit.estimate.pool)
