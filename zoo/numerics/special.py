"""Special functions for kernels, which cannot call SciPy's."""

import math

from zoo.numerics.compiling import kernel


@kernel
def digamma(x: float) -> float:
    """For x > 0, by recurrence and the asymptotic series (Abramowitz and Stegun 1964, 6.3.18)."""
    shift = 0.0
    while 0 < x < 12:
        shift -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return shift + math.log(x) - 0.5 / x - series
