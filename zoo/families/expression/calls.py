"""From the probabilities of the patterns to what is said of each gene."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from zoo.common.chunks import slices, thin_indices
from zoo.common.types import Array
from zoo.families.expression.hierarchies.base import Values, moments
from zoo.families.expression.likelihood import Evaluation, Likelihood

GENES_AT_ONCE = 2000
EFFECT_DRAWS = 10  # of the parameters, over which the moments of a change are averaged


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


@dataclass(frozen=True, eq=False)
class Changes:
    """The posterior of one test. Arrays are (genes,), and changes are in natural logs."""

    chances: Array  # (pattern, gene)
    effect: Effect
    observed: Array  # NaN if it cannot be estimated
    flat: tuple[Array, Array, Array] | None = None  # centre, scale and df under a flat prior
    too_small: Array | None = None  # the probability that it is within the least of interest
    tested: Array | bool = True  # whether the gene's values say anything of the test
    known: Array | bool = True  # and of the contrast

    @property
    def unchanged(self) -> Array:
        """The probability that a call would be false, or NaN if there can be no call."""
        if self.too_small is not None:
            return np.where(self.known, self.too_small, np.nan)
        return np.where(self.tested, self.chances[0], np.nan)

    def interval(self, level: float) -> Array:
        """Compute the central intervals (2, genes), widened to hold those under a flat prior.

        The posterior's own shrinks to zero wherever a gene looks unchanged, and so misses the
        changes that are lost in the noise.
        """
        lower, upper = (self.effect.quantile((1 + side * level) / 2) for side in (-1, 1))
        if self.flat is not None:
            centre, scale, df = self.flat
            distinct, which = np.unique(df, return_inverse=True)
            reach = scale * stdtrit(distinct, (1 + level) / 2)[which]
            lower, upper = np.minimum(lower, centre - reach), np.maximum(upper, centre + reach)
        return np.where(self.known, [lower, upper], np.nan)


def mean_chances(at: Callable[[Values], Evaluation], sets: Sequence[Values]) -> Array:
    """Average the probabilities of the patterns over sets of parameters."""
    total = at(sets[0]).probabilities
    for values in sets[1:]:
        total += at(values).probabilities
    return total / len(sets)


def changes_by_pattern(
    likelihood: Likelihood, sets: Sequence[Values], logs: Array, contrast: Sequence[int]
) -> Changes:
    """Infer the changes in `logs` under a hierarchy, averaged over sets of parameters."""
    chances = mean_chances(likelihood.at, sets)
    some = [sets[s] for s in thin_indices(len(sets), EFFECT_DRAWS)]
    mean, _, n = moments(logs, likelihood.hierarchy.design.indicators[contrast])
    observed = np.where(n.all(axis=0), mean[0] - mean[1], np.nan)
    return Changes(chances, effect_of(likelihood, some, chances, contrast), observed)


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
