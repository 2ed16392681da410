"""Profile-likelihood intervals for the log odds (Critchley, Ford and Rijal 1988).

Maximising log likelihood + t log odds is fitting with x added to the first class with weight t
and taken from the second, so the maximum G(t) has a closed form. With G(0) = 0, the log odds at
that fit are G'(t), and its log likelihood falls short of the greatest by t G'(t) - G(t).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from zoo.common.types import Array
from zoo.families.discriminant.intervals.pair import Pair, roots

_HALVINGS = 30


def likelihood_bounds(
    tilted: Callable[[Array], tuple[Array, Array]], limits: Array, level: float
) -> Array:
    """Find both ends by bisection, given t -> (G, G') and the limits of t, all (2, *batch)."""
    allowed = ndtri((1 + level) / 2) ** 2 / 2
    t, step = limits / 2, limits / 4
    for _ in range(_HALVINGS):
        value, slope = tilted(t)
        t, step = np.where(t * slope - value < allowed, t + step, t - step), step / 2
    # Equal to G' at the root, but stationary there, and still right when x is at a class's mean
    # and the limit of t comes before any root.
    return (tilted(t)[0] + allowed) / t


def profile(pair: Pair, level: float) -> Array:
    """Compute the profile-likelihood interval for the log odds, (2, *batch).

    Other classes pooled into a matrix count through its Wishart likelihood alone.
    """
    above, below = roots(pair)
    if pair.d12 is None:
        above, below = np.maximum(above, 1 / (pair.df2 + 1)), np.maximum(below, 1 / (pair.df1 + 1))
        tilted = partial(_separate, pair)
    else:
        tilted = partial(_common, pair, above, below)
    limits = np.stack([np.broadcast_to(1 / root, pair.shape) for root in (-below, above)])
    return likelihood_bounds(tilted, limits, level)


def _common(pair: Pair, above: Array, below: Array, t: Array) -> tuple[Array, Array]:
    means = (1 + t / pair.n1) * (1 - t / pair.n2)
    value = np.log(means / ((1 - t * above) * (1 + t * below)))
    slope = above / (1 - t * above) - below / (1 + t * below)
    slope += 1 / (pair.n1 + t) - 1 / (pair.n2 - t)
    half = (pair.df1 + 2) / 2
    return half * value, half * slope


def _separate(pair: Pair, t: Array) -> tuple[Array, Array]:
    first, first_slope = _one_class(pair.p, *pair.classes[0], t)
    second, second_slope = _one_class(pair.p, *pair.classes[1], -t)
    return first + second, first_slope - second_slope


def _one_class(
    p: int, n: Array, df: Array, d: Array, log_det: Array, t: Array
) -> tuple[Array, Array]:
    count = df + 1
    stretch = 1 + d * n * t / (n + t)
    fitted = log_det - p * np.log(count)
    change = np.log(stretch) - p * np.log1p(t / count)
    distance = (count + t) * d * (n / (n + t)) ** 2 / stretch
    return -((count + t) * change + t * (fitted + p)) / 2, -(fitted + change + distance) / 2
