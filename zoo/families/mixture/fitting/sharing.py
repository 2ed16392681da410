"""How lambda and nu are treated: fixed, shared by the components, or one for each."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from zoo.common.types import Array

LAMBDA_RANGE = (-5.0, 5.0)
SIGNED_LAMBDA_RANGE = (0.01, 5.0)  # negative values have no transform at or below 0
NU_RANGE = (1.0, 200.0)


@dataclass(frozen=True)
class Sharing:
    """One parameter of the k components. `value` is where it is fixed, or where it starts."""

    mode: Literal["fixed", "shared", "each"]
    value: Any  # a number; under a template, one for each component
    bounds: tuple[float, float]

    @classmethod
    def of(cls, option: Any, start: float, bounds: tuple[float, float]) -> Self:
        """Read a model's `nu` or `boxcox`."""
        if option in ("shared", "each"):
            return cls(option, start, bounds)
        return cls("fixed", 1.0 if option == "none" else float(option), bounds)

    @property
    def free(self) -> bool:
        """Whether the parameter is estimated."""
        return self.mode != "fixed"

    def size(self, k: int) -> int:
        """Count the free values among k components."""
        return {"fixed": 0, "shared": 1, "each": k}[self.mode]

    def expand(self, free: Array, k: int) -> Array:
        """Expand the free values (..., size) to one for each component: (..., k)."""
        return np.broadcast_to(free if self.free else self.value, (*free.shape[:-1], k))

    def reduce(self, values: Array) -> Array:
        """Reduce a value for each component (..., k) to the free values: (..., size)."""
        return values[..., : self.size(values.shape[-1])]

    def pool(self, derivatives: Array) -> Array:
        """Sum derivatives in each component's value (k,) to those in the free values: (size,)."""
        return derivatives.sum(keepdims=True) if self.mode == "shared" else self.reduce(derivatives)

    def on_boundary(self, values: Array) -> bool:
        """Tell whether any of the estimates (k,) is at an end of its range."""
        return self.free and bool(np.isclose(values[:, None], self.bounds, rtol=1e-6).any())
