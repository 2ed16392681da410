"""Quantiles of the Pearson curve that has four given cumulants (Elderton and Johnson 1969).

Standardised quantiles vary smoothly across the types, so the usual shapes are interpolated in a
small table, made once for each probability. Other shapes are solved one by one.
"""

from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from zoo.common.chunks import slices
from zoo.common.types import Array

# The table's axes. Weight is (kurtosis - 1.5 skewness^2) / (kurtosis + 6): zero for a gamma.
_SKEWNESS = np.linspace(-3.0, 3.0, 49)
_WEIGHT = np.linspace(-0.16, 0.68, 22)
# How far a shape is moved off a boundary between types, where the parameters are infinite.
_NUDGE = 1e-6
_BLOCK = 256


def quantiles(cumulants: Array, probabilities: tuple[float, ...]) -> Array:
    """Compute Pearson quantiles (len(probabilities), *batch) from cumulants (4, *batch).

    A kurtosis too low for any distribution is raised to the least possible. With no variance,
    every quantile is the mean.
    """
    mean, variance, third, fourth = np.reshape(cumulants, (4, -1))
    with np.errstate(all="ignore"):
        sd = np.sqrt(variance)
        skewness = np.where(sd == 0, 0, third / variance / sd)
        kurtosis = np.where(sd == 0, 0, fourth / variance / variance)
        kurtosis = np.maximum(kurtosis, skewness**2 - 2 + _NUDGE)
        weight = (kurtosis - 1.5 * skewness**2) / (kurtosis + 6)
        row, row_weights, in_rows = _stencil(skewness, _SKEWNESS)
        column, column_weights, in_columns = _stencil(weight, _WEIGHT)
        corner = row * _WEIGHT.size + column
        outside = ~(in_rows & in_columns) & np.isfinite(kurtosis)
        found = np.zeros((len(probabilities), mean.size))
        for standard, probability in zip(found, probabilities, strict=True):
            table = _table(probability)
            for i, across in enumerate(row_weights):
                line = table[i * _WEIGHT.size :]
                standard += across * sum(w * line[j:][corner] for j, w in enumerate(column_weights))
            if outside.any():
                standard[outside] = _solve(skewness[outside], kurtosis[outside], probability)
        return (mean + sd * found).reshape(len(probabilities), *np.shape(cumulants)[1:])


def _stencil(value: Array, axis: Array) -> tuple[Array, list[Array], Array]:
    """Find the first of four nodes around each value, their cubic weights, and if they exist."""
    position = (value - axis[0]) / (axis[1] - axis[0])
    inside = (position >= 1) & (position < axis.size - 2)
    node = np.where(inside, position, 1).astype(np.intp)
    t = position - node
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return node - 1, [inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)], inside


@lru_cache(maxsize=64)
def _table(probability: float) -> Array:
    skewness, weight = (a.ravel() for a in np.meshgrid(_SKEWNESS, _WEIGHT, indexing="ij"))
    return _solve(skewness, (1.5 * skewness**2 + 6 * weight) / (1 - weight), probability)


def _solve(skewness: Array, kurtosis: Array, probability: float) -> Array:
    """Standardised quantiles, given the excess kurtosis. Every type is a limit of I, IV or VI."""
    s = np.abs(skewness)
    chance = np.where(skewness < 0, 1 - probability, probability)
    gap = 3 * s**2 - 2 * kurtosis
    r = 6 * (kurtosis + 2 - s**2) / np.where(np.abs(gap) < _NUDGE, _NUDGE, gap)
    discriminant = ((r + 2) * s) ** 2 + 16 * (r + 1)
    discriminant = np.where(np.abs(discriminant) < _NUDGE, _NUDGE, discriminant)
    root = np.sqrt(np.abs(discriminant))
    found = np.empty_like(s)
    for solver, chosen in (
        (_type_one, r > 0),
        (_type_six, (r <= 0) & (discriminant > 0)),
        (_type_four, discriminant < 0),
    ):
        cases = np.flatnonzero(chosen)
        for run in slices(cases.size, _BLOCK):
            at = cases[run]
            found[at] = solver(s[at], np.abs(r[at]), root[at], chance[at])
    return np.where(skewness < 0, -found, found)


def _type_one(s: Array, r: Array, root: Array, chance: Array) -> Array:
    """Solve type I: a beta distribution, whose shapes sum to r."""
    a = r / 2 * (1 - (r + 2) * s / root)
    return (betaincinv(a, r - a, chance) - a / r) * root / 2


def _type_six(s: Array, r: Array, root: Array, chance: Array) -> Array:
    """Solve type VI: the odds of a beta variable, whose second shape is r + 1."""
    a = r / 2 * ((r - 2) * s / root - 1)
    beta = betaincinv(a, r + 1, chance)
    return (beta / (1 - beta) - a / r) * root / 2


def _type_four(s: Array, r: Array, root: Array, chance: Array) -> Array:
    """Solve type IV, which has no closed form, by quadrature in u = asinh(2x)."""
    u, step = np.linspace(-6.5, 6.5, 401, retstep=True)
    s, r, root = s[:, None], r[:, None], root[:, None]
    y = (2 * np.sinh(u) + (r - 2) * s) / root
    log_density = r * (r - 2) * s / root * np.arctan(y) - (r / 2 + 1) * np.log1p(y * y)
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * np.cosh(u)
    # The trapezoid rule with Euler and Maclaurin's end correction.
    area = density.cumsum(axis=1) - density / 2 - np.gradient(density, axis=1) / 12
    target = chance * area[:, -1]
    cell = np.clip((area < target[:, None]).sum(axis=1) - 1, 0, u.size - 2)
    case = np.arange(cell.size)
    left, right = density[case, cell], density[case, cell + 1]
    share = (target - area[case, cell]) / (area[case, cell + 1] - area[case, cell])
    # Within a cell the density is taken as linear.
    part = share * (left + right) / (left + np.sqrt(left**2 + share * (right**2 - left**2)))
    return np.sinh(u[cell] + step * part) / 2
