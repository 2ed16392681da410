"""What a family gives the sampler."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from zoo.core.posterior import Posterior
    from zoo.core.results import Fit

WHITENED = 600  # with more parameters, a dense change of coordinates costs more than it saves


@dataclass(frozen=True)
class Density:
    """The PyMC model's log density, as a kernel that is compiled once and kept on disk.

    A position is the model's value variables, unconstrained, flattened and joined in order.
    A family that samples in other coordinates gives `declared`, which leads back to those.
    """

    kernel: Callable[..., tuple[float, Array]]  # position, *inputs -> value and gradient
    inputs: tuple[Any, ...]
    constant: float  # what the kernel leaves out
    constrain: Callable[[Array], dict[str, Array]]  # positions -> the free variables
    start: Array
    declared: Callable[[Array], tuple[Array, float]] | None = None  # -> position, log Jacobian

    def evaluate(self, position: Array) -> tuple[float, Array]:
        value, gradient = self.kernel(position, *self.inputs)
        return value + self.constant, gradient

    def values(self, positions: Array) -> Array:
        return np.array([self.evaluate(one)[0] for one in np.ascontiguousarray(positions)])

    def covariance_root(self, at: Array, widest: float = 1, step: float = 1e-6) -> Array:
        """A square root of the inverse curvature, with no direction wider than `widest`."""
        gradient = self.evaluate(at)[1]
        moves = at + step * np.eye(len(at))
        hessian = np.array([self.evaluate(moved)[1] - gradient for moved in moves]) / step
        if not np.isfinite(hessian).all():
            raise DataError("The posterior has no density at the fast estimate. Check the priors.")
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        return axes / np.sqrt(np.maximum(np.abs(curvatures), widest**-2))


@dataclass(frozen=True)
class Sampler[F: Fit[Any, Any, Any]](ABC):
    """A posterior to be sampled, starting from `fit`."""

    tune: ClassVar[int] = 1000
    jitter: ClassVar[float] = 0.5  # between chains' starts, where the posterior is not whitened
    max_units: ClassVar[int] = 10_000  # the pointwise log-likelihood is of at most so many

    fit: F

    @property
    def draws(self) -> int:
        return 1000

    @property
    def target_accept(self) -> float:
        return 0.9

    def declare(self) -> pm.Model:
        return self.fit.model.declare(self.fit.data)

    def density(self) -> Density | None:
        """A faster route to the same density, if there is one."""
        return None

    def exact(self, size: int, rng: np.random.Generator) -> dict[str, Array] | None:
        """Independent draws of the free variables, if the posterior is conjugate."""
        return None

    def for_pointwise(self, free: dict[str, Array]) -> dict[str, Array]:
        """What `pointwise` needs, from the free variables (draw, ...)."""
        labelled = self.label({name: values[None] for name, values in free.items()})
        return {str(name): values.to_numpy()[0] for name, values in labelled.items()}

    def has_standard_priors(self) -> bool:
        """Whether the priors are the default distributions, whatever their numbers."""
        model, data = self.fit.model, self.fit.data
        defaults = model.default_priors(data)
        return all(prior.is_like(defaults[name]) for name, prior in model.priors.items())

    def log_likelihood(self, draws: dict[str, Array], summed: Array) -> Array:
        """Of all the data at each draw. As a rule it is `pointwise`, `summed` over the units."""
        return summed

    def held_out(self, draws: dict[str, Array], whole: Posterior[Any], units: Array) -> Array:
        """As `pointwise`, for units of the `whole` data that this fit did not see."""
        return replace(self, fit=self.fit.with_fields(data=whole.fit.data)).pointwise(draws, units)

    def by_class(self, draws: dict[str, Array], data: Any, units: Array, shares: Array) -> Array:
        """A classifier's log-likelihood (draw, unit, class), were each case of each class.

        Where that takes the class as given, the `shares` of the classes are multiplied in.
        """
        raise NotImplementedError

    @abstractmethod
    def start(self) -> dict[str, Array]:
        """The fast estimate as values of the PyMC model's free variables, inside their support."""

    @abstractmethod
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        """The posterior group, from the free variables' draws (chain, draw, ...)."""

    @abstractmethod
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        """The log-likelihood (draw, unit) of the units at these positions.

        `draws` holds the variables of `label`, with the chains laid end to end.
        """
