"""Davis's (1987) interval for the log odds under a common covariance.

Let Q be the 2 x 2 matrix of products (x - mean_i)' S^-1 (x - mean_j), times nu = df - p - 1. It
estimates the true products G with bias p B, where B = diag(1/n1, 1/n2), and the log odds are
tr ZG with Z = diag(-1/2, 1/2). The entries of G are linear in Davis's three parameters, so the
expansion of Peers and Iqbal (1985) is the same in either. For any Z, with P = ZG and R = ZB, the
leading terms of the cumulants of tr ZQ are the traces of

    second    2 PP/nu + 4 PR
    third     16 PPP/nu^2 + 48 PPR/nu + 24 PRR
    fourth    240 PPPP/nu^3 + 960 PPPR/nu^2 + (576 PPRR + 384 PRPR)/nu + 192 PRRR

and joint cumulants follow by varying Z.
"""

from functools import reduce

import numpy as np
from scipy.special import ndtri

from zoo.common.types import Array
from zoo.families.discriminant.intervals.pair import Pair, positive
from zoo.families.discriminant.intervals.plug_in import common_variance

_Z = np.diag([-0.5, 0.5])


def davis(pair: Pair, level: float) -> Array:
    """Compute Davis's interval (2, *batch), whose tail rates err by terms of order n^(-3/2)."""
    assert pair.d12 is not None
    nu = np.broadcast_to(positive(pair.df1 - pair.p - 1), pair.shape)
    q1, q2, q12 = nu * pair.d1, nu * pair.d2, nu * pair.d12
    estimate = (q2 - q1) / 2
    # The expansion has no term for the variance's own correction, so g1 needs the exact variance.
    variance = common_variance(pair, estimate, (q1 + q2) / 2, q1 + q2 - 2 * q12)
    z = np.multiply.outer([1, -1], np.full(pair.shape, ndtri((1 + level) / 2)))
    g, b = _symmetric(q1, q2, q12), _symmetric(1 / pair.n1, 1 / pair.n2, np.zeros(pair.shape))
    ends = estimate - z * np.sqrt(variance) - _corrections(g, b, nu, pair.p, z)
    return np.where(ends[0] <= ends[1], ends, np.nan)


def leading_cumulants(g: Array, b: Array, nu: Array) -> tuple[Array, Array, Array]:
    """Compute cumulants 2 to 4 of tr ZQ to leading order; G and B are (..., 2, 2)."""
    p, r = _Z @ g, _Z @ b
    return (
        2 * _tr(p, p) / nu + 4 * _tr(p, r),
        16 * _tr(p, p, p) / nu**2 + 48 * _tr(p, p, r) / nu + 24 * _tr(p, r, r),
        240 * _tr(p, p, p, p) / nu**3
        + 960 * _tr(p, p, p, r) / nu**2
        + (576 * _tr(p, p, r, r) + 384 * _tr(p, r, p, r)) / nu
        + 192 * _tr(p, r, r, r),
    )


def _corrections(g: Array, b: Array, nu: Array, dimension: int, z: Array) -> Array:
    """Compute Peers and Iqbal's g2 + g3, which follow g1 = z sd (Hirst 1988, section 2.3.4)."""
    p, r, per_nu = _Z @ g, _Z @ b, 1 / nu[..., None, None]
    v, third, fourth = leading_cumulants(g, b, nu)
    sd = np.sqrt(v)

    # Q drifts with the estimate, by their covariance. A name ending in 1 or 2 is a first or second
    # derivative in that direction.
    drift = 2 * (g @ p * per_nu + g @ r + b @ p)
    p1 = _Z @ drift
    drift1 = 2 * ((drift @ p + g @ p1) * per_nu + drift @ r + b @ p1)
    gradient = 4 * (p * per_nu + r) @ _Z  # of v with respect to G
    v1, v2 = _tr(gradient, drift), 4 * _tr(p1, p1) / nu
    pp, mixed, rr = p @ p, p @ r + r @ p, r @ r
    third_by_p = 48 * (pp * per_nu + mixed) * per_nu + 24 * rr
    third_by_r = 48 * pp * per_nu + 24 * mixed

    # The estimate of v: the two parts of its bias, its variance, and its third cumulant with the
    # estimated log odds taken twice.
    pv, rv = gradient @ g, gradient @ b
    shift = dimension * _tr(rv)
    bend = 2 * ((_tr(pp) + _tr(p) ** 2) / nu + 2 * (_tr(p, r) + _tr(p) * _tr(r))) / nu
    spread = 2 * _tr(pv, pv) / nu + 4 * _tr(pv, rv)
    joint = (_tr(third_by_p, pv) + _tr(third_by_r, rv)) / 3

    skew = (z**2 - 1) / 6
    varying = (skew * third - z**2 * v1 / 2) / v
    varying1 = (
        skew * _tr(third_by_p, p1) - z**2 * (v2 + _tr(gradient, drift1)) / 2 - varying * v1
    ) / v
    g2 = dimension * _tr(r) + varying
    g3 = (
        z / sd * (spread / (8 * v) - (shift + bend) / 2 - varying1)
        + z**3 * (spread - v1**2 / v) / (8 * sd**3)
        + z * skew * ((third + 0.75 * v1) * v1 / v - 1.5 * (joint + v2)) / sd**3
        + (z**3 - 3 * z) * fourth / (24 * sd**3)
        - (2 * z**3 - 5 * z) * third**2 / (36 * sd**5)
    )
    return g2 + g3


def _symmetric(first: Array, second: Array, cross: Array) -> Array:
    entries = np.stack(np.broadcast_arrays(first, cross, cross, second), axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def _tr(*factors: Array) -> Array:
    product = reduce(np.matmul, factors)
    return product[..., 0, 0] + product[..., 1, 1]
