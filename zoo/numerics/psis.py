"""Pareto-smoothed importance sampling (Vehtari et al. 2024), for many sets of ratios at once.

ArviZ gives the same figures, a set at a time. The verdict of every posterior waits for these.
"""

import numpy as np
from scipy.special import exprel, softmax

from zoo.common.chunks import chunks
from zoo.common.threads import in_threads
from zoo.common.types import Array

SETS_AT_ONCE = 32  # their grids stay in the cache


def pareto_k(log_ratios: Array, efficiency: float = 1.0) -> Array:
    """Estimate the tail shape of each row of ratios. Above 0.7, their mean is unreliable."""

    def of(rows: Array) -> Array:
        size = _tail_size(rows.shape[1], efficiency)
        top = np.sort(np.partition(rows, -size - 1, axis=1)[:, -size - 1 :], axis=1)
        return _fit(np.exp(top - top[:, -1:]))[0]

    return np.concatenate(in_threads(of, chunks(log_ratios, SETS_AT_ONCE)))


def psis(log_ratios: Array) -> tuple[Array, Array]:
    """Each row with its largest ratios replaced by the fitted tail's quantiles; and its k."""
    size, logs = _tail_size(log_ratios.shape[1], 1), log_ratios - log_ratios.max(axis=1)[:, None]
    order = np.argsort(logs, axis=1)[:, -size - 1 :]
    top = np.take_along_axis(logs, order, axis=1)
    k, scale = _fit(np.exp(top))
    depth = -np.log1p(-(np.arange(size) + 0.5) / size)
    with np.errstate(all="ignore"):
        tail = np.log(np.exp(top[:, :1]) + scale[:, None] * depth * exprel(k[:, None] * depth))
    tail = np.where(np.isfinite(k + scale)[:, None], np.minimum(tail, 0), top[:, 1:])
    np.put_along_axis(logs, order[:, 1:], tail, axis=1)
    return logs, k


def good_k(draws: int) -> float:
    """Return the highest k at which so many draws give a reliable mean."""
    return min(1 - 1 / float(np.log10(draws)), 0.7)


def _tail_size(draws: int, efficiency: float) -> int:
    return int(3 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)


def _fit(top: Array) -> tuple[Array, Array]:
    """Fit a generalised Pareto's shape and scale to the excesses over the first column.

    By Zhang and Stephens (2009), with the shape drawn a little towards 1/2.
    """
    # In one layout, so that the sums of a loaded result round as the saved one's did
    excess = np.ascontiguousarray(top[:, 1:] - top[:, :1])
    n = excess.shape[1]
    points, quartile = 30 + int(np.sqrt(n)), excess[:, [int(n / 4 - 0.5)]]
    with np.errstate(all="ignore"):
        grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / 3 / quartile
        shapes = np.log(1 - grid[..., None] * excess[:, None]).mean(axis=-1)
        rate = np.vecdot(grid, softmax(n * (np.log(-grid / shapes) - shapes), axis=1))
        k = np.log1p(-rate[:, None] * excess).mean(axis=1)
        drawn_in = np.where(np.isnan(k), np.inf, (n * k + 5) / (n + 10))
        # Ratios that are all alike have no tail.
        return np.where(excess[:, -1] < 1e-12, 0, drawn_in), -k / rate
