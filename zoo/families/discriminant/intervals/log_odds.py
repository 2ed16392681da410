"""The log odds of one class over another, case by case, without the class priors.

`event` and `other` give each case's two classes.
"""

from collections.abc import Callable

import numpy as np

from zoo.common.chunks import slices
from zoo.common.types import Array
from zoo.families.discriminant.intervals.pair import Pair
from zoo.families.discriminant.intervals.pearson import quantiles
from zoo.families.discriminant.normal.rule import Draws, NormalRule

CASES_AT_ONCE = 1000


def from_pairs(
    rule: NormalRule, distances: Array, event: Array, other: Array, measure: Callable[[Pair], Array]
) -> Array:
    """(..., n): a function of Hirst's distances, for classes that share a matrix or do not."""
    rows, shared = np.arange(len(distances)), rule.pool[event] == rule.pool[other]
    between = rule.distances(rule.means) if shared.any() else None
    parts = []
    for chosen in [rows[~shared], rows[shared]]:
        if len(chosen):
            one, two = event[chosen], other[chosen]
            d1, d2 = distances[chosen, one], distances[chosen, two]
            pair = Pair(
                p=rule.p,
                n1=rule.counts[one],
                n2=rule.counts[two],
                df1=rule.df[rule.pool[one]],
                df2=rule.df[rule.pool[two]],
                d1=d1,
                d2=d2,
                log_det1=rule.log_determinants[one],
                log_det2=rule.log_determinants[two],
                d12=(d1 + d2 - between[one, two]) / 2
                if between is not None and shared[chosen[0]]
                else None,
            )
            parts.append(measure(pair))
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.argsort(shared, kind="stable"))]


def from_draws(
    normals: Draws, x: Array, event: Array, other: Array, measure: Callable[[Array], Array]
) -> Array:
    """(..., n): a function of each case's draws, which it takes as an array (cases, draws)."""
    summaries = []
    for rows in slices(len(x), CASES_AT_ONCE):
        odds = np.zeros((len(x[rows]), len(normals)))
        for c in np.union1d(event[rows], other[rows]):
            sign = (event[rows] == c).astype(int) - (other[rows] == c)
            odds[sign != 0] += sign[sign != 0, None] * normals.log_densities(x[rows][sign != 0], c)
        summaries.append(measure(odds))
    return np.concatenate(summaries, axis=-1)


def central(odds: Array, level: float, by_moments: bool) -> Array:
    """(2, n): the central interval of draws (n, draws), or of a Pearson curve through them."""
    tails = (1 - level) / 2, (1 + level) / 2
    if not by_moments:
        return np.quantile(odds, tails, axis=1)
    mean = odds.mean(axis=1)
    second, third, fourth = (((odds - mean[:, None]) ** r).mean(axis=1) for r in (2, 3, 4))
    return quantiles(np.array([mean, second, third, fourth - 3 * second**2]), tails)
