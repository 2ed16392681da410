"""R-hat and effective sample sizes (Vehtari et al. 2021), for many parameters at once.

ArviZ gives the same figures, a parameter at a time. Draws are (parameter, chain, draw).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from zoo.common.chunks import chunks
from zoo.common.threads import in_threads
from zoo.common.types import Array

AT_ONCE = 32


@dataclass(frozen=True)
class RhatAndEss:
    """Rank-normalised R-hat, and the bulk and tail effective sample sizes, each (parameter,)."""

    rhat: Array
    bulk: Array
    tail: Array


def rhat_and_ess(draws: Array) -> RhatAndEss:
    """Compute the three figures for draws (parameter, chain, draw)."""
    return RhatAndEss(*np.concatenate(in_threads(_figures, chunks(draws, AT_ONCE)), axis=1))


def split_chains(draws: Array) -> Array:
    """Treat the halves of each chain as two chains."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def effective_size(chains: Array) -> Array:
    """Estimate the mean's effective sample size by Geyer's (1992) initial monotone sequence."""
    m, n = chains.shape[1:]
    means = chains.mean(axis=-1, keepdims=True)
    power = (np.abs(np.fft.rfft(chains - means, 2 * n)) ** 2).mean(axis=1)
    covariances = np.fft.irfft(power)[:, : 2 * ((n - 1) // 2)] / n
    total = covariances[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(all="ignore"):
        rho = 1 - (covariances[:, :1] * n / (n - 1) - covariances) / total
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    rows, last = np.arange(len(rho)), kept.sum(axis=1)
    beyond = np.where(pairs[rows, last] >= 0, rho[rows, 2 * last], rho[rows, 2 * last].clip(0))
    time = 2 * (np.minimum.accumulate(pairs[:, :-1], axis=1) * kept).sum(axis=1) - 1 + beyond
    return m * n / np.where(total[:, 0] > 0, np.maximum(time, 1 / np.log10(m * n)), 1)


def _figures(draws: Array) -> Array:
    split = split_chains(draws)
    normal = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    limits = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    tails = [effective_size((split <= limit).astype(float)) for limit in limits]
    return np.array(
        [np.fmax(_rhat(normal), _rhat(folded)), effective_size(normal), np.fmin(*tails)]
    )


def _rhat(chains: Array) -> Array:
    between = chains.mean(axis=-1).var(axis=1, ddof=1)
    within = chains.var(axis=-1, ddof=1).mean(axis=1)
    with np.errstate(all="ignore"):
        return np.sqrt(between / within + 1 - 1 / chains.shape[-1])


def _normal_scores(chains: Array) -> Array:
    """Blom's scores of the ranks among all chains. Ties share their mean rank."""
    flat = chains.reshape(len(chains), -1)
    n, order = flat.shape[1], np.argsort(flat, axis=1)
    steps, places = np.diff(np.take_along_axis(flat, order, axis=1)) != 0, np.arange(n)
    first = np.maximum.accumulate(places * np.pad(steps, [(0, 0), (1, 0)]), axis=1)
    ends = np.where(np.pad(steps, [(0, 0), (0, 1)]), places, n - 1)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    by_half_rank = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_half_rank[first + last], axis=1)
    return scores.reshape(chains.shape)
