"""The fixed components from which the distribution of the changes is mixed (Stephens 2017)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import digamma

from zoo.common.types import Array
from zoo.families.expression.hierarchies.trend import hats, knots_of
from zoo.families.expression.linear.regression import Statistics

SIZES = 10  # each way
# In a typical gene's standard errors. A smaller component would overlap the unchanged genes, count
# them as slightly changed, and so understate the false discovery rate.
SMALLEST, LARGEST = 3, 15
OVERLAP = 0.3  # a size's standard deviation, over the distance to its neighbours
PILOT_DF = 4


@dataclass(frozen=True, eq=False)
class Sizes:
    """What the fitted genes fix before the fit: normal components, and a rough variance trend."""

    means: Array  # (test, 2 x SIZES), in natural logs, rising
    sds: Array
    knots: Array
    usual: Array  # (knots,): the variance of a typical gene

    @classmethod
    def of(cls, genes: Statistics, least: Array, reach: float) -> Self:
        """Span the changes that could be seen, from half of `least` (test,) up to `reach` or more.

        `reach` allows for changes that were not observed, as a whole condition was too faint.
        """
        knots = knots_of(genes.level)
        usual = _usual_variances(genes, knots)
        typical = np.median(np.exp(np.log(usual) @ hats(genes.level, knots)))
        known = np.isfinite(genes.variance)
        error = np.sqrt(
            typical
            * np.array(
                [
                    np.median(row[own]) if own.any() else 1.0
                    for row, own in zip(genes.variance, known, strict=True)
                ]
            )
        )
        widest = np.abs(genes.z / np.sqrt(np.maximum(genes.precision, 1e-300))).max(axis=(1, 2))
        low = np.maximum(SMALLEST * error, least / 2)
        high = np.maximum(widest.clip(reach), low * LARGEST / SMALLEST)
        means = np.geomspace(low, high, SIZES, axis=1)
        sds = means * np.minimum(OVERLAP * np.log(means[:, 1:2] / means[:, :1]), 0.5)
        return cls(
            np.hstack([-means[:, ::-1], means]), np.hstack([sds[:, ::-1], sds]), knots, usual
        )

    def rough_variances(self, genes: Statistics) -> Array:
        """Moderate each gene's variance towards the rough trend."""
        usual = np.exp(np.log(self.usual) @ hats(genes.level, self.knots))
        return (PILOT_DF * usual + genes.squares) / (PILOT_DF + genes.df)


def _usual_variances(genes: Statistics, knots: Array) -> Array:
    """Average the unbiased log variances of the genes near each knot (Smyth 2004, section 6.2)."""
    varies = (genes.df > 0) & (genes.squares > 1e-20)
    if not varies.any():
        return np.full(len(knots), 1e-4)
    logs = np.log(genes.squares[varies] / 2) - digamma(genes.df[varies] / 2)
    weights = hats(genes.level[varies], knots)
    return np.exp((weights @ logs + logs.mean()) / (weights.sum(axis=1) + 1))
