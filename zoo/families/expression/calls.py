"""From the probabilities of the patterns to what is said of each gene."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from zoo.common.chunks import slices
from zoo.common.types import Array
from zoo.families.expression.hierarchies.base import Values
from zoo.families.expression.likelihood import Likelihood

GENES_AT_ONCE = 2000


def false_discovery_rates(unchanged: Array) -> Array:
    """Compute Bayesian false discovery rates (genes,) from the probabilities of no change.

    It is the mean of those probabilities in the shortest list that holds the gene (Newton et al.
    2004). Ties enter together.
    """
    ranked = np.sort(unchanged)
    means = ranked.cumsum() / np.arange(1, len(ranked) + 1)
    return means[np.searchsorted(ranked, unchanged, side="right") - 1]


@dataclass(frozen=True)
class Effect:
    """A log fold change: zero or, with probability `differs`, a t with this mean and variance."""

    differs: Array
    mean: Array
    variance: Array
    df: Array

    def quantile(self, chance: float) -> Array:
        """Compute a quantile (genes,) of the mixture of the spike at zero and the t."""
        df, scale = self._df_and_scale()
        negative = self.differs * stdtr(df, -self.mean / scale)
        found, outside = (
            np.zeros(len(df)),
            (chance < negative) | (chance > negative + 1 - self.differs),
        )
        within = (
            np.where(chance < negative, chance, chance - 1 + self.differs)[outside]
            / self.differs[outside]
        )
        found[outside] = self.mean[outside] + scale[outside] * stdtrit(df[outside], within)
        return found

    def expected_between(self, lower: Array | float, upper: Array | float) -> float:
        """Compute the expected number of genes with a change, not zero, between the limits."""
        df, scale = self._df_and_scale()
        below, above = (stdtr(df, (limit - self.mean) / scale) for limit in (lower, upper))
        return float(self.differs @ (above - below))

    def take(self, genes: Array) -> "Effect":
        """Keep some of the genes."""
        return Effect(self.differs[genes], self.mean[genes], self.variance[genes], self.df[genes])

    def _df_and_scale(self) -> tuple[Array, Array]:
        df = self.df.clip(3, 1e4)
        return df, np.sqrt(np.maximum(self.variance, 1e-300) * (df - 2) / df)


def effect_of(
    likelihood: Likelihood, sets: Sequence[Values], probabilities: Array, contrast: Sequence[int]
) -> Effect:
    """Compute the posterior log fold change, averaged over parameter sets and patterns.

    `probabilities` is (pattern, gene), in the genes' given order. `contrast` holds the positions of
    the numerator's and the denominator's conditions.
    """
    hierarchy = likelihood.hierarchy
    up, down = hierarchy.design.block_of[:, contrast].T
    weights = (probabilities[:, likelihood.order] + 1e-300) * (up != down)[:, None]
    differs, sums = weights.sum(axis=0), np.zeros((3, weights.shape[1]))
    weights /= np.maximum(differs, 1e-300) * len(sets)
    for values in sets:
        for genes in slices(len(differs), GENES_AT_ONCE):
            mean, variance, df = hierarchy.effect(
                values, likelihood.statistics[..., genes], likelihood.n[:, genes], up, down
            )
            moments = np.broadcast_arrays(mean, variance + mean**2, np.minimum(df, 1e4))
            sums[:, genes] += (weights[:, genes] * moments).sum(axis=1)
    mean, second, df = sums[:, likelihood.places]
    return Effect(differs[likelihood.places].clip(max=1), mean, second - mean**2, df)
