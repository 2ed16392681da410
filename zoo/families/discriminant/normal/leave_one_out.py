"""Leaving one case out, without refitting (Kirby 1990, 5.6.3)."""

import numpy as np

from zoo.common.types import Array
from zoo.families.discriminant.normal.rule import (
    NormalRule,
    log_determinants_of,
    normal_density,
    squared_distances,
    student_density,
)


def left_out_densities(rule: NormalRule, x: Array, membership: Array, predictive: bool) -> Array:
    """(n, C): each case's log density in each class, under the rule learnt without it.

    The case leaves its class's mean, and takes a matrix of rank one from each scatter that it
    entered. That is exact where each window's matrix is a sum of the classes' own; factors, axes
    and shrinkage are held. NaN marks a case without which there is no rule.
    """
    x, means = x @ rule.axes, rule.means @ rule.axes
    own = membership[:, None] == np.arange(len(means))
    counts, residuals = rule.counts - own, x - means[membership]
    lost = rule.pool[membership, None] == rule.pool
    df, divisor = rule.df[rule.pool] - lost, rule.divisor[rule.pool] - lost
    total = np.zeros(own.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = (rule.counts / (rule.counts - 1))[membership, None]
        weight = stretch * rule.influence.T[membership]
        for window, old in rule.windows():
            overlap = slice(window.start, window.start + old)
            for part, sign in [(window, 1), (overlap, -1)][: 1 + (old > 0)]:
                whiteners = np.linalg.inv(np.linalg.cholesky(rule.scatter[:, part, part]))
                distances = squared_distances(x[:, part], means[:, part], whiteners[rule.pool])
                lengths, cross = _products(
                    rule, whiteners, residuals[:, part], means[:, part], membership
                )
                # Sherman and Morrison; in its own class, the case also moves away from the mean.
                kept = 1 - weight * lengths
                kept[kept < 1e-10] = np.nan
                distances = (distances + weight * cross**2 / kept) * np.where(own, stretch**2, 1)
                size = part.stop - part.start
                log_determinants = log_determinants_of(whiteners)[rule.pool]
                terms = (
                    distances / rule.scale,
                    log_determinants + size * np.log(rule.scale) + np.log(kept),
                )
                if predictive:
                    total += sign * student_density(*terms, df - rule.width + 1, size, counts)
                else:
                    total += sign * normal_density(*terms, divisor, size)
    return total


def _products(
    rule: NormalRule, whiteners: Array, residuals: Array, means: Array, membership: Array
) -> tuple[Array, Array]:
    """Compute r' A^-1 r and r' A^-1 (x - mean), each (n, C), where a residual r entered A."""
    lengths, cross = np.zeros((2, len(residuals), len(means)))
    for c in range(len(means)):
        rows, entered = np.flatnonzero(membership == c), np.flatnonzero(rule.influence[:, c])
        pools, place = np.unique(rule.pool[entered], return_inverse=True)
        own = whiteners[rule.pool[entered]]
        gaps = np.vecmat(np.matvec(own, means[c] - means[entered]), own)
        squares = squared_distances(
            residuals[rows], np.zeros((len(pools), len(means.T))), whiteners[pools]
        )
        lengths[np.ix_(rows, entered)] = squares[:, place]
        cross[np.ix_(rows, entered)] = squares[:, place] + residuals[rows] @ gaps.T
    return lengths, cross
