"""Which events are called outliers (Lo 2009, 3.2.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtri

from zoo.common.errors import DataError, require_fraction
from zoo.common.types import Array


@dataclass(frozen=True)
class OutlierRule:
    """An outlier is beyond a quantile (or has weight below u), or has membership below z."""

    quantile: float
    u: float | None
    z: float

    def require_valid(self, normal: bool) -> None:
        """Refuse thresholds that are out of range, and `u` for normal components."""
        require_fraction("The outlier quantile", self.quantile)
        if self.z != 0:
            require_fraction("The outlier rule's z", self.z)
        if self.u is not None:
            require_fraction("The outlier rule's u", self.u)
            if normal:
                raise DataError("Normal components weigh every event alike: use a quantile, not u.")

    def boundary(self, nu: Array, p: int) -> Array:
        """Compute the squared Mahalanobis distance (k,) beyond which an event is an outlier."""
        if self.u is not None:
            return np.maximum((nu + p) / self.u - nu, 0)  # eq. 3.10
        if np.isinf(nu).all():
            return np.full(nu.shape, chdtri(p, 1 - self.quantile))
        return p * fdtri(p, nu, self.quantile)  # eq. 3.21

    def __str__(self) -> str:
        far = f"outside the {100 * self.quantile:g}% region of their cluster"
        far = far if self.u is None else f"with weight u below {self.u:g}"
        return far + (f", or with membership below {self.z:g}" if self.z else "")
