"""How lambda and nu are treated: fixed, shared by the components, or one for each."""

from dataclasses import dataclass
from typing import Any, Literal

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

    @property
    def free(self) -> bool:
        return self.mode != "fixed"

    def size(self, k: int) -> int:
        return {"fixed": 0, "shared": 1, "each": k}[self.mode]

    def expand(self, free: Array, k: int) -> Array:
        """A value for each component, from the free values."""
        return np.broadcast_to(free if self.free else self.value, (*free.shape[:-1], k))

    def reduce(self, values: Array) -> Array:
        """The free values, from a value for each component."""
        return values[..., : self.size(values.shape[-1])]

    def pool(self, derivatives: Array) -> Array:
        """Derivatives in the free values, from those in each component's."""
        return derivatives.sum(keepdims=True) if self.mode == "shared" else self.reduce(derivatives)

    def on_boundary(self, values: Array) -> bool:
        return self.free and bool(np.isclose(values[:, None], self.bounds, rtol=1e-6).any())
