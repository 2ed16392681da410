"""The sampling variance of the unbiased log odds, and the intervals that plug estimates into it."""

import numpy as np
from scipy.special import ndtri

from zoo.common.types import Array
from zoo.families.discriminant.intervals.pair import (
    Pair,
    half_polygammas,
    positive,
    unbiased,
    unbiased_distance,
)


def common_variance(pair: Pair, log_odds: Array, atypicality: Array, separation: Array) -> Array:
    """Compute the exact variance for a common covariance and df > p + 3 (Critchley and Ford 1985).

    `atypicality` is the mean of the true squared distances from x to the classes, and
    `separation` the true squared distance between them. Only the sizes in `pair` are used.
    """
    square, centre, rest = _parabola(pair, atypicality, separation)
    return square * (log_odds - centre) ** 2 + rest


def log_density_variance(p: int, n: Array, df: Array, distance: Array) -> Array:
    """Compute the exact variance of a class's unbiased log density, at a true squared distance.

    The sample's distance is a noncentral chi-square over a chi-square on df - p + 1 degrees of
    freedom, and the latter is one of the independent factors of the determinant.
    """
    mean, spread = distance + p / n, (4 * distance + 2 * p / n) / n
    own = (2 * mean**2 + (df - p - 1) * spread) / positive(df - p - 3)
    return (own - 4 * mean / positive(df - p - 1) + half_polygammas(1, p, df)) / 4


def plug_in(pair: Pair, level: float) -> Array:
    """Compute the Wald interval (2, *batch) about the unbiased estimate of the log odds."""
    estimate = unbiased(pair)
    if pair.d12 is None:
        first, second = (
            log_density_variance(pair.p, n, df, unbiased_distance(pair.p, n, df, d))
            for n, df, d, _ in pair.classes
        )
        variance = first + second
    else:
        variance = common_variance(pair, estimate, *_nuisance(pair))
    reach = ndtri((1 + level) / 2) * np.sqrt(positive(variance))
    return np.stack([estimate - reach, estimate + reach])


def partial_plug_in(pair: Pair, level: float) -> Array:
    """Find the log odds within z of their own standard errors of the estimate, (2, *batch).

    If the variance grows too fast with the log odds, that set is unbounded on both sides.
    """
    z2 = ndtri((1 + level) / 2) ** 2
    square, centre, rest = _parabola(pair, *_nuisance(pair))
    offset, leading = unbiased(pair) - centre, 1 - z2 * square
    reach = np.sqrt(positive(z2 * (square * offset**2 + leading * rest)))
    return np.stack(
        [
            np.where(leading <= 0, side * np.inf, centre + (offset + side * reach) / leading)
            for side in (-1, 1)
        ]
    )


def _nuisance(pair: Pair) -> tuple[Array, Array]:
    """Unbiased estimates of the atypicality and the separation."""
    assert pair.d12 is not None
    first, second = (unbiased_distance(pair.p, n, df, d) for n, df, d, _ in pair.classes)
    return (first + second) / 2, first + second - 2 * (pair.df1 - pair.p - 1) * pair.d12


def _parabola(pair: Pair, atypicality: Array, separation: Array) -> tuple[Array, Array, Array]:
    """Write the variance as square (log odds - centre)^2 + rest, and return those three."""
    p, df, b1, b2 = pair.p, pair.df1, 1 / pair.n1, 1 / pair.n2
    m = df - p
    divisor = m * positive(m - 3)
    rest = atypicality * ((df - 1) * (b1 + b2) + separation) - separation**2 / 4
    rest = rest + (df - 1) * (2 * p * (b1**2 + b2**2) - (df + 1) * (b1 - b2) ** 2) / 4
    return (m + 1) / divisor, (df - 1) * (b1 - b2) / 2, (m - 1) * rest / divisor
