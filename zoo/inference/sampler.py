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

    Parameters
    ----------
    kernel : callable
        From a position and the inputs to the log density and its gradient.
    inputs : tuple
        The data and the priors' numbers.
    constant : float
        What the kernel leaves out of the log density.
    constrain : callable
        From positions (..., coordinate) to the free variables by name.
    start : ndarray of shape (coordinate,)
        The fast estimate.
    declared : callable, optional
        For a family that samples in other coordinates: from a position to PyMC's, and the log
        Jacobian.
    """

    kernel: Callable[..., tuple[float, Array]]
    inputs: tuple[Any, ...]
    constant: float
    constrain: Callable[[Array], dict[str, Array]]
    start: Array
    declared: Callable[[Array], tuple[Array, float]] | None = None

    def evaluate(self, position: Array) -> tuple[float, Array]:
        """Evaluate the log density at one position.

        Parameters
        ----------
        position : ndarray of shape (coordinate,)
            Unconstrained.

        Returns
        -------
        value : float
            With the constant.
        gradient : ndarray of shape (coordinate,)
            Of the value.
        """
        value, gradient = self.kernel(position, *self.inputs)
        return value + self.constant, gradient

    def values(self, positions: Array) -> Array:
        """Evaluate the log density at many positions.

        Parameters
        ----------
        positions : ndarray of shape (draw, coordinate)
            Unconstrained.

        Returns
        -------
        ndarray of shape (draw,)
            With the constant.
        """
        return np.array([self.evaluate(one)[0] for one in np.ascontiguousarray(positions)])

    def covariance_root(self, at: Array, widest: float = 1, step: float = 1e-6) -> Array:
        """Compute a square root of the inverse curvature, by differences of the gradient.

        Parameters
        ----------
        at : ndarray of shape (coordinate,)
            A position near the mode.
        widest : float, default 1
            The largest standard deviation in any direction.
        step : float, default 1e-6
            Of the differences.

        Returns
        -------
        ndarray of shape (coordinate, coordinate)
            Its columns are the principal axes, scaled.
        """
        gradient = self.evaluate(at)[1]
        moves = at + step * np.eye(len(at))
        hessian = np.array([self.evaluate(moved)[1] - gradient for moved in moves]) / step
        if not np.isfinite(hessian).all():
            raise DataError("The posterior has no density at the fast estimate. Check the priors.")
        curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        return axes / np.sqrt(np.maximum(np.abs(curvatures), widest**-2))


@dataclass(frozen=True)
class Sampler[F: Fit[Any, Any, Any]](ABC):
    """Base class of what a family supplies for its posterior to be sampled.

    `start`, `label` and `pointwise` are required. `exact`, `gibbs` and `density` are faster routes
    to the same posterior; without them, PyMC compiles the declaration.

    Parameters
    ----------
    fit : Fit
        The fast estimate to start from.
    """

    tune: ClassVar[int] = 1000
    jitter: ClassVar[float] = 0.5  # between chains' starts, where the posterior is not whitened
    max_units: ClassVar[int] = 10_000  # the pointwise log-likelihood is of at most so many

    fit: F

    @property
    def draws(self) -> int:
        """The default number of draws in each chain."""
        return 1000

    @property
    def target_accept(self) -> float:
        """NUTS's default acceptance rate."""
        return 0.9

    def declare(self) -> pm.Model:
        """Declare the model on the fit's data.

        Returns
        -------
        pymc.Model
            The one that is sampled.
        """
        return self.fit.model.declare(self.fit.data)

    def density(self) -> Density | None:
        """Offer a compiled kernel with the declaration's density.

        Returns
        -------
        Density or None
            None if there is none for these options and priors.
        """
        return None

    def exact(self, size: int, rng: np.random.Generator) -> dict[str, Array] | None:
        """Draw independently from a conjugate posterior.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        dict of str to ndarray, or None
            The free variables (draw, ...); None if the posterior is not conjugate.
        """
        return None

    def gibbs(
        self, shape: tuple[int, int], tune: int | None, rng: np.random.Generator
    ) -> dict[str, Array] | None:
        """Run the family's own Gibbs sampler, whose chains are then diagnosed as NUTS's are.

        Parameters
        ----------
        shape : tuple of int
            The numbers of chains and of draws in each.
        tune : int or None
            The sweeps to discard, if the user chose them.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        dict of str to ndarray, or None
            The free variables, with the chains laid end to end; None if there is no such sampler.
        """
        return None

    def for_pointwise(self, free: dict[str, Array]) -> dict[str, Array]:
        """Compute what `pointwise` needs from the free variables.

        Parameters
        ----------
        free : dict of str to ndarray
            Each (draw, ...).

        Returns
        -------
        dict of str to ndarray
            By default, all the variables of `label`.
        """
        labelled = self.label({name: values[None] for name, values in free.items()})
        return {str(name): values.to_numpy()[0] for name, values in labelled.items()}

    def has_standard_priors(self) -> bool:
        """Tell whether the priors are the default distributions, whatever their numbers.

        Returns
        -------
        bool
            If not, `exact` and `density` seldom apply.
        """
        model, data = self.fit.model, self.fit.data
        defaults = model.default_priors(data)
        return all(prior.is_like(defaults[name]) for name, prior in model.priors.items())

    def log_likelihood(self, draws: dict[str, Array], summed: Array) -> Array:
        """Compute the log-likelihood of all the data.

        Parameters
        ----------
        draws : dict of str to ndarray
            The variables of `label`, with the chains laid end to end.
        summed : ndarray of shape (draw,)
            `pointwise`, summed over the units, which as a rule is the answer.

        Returns
        -------
        ndarray of shape (draw,)
            For power scaling.
        """
        return summed

    def held_out(self, draws: dict[str, Array], whole: Posterior[Any], units: Array) -> Array:
        """Compute `pointwise` for units that this fit did not see.

        Parameters
        ----------
        draws : dict of str to ndarray
            The variables of `label`, with the chains laid end to end.
        whole : Posterior
            Of all the data.
        units : ndarray of int
            Positions among the units of `whole`.

        Returns
        -------
        ndarray of shape (draw, unit)
            The log-likelihood.
        """
        return replace(self, fit=self.fit.with_fields(data=whole.fit.data)).pointwise(draws, units)

    def by_class(self, draws: dict[str, Array], data: Any, units: Array, shares: Array) -> Array:
        """Compute a classifier's log-likelihood, were each case of each class.

        Parameters
        ----------
        draws : dict of str to ndarray
            The variables of `label`, with the chains laid end to end.
        data : Data
            That of the cases.
        units : ndarray of int
            Positions among the data's units.
        shares : ndarray
            Of the classes. They are multiplied in where the likelihood takes the class as given.

        Returns
        -------
        ndarray of shape (draw, unit, class)
            The joint log density.
        """
        raise NotImplementedError

    def by_unit(self, observed: xr.Dataset) -> xr.DataArray:
        """Arrange the declaration's observed variables, or draws of them, for ArviZ.

        Parameters
        ----------
        observed : xarray.Dataset
            With the declaration's dims, after `chain` and `draw` if they are draws.

        Returns
        -------
        xarray.DataArray
            With a dim for the data's units, named as `Data.unit`. By default, the first variable
            that has one.
        """
        return next(values for values in observed.values() if self.fit.data.unit in values.dims)

    @abstractmethod
    def start(self) -> dict[str, Array]:
        """Express the fast estimate in the declaration's terms.

        Returns
        -------
        dict of str to ndarray
            A value of each free variable, inside its support.
        """

    @abstractmethod
    def label(self, draws: dict[str, Array]) -> xr.Dataset:
        """Make the posterior group, with its dimensions and derived variables.

        Parameters
        ----------
        draws : dict of str to ndarray
            The free variables, each (chain, draw, ...).

        Returns
        -------
        xarray.Dataset
            It becomes `idata["posterior"]`.
        """

    @abstractmethod
    def pointwise(self, draws: dict[str, Array], units: Array) -> Array:
        """Compute the pointwise log-likelihood.

        Parameters
        ----------
        draws : dict of str to ndarray
            The variables of `label`, with the chains laid end to end.
        units : ndarray of int
            Positions among the data's units.

        Returns
        -------
        ndarray of shape (draw, unit)
            On the scale of the data as given.
        """
