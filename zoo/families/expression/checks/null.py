"""What unchanged genes look like, judged without the fitted hierarchy.

The checks compare a fit with this reference: the moderated F of Smyth (2004), on samples normalised
along intensity, with a null distribution whose width is measured (Efron 2004).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import digamma, fdtrc, fdtri, polygamma

from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import moments
from zoo.families.expression.linear.hypotheses import Hypotheses
from zoo.families.expression.linear.regression import Regression, statistics_of

GENES_PER_BAND, MOST_BANDS = 200, 10  # of intensity
PRIOR_DF = np.geomspace(500, 0.5, 200)
WIDTHS = 2 ** np.linspace(-2, 2, 81)  # of the null, as multiples of the theoretical one
CHANGES = np.array([3, 4, 6, 10, 20])  # their spread, as multiples of the null's
UNCHANGED = 1 - np.r_[np.geomspace(0.001, 0.08, 8), np.arange(0.1, 0.91, 0.025)]
P_EDGES = np.r_[np.linspace(1, 0.05, 20), 0.02, 0.01, 3e-3, 1e-3, 1e-4]
SUPPORT = 3.3  # the fall in log-likelihood at a one-sided 99.5% bound


@dataclass(frozen=True)
class Width:
    """The spread of the unchanged genes' differences, over that which their replicates imply."""

    estimate: float
    least: float
    most: float
    unchanged: float  # the share of the genes, were the width `least` or 1, whichever is more
    unchanged_in_theory: float  # and were it 1


@dataclass(frozen=True, eq=False)
class Null:
    """Genes taken apart. Arrays are (samples, genes), (conditions, genes) or (genes,)."""

    members: Array  # (samples, conditions): what a sample takes of each condition's mean
    level: Array
    n: Array
    residuals: Array  # about the conditions' means
    offsets: Array  # the part of the residuals that a sample's genes of like intensity share
    shifts: Array  # and the part of the conditions' means that they share
    between: Array  # the rest of those means, about the gene's
    usual: Array  # the variance of genes of this intensity
    variance: Array  # the gene's own, moderated
    df: Array  # of that

    @classmethod
    def of(cls, logs: Array, design: Design) -> Self | None:
        """Take natural logs apart; or give None, if too few genes have replicates to go by."""
        mean, _, n = moments(logs, design.indicators)
        residuals, df = logs - mean[design.condition], np.maximum(n - 1, 0).sum(axis=0)
        return cls._of_parts(design.indicators.T, np.nanmean(logs, axis=0), mean, n, residuals, df)

    @classmethod
    def of_contrast(cls, logs: Array, hypotheses: Hypotheses, test: int) -> Self | None:
        """Do the same for a linear model, as two conditions that differ by the contrast."""
        genes, contrast = statistics_of(logs, hypotheses, None), hypotheses.contrasts[test]
        fit = Regression.of(logs, None)
        residuals = logs - fit.level - hypotheses.basis @ fit.solve(hypotheses.basis)[0].T
        mean = np.outer([-0.5, 0.5], np.nan_to_num(genes.observed[test]))
        n = np.tile(np.nan_to_num(2 / genes.variance[test]), (2, 1))
        members = np.outer(hypotheses.basis @ contrast / (contrast @ contrast), [-1, 1])
        return cls._of_parts(members, fit.level, mean, n, residuals, genes.df)

    @classmethod
    def _of_parts(
        cls, members: Array, level: Array, mean: Array, n: Array, residuals: Array, df: Array
    ) -> Self | None:
        kept = (df > 0) & (np.nansum(residuals**2, axis=0) > 1e-20) & ((n > 0).sum(axis=0) > 1)
        if kept.sum() < 5:
            return None
        level, mean, n, residuals, df = (own[..., kept] for own in (level, mean, n, residuals, df))
        count = np.clip(len(level) // GENES_PER_BAND, 1, MOST_BANDS)
        bands = np.array_split(np.argsort(level), count)
        middles = [np.median(level[band]) for band in bands]

        def curves(by_band: list[Array]) -> Array:
            return np.array([np.interp(level, middles, row) for row in np.transpose(by_band)])

        offsets = curves([_medians(residuals[:, band]) for band in bands])
        squares = np.nansum((residuals - offsets) ** 2, axis=0)
        squares = np.maximum(squares, 1e-4 * np.median(squares) + 1e-20)
        unbiased = np.log(squares / df) - _mean_log(df)
        trend = curves([unbiased[band].mean(keepdims=True) for band in bands])[0]
        excess = np.var(unbiased - trend, ddof=count) - polygamma(1, df / 2).mean()
        prior_df = np.interp(excess, polygamma(1, PRIOR_DF / 2), PRIOR_DF)  # Smyth 2004, 6.2
        usual = np.exp(trend + _mean_log(prior_df))
        variance = (prior_df * usual + squares) / (prior_df + df)
        gaps = _centred(mean, n)
        shifts = curves([_mode(gaps[:, band], n[:, band], variance[band]) for band in bands])
        between = _centred(gaps - shifts, n)
        parts = residuals, offsets, shifts, between
        return cls(members, level, n, *parts, usual, variance, prior_df + df)

    @cached_property
    def contrasts(self) -> Array:
        """Each gene's degrees of freedom between conditions."""
        return (self.n > 0).sum(axis=0) - 1

    @cached_property
    def p_values(self) -> Array:
        """Of the moderated F."""
        return self._p_values(self.between)

    @property
    def discoveries(self) -> int:
        """The genes that Benjamini and Hochberg's rule calls at a rate of 5%."""
        return int(_discovered(self.p_values).sum())

    @property
    def owed_to_shifts(self) -> float:
        """The share of the discoveries in the samples as given that normalising would undo."""
        as_given = _discovered(self._p_values(_centred(self.between + self.shifts, self.n)))
        return (as_given & ~_discovered(self.p_values)).sum() / max(as_given.sum(), 1)

    def _p_values(self, gaps: Array) -> Array:
        f = (self.n * gaps**2).sum(axis=0) / self.contrasts / self.variance
        return fdtrc(self.contrasts, self.df, f)

    @cached_property
    def width(self) -> Width:
        """Fit scaled F distributions of unchanged and changed genes to the binned p-values."""
        df = np.median(self.contrasts), np.median(self.df)
        counts = np.histogram(self.p_values, np.r_[P_EDGES, 0][::-1])[0][::-1]
        scales = np.multiply.outer(np.r_[1, CHANGES], WIDTHS)[..., None]
        edges = np.r_[0, fdtri(*df, 1 - P_EDGES[1:])]  # an old SciPy has no quantile at 0
        bins = -np.diff(fdtrc(*df, edges / scales**2), append=0)
        share = UNCHANGED[:, None, None, None]
        mixed = np.maximum(share * bins[0] + (1 - share) * bins[1:], 1e-300)
        profile = (np.log(mixed) @ counts).max(axis=1)  # (share, width)
        best, shares = profile.max(axis=0), UNCHANGED[profile.argmax(axis=0)]
        least, most = np.flatnonzero(best >= best.max() - SUPPORT)[[0, -1]]
        one = len(WIDTHS) // 2
        return Width(*WIDTHS[[best.argmax(), least, most]], *shares[[max(least, one), one]])

    def draw(self, size: int, width: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Give real genes' replicates the differences of unchanged genes, scaled by `width`.

        Returns logs (samples, size), and importance weights that sum to one: large differences
        are drawn more often than they occur, since it is they that are called.
        """
        quiet = np.flatnonzero(self.p_values >= np.median(self.p_values))
        genes, evenly = rng.choice(quiet, size), (np.arange(size) + 0.5) / size
        n, contrasts = self.n[:, genes], self.contrasts[genes]
        f = fdtri(contrasts, self.df[genes], 1 - np.maximum(evenly**3, 1e-8))
        gaps = _centred(rng.standard_normal(n.shape) / np.sqrt(np.maximum(n, 1)), n)
        gaps *= width * np.sqrt(f * contrasts * self.variance[genes] / (n * gaps**2).sum(axis=0))
        means = self.level[genes] + self.members @ gaps.clip(-30, 30)
        return means + self.residuals[:, genes], 3 * evenly**2 / size


def _discovered(p_values: Array) -> Array:
    ranked = np.sort(p_values)
    passing = ranked <= 0.05 * np.arange(1, len(ranked) + 1) / len(ranked)
    return p_values <= ranked[passing].max(initial=-1)


def _centred(means: Array, n: Array) -> Array:
    return (n > 0) * (means - (n * means).sum(axis=0) / n.sum(axis=0))


def _mean_log(df: Array) -> Array:
    """Compute the mean log of a chi-square over its degrees of freedom."""
    return digamma(df / 2) - np.log(df / 2)


def _medians(values: Array) -> Array:
    """Take each row's median, or zero if it has no values."""
    return np.array([np.median(own) if len(own := row[row == row]) else 0.0 for row in values])


def _mode(gaps: Array, n: Array, variance: Array) -> Array:
    """Find the conditions' commonest gaps by mean shift, which changed genes hardly pull."""
    centre = _medians(np.where(n > 0, gaps, np.nan))
    contrasts = (n > 0).sum(axis=0) - 1
    for _ in range(10):
        left = _centred(gaps - centre[:, None], n)
        f = (n * left**2).sum(axis=0) / contrasts / variance
        weights = (n > 0) * np.exp((f.min() - f) / 4)
        centre = centre + (weights * left).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    return centre
