"""The working scale, on which one set of tolerances and priors suits any units."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zoo.common.types import Array
from zoo.families.mixture.likelihood import boxcox
from zoo.families.mixture.likelihood.components import Components, Events


@dataclass(frozen=True, eq=False)
class Scaling:
    """Working values are (x - origin) / unit, channel by channel.

    Under Box-Cox the origin stays at 0 and the unit is a typical magnitude. That is the same
    model, since a change of unit only shifts and stretches the transformed values, and it keeps
    lambda nearly independent of the other parameters.
    """

    origin: Array
    unit: Array
    zero: Array  # what an exact zero is taken to be
    transformed: bool

    @classmethod
    def of(cls, rows: Array, transformed: bool) -> Self:
        """Choose the origin and unit of each channel of `rows` (n, p)."""
        nothing = np.zeros(rows.shape[1])
        if not transformed:
            return cls(np.median(rows, axis=0), robust_sd(rows), nothing, False)
        magnitudes = (np.abs(channel[channel != 0]) for channel in rows.T)
        typical, least = np.array([(np.median(size), size.min()) for size in magnitudes]).T
        return cls(nothing, typical, least / 2, True)

    @property
    def log_jacobian(self) -> float:
        """The log Jacobian, which takes a log density from the working scale to the data's."""
        return -float(np.log(self.unit).sum())

    def without_zeros(self, rows: Array) -> Array:
        """Replace the exact zeros in `rows` (n, p), where the Box-Cox density is not finite."""
        return np.where(rows == 0, self.zero, rows)

    def to_working(self, rows: Array) -> Array:
        """Put `rows` (n, p) on the working scale."""
        working = self.without_zeros(rows)
        working -= self.origin
        working /= self.unit
        return working

    def events(self, rows: Array) -> Events:
        """Put `rows` (n, p) on the working scale, arranged for the kernel."""
        return Events.of(self.to_working(rows), self.transformed)

    def transform(self, rows: Array, lam: Array | float) -> Array:
        """Take `rows` (n, p) to the scale on which a component is elliptical."""
        working = self.to_working(rows)
        return boxcox.forward(working, lam) if self.transformed else working

    def restore(self, y: Array, lam: Array | float) -> Array:
        """Invert `transform`, for y (..., p)."""
        return self.origin + self.unit * (boxcox.inverse(y, lam) if self.transformed else y)

    def centres(self, at: Components) -> Array:
        """Convert the components' locations (..., k, p) to the data's units."""
        return self.restore(at.location, at.lam[..., None])

    def unscaled(self, at: Components) -> tuple[Array, Array]:
        """Compute mu (..., k, p) and Sigma (..., k, p, p) for the transformed data as given.

        These are the parameters of Lo (2009).
        """
        lam = at.lam[..., None]
        stretch = self.unit**lam
        shift = boxcox.forward(self.unit, lam) if self.transformed else self.origin
        return shift + stretch * at.location, at.scale * stretch[..., None] * stretch[..., None, :]

    def channels(self, which: list[int]) -> "Scaling":
        """Keep some of the channels."""
        return Scaling(self.origin[which], self.unit[which], self.zero[which], self.transformed)


def robust_sd(rows: Array) -> Array:
    """Estimate each channel's standard deviation (p,) from the central 90% of `rows` (n, p)."""
    low, high = np.array([np.quantile(channel, [0.05, 0.95]) for channel in rows.T]).T
    return np.where(high > low, (high - low) / 3.29, [channel.std() for channel in rows.T])
