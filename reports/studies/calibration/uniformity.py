"""Whether ranks are uniform, by the largest excursion of their distribution function.

The statistic is the least binomial tail probability over the bins' edges (Säilynoja, Bürkner and
Vehtari 2022). Its distribution is found by simulation.
"""

from functools import cache

import numpy as np
from scipy.stats import binom, norm

from reports.studies.calibration.checks import DRAWS

BINS, SIMULATIONS = 20, 200_000
EDGES = np.arange(1, BINS) / BINS


def counts_of(ranks):
    return np.bincount(np.asarray(ranks, int) * BINS // (DRAWS + 1), minlength=BINS)


def p_values(counts):
    """Of counts (..., bin) that all have one total."""
    null = _null(int(counts.sum(axis=-1).max()))
    return (np.searchsorted(null, _least_tail(counts), side="right") + 1) / (len(null) + 1)


def band(n, chance):
    """(2, edge): what the distribution function of n uniform ranks leaves with this chance."""
    tail = np.quantile(_null(n), chance)
    return np.array([binom.ppf(tail, n, EDGES), binom.isf(tail, n, EDGES)]) / n


def power(n, bar, shift=0.0, width=1.0):
    """Against a normal posterior that is off by `shift` sds, or `width` times too wide."""
    shares = np.diff(norm.cdf(shift + width * norm.ppf(EDGES)), prepend=0, append=1)
    return np.mean(p_values(np.random.default_rng(1).multinomial(n, shares, 4000)) < bar)


@cache
def _null(n):
    counts = np.random.default_rng(0).multinomial(n, np.full(BINS, 1 / BINS), SIMULATIONS)
    return np.sort(_least_tail(counts))


def _least_tail(counts):
    below, n = counts.cumsum(axis=-1)[..., :-1], counts.sum(axis=-1).max()
    possible = np.arange(n + 1)[:, None]
    tails = np.minimum(binom.cdf(possible, n, EDGES), binom.sf(possible - 1, n, EDGES))
    return tails[below, np.arange(BINS - 1)].min(axis=-1)
