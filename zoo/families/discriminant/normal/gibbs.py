"""The posterior of proportional covariances, factors and all, without compiling a model."""

import numpy as np

from zoo.common.types import Array
from zoo.families.discriminant.normal.rule import Draws, NormalRule

# A class's factor and the shape of its pool's matrix are nearly independent, so few are needed.
SWEEPS = 5


def gibbs_draws(
    rule: NormalRule, own_scatter: Array, tie: Array, size: int, rng: np.random.Generator
) -> Draws:
    """Draw means, matrices and factors by Gibbs sampling, given the classes' scatter (C, p, p).

    Each draw ends its own chain, started from the estimate. The log factors' prior is flat.
    """
    in_pool = rule.pool == np.arange(len(rule.df))[:, None]
    in_tie = tie == np.unique(tie)[:, None]
    degrees = rule.p * (in_tie @ (rule.counts - 1))
    scatter, scale = own_scatter.reshape(len(tie), -1), np.tile(rule.scale, (size, 1))
    for _ in range(SWEEPS):
        pooled = (in_pool / scale[:, None]) @ scatter
        whiteners = rule.draw_whiteners(pooled.reshape(size, *rule.scatter.shape), rng, size)
        precisions = (whiteners.mT @ whiteners).reshape(pooled.shape)
        squares = (precisions @ scatter.T)[:, rule.pool, np.arange(len(tie))]
        scale = (squares @ in_tie.T / rng.chisquare(degrees, (size, len(in_tie)))) @ in_tie
    return rule.draw_means(whiteners, scale, rng)
