"""Tests and intervals that allow for an overdispersion which is only estimated.

As with a regression's variance, the joint maximum understates it by the share of the degrees of
freedom that the other parameters take, and Student's t stands in for the normal.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from zoo.common.types import Array
from zoo.families.fish.data import FishData


@dataclass(frozen=True)
class StudentCorrection:
    """A t correction, with `df` residual degrees of freedom among `free` counts; none if 0."""

    free: int = 0
    df: int = 0

    @classmethod
    def of(cls, data: FishData, n_rates: int) -> Self:
        """Count the degrees of freedom that the rates and the proportions leave."""
        free = len(data.counts) * (int(data.counts.any(axis=0).sum()) - 1)
        return cls(free, max(free - n_rates - len(data.units) * (len(data.support) - 1), 0))

    def quantile(self, probability: float) -> float:
        """Compute the quantile, in standard errors that take the overdispersion as known."""
        if not self.df:
            return NormalDist().inv_cdf(probability)
        from scipy.special import stdtrit

        return float(stdtrit(self.df, probability) * np.sqrt(self.free / self.df))

    def statistics(self, likelihood_ratios: Array) -> Array:
        """Convert likelihood ratios (N,) from their F law to chi-squared with the same tails."""
        if not self.df:
            return likelihood_ratios
        from scipy.special import ndtri, stdtr

        tails = stdtr(self.df, -np.sqrt(likelihood_ratios * self.df / self.free))
        return ndtri(np.maximum(tails, np.finfo(float).tiny)) ** 2
