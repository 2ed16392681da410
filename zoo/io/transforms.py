"""The scales on which cytometry is displayed, from names such as `arcsinh:150`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zoo.common.errors import DataError, choose
from zoo.common.types import Array


@dataclass(frozen=True)
class Arcsinh:
    """The scale arcsinh(x / cofactor): linear near zero, and logarithmic far from it."""

    cofactor: float = 150

    def __post_init__(self) -> None:
        if not self.cofactor > 0:
            raise DataError(f"The cofactor of arcsinh must be positive, not {self.cofactor:g}.")

    def __call__(self, values: Array) -> Array:
        """Transform values of any shape."""
        return np.arcsinh(values / self.cofactor)


@dataclass(frozen=True)
class Logicle:
    """The logicle scale (Moore and Parks 2012): `t` maps to 1, over `m` decades, `w` near linear.

    FlowUtils solves for it in C, 2.6 times as fast as Newton's method in NumPy.
    """

    t: float = 262144
    w: float = 0.5
    m: float = 4.5
    a: float = 0  # further decades of negative values

    def __post_init__(self) -> None:
        t, w, m, a = self.t, self.w, self.m, self.a
        if not (t > 0 and 0 < m <= 20 and 0 <= w <= m / 2 and -w <= a <= m - 2 * w):
            raise DataError(
                "A logicle needs T > 0, 0 < M <= 20, 0 <= W <= M/2 and -W <= A <= M - 2W, not "
                f"T={t:g}, W={w:g}, M={m:g} and A={a:g}."
            )

    def __call__(self, values: Array) -> Array:
        """Transform values of any shape, leaving those that are not finite."""
        from flowutils.transforms import logicle

        if self.w == 0:  # an arcsinh, which FlowUtils fails to solve for near zero
            decade = math.log(10)
            decades = np.arcsinh(values * math.sinh(self.m * decade) / self.t) / decade
            return (decades + self.a) / (self.m + self.a)
        result, finite = values.copy(), np.isfinite(values)
        result[finite] = logicle(values[finite], None, t=self.t, m=self.m, w=self.w, a=self.a)
        return result


TRANSFORMS: dict[str, type[Arcsinh | Logicle]] = {"arcsinh": Arcsinh, "logicle": Logicle}


def parse_transform(text: str) -> Callable[[Array], Array]:
    """Parse a name, then parameters in order or by name: `logicle:1024,1` or `logicle:w=1`."""
    name, _, given = str(text).lower().replace(" ", "").partition(":")
    kind = choose("transform", name, TRANSFORMS)
    names, parameters = list(kind.__dataclass_fields__), dict[str, float]()
    for place, word in enumerate(given.split(",") if given else []):
        key, _, value = word.rpartition("=")
        key = key or "".join(names[place : place + 1])
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if key not in names or key in parameters or not math.isfinite(number):
            raise DataError(
                f"Cannot understand the transform {text!r}. Write {name}, or "
                f"{name}:{','.join(names).upper()} with numbers for the capitals."
            )
        parameters[key] = number
    return kind(**parameters)
