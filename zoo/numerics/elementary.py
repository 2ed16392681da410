"""exp and log as polynomials, to full precision.

A loop that calls the C library's versions handles one number at a time; these vectorise.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from zoo.numerics.compiling import vector_kernel

_LOG_2 = math.log(2)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(n) for n in reversed(range(14)))
_ATANH_SERIES = tuple(2 / n for n in reversed(range(1, 21, 2)))


def _to_bits(context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _, b, __, args: b.bitcast(args[0], ir.IntType(64))


def _to_float(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _, b, __, args: b.bitcast(args[0], ir.DoubleType())


_bits, _float = intrinsic(_to_bits), intrinsic(_to_float)


@vector_kernel
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate an even number of coefficients, the highest first, as two parallel chains."""
    odd = even = 0.0
    square = x * x
    for n in range(0, len(coefficients), 2):
        odd = odd * square + coefficients[n]
        even = even * square + coefficients[n + 1]
    return odd * x + even


@vector_kernel
def exp(x: float) -> float:
    """exp(x), with x held within +-300 so that products of results stay normal numbers."""
    x = min(max(x, -300.0), 300.0)
    power = np.floor(x * (1 / _LOG_2) + 0.5)
    return polynomial(_EXP_SERIES, x - power * _LOG_2) * _float((np.int32(power) + 1023) << 52)


@vector_kernel
def log(x: float) -> float:
    """log(x) for a positive, normal x."""
    power = (_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _float(_bits(x) - (power << 52))
    s = (mantissa - 1) / (mantissa + 1)
    return s * polynomial(_ATANH_SERIES, s * s) + np.int32(power) * _LOG_2
