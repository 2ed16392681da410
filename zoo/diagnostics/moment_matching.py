"""Leave-one-out figures for the few units that plain importance sampling cannot reach.

The draws are moved until their moments match those of the posterior without the unit (Paananen et
al. 2021). ArviZ can do the same, but importing it takes longer than most sampling.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from zoo.common.chunks import thin_indices
from zoo.common.threads import serial_blas
from zoo.common.types import Array
from zoo.inference.sampler import Sampler
from zoo.numerics.psis import psis

MOST_MOVES = 8
AIM = 0.5  # for Pareto k: stopping at 0.7 leaves several times the error

type LogDensity = Callable[[Array], Array]  # of positions (draw, coordinate)


@dataclass(frozen=True)
class Matched:
    """One unit's log predictive density, given the others."""

    elpd: float
    pareto_k: float


def matched(idata: xr.DataTree, sampler: Sampler[Any], influential: Array) -> dict[int, Matched]:
    """Match moments for the `influential` units, by their places in the log-likelihood."""
    log_likelihood, density = idata["log_likelihood"]["observed"], sampler.density()
    kept = idata["unconstrained_posterior"].dataset["position"].sel(draw=log_likelihood["draw"])
    if density is None or kept.shape[-1] != len(density.start):
        return {}
    draws = kept.to_numpy().reshape(-1, kept.shape[-1])
    units = thin_indices(len(sampler.fit.data.units), log_likelihood.shape[-1])

    def of_unit(i: int, positions: Array) -> Array:
        variables = sampler.for_pointwise(density.constrain(positions))
        return sampler.pointwise(variables, units[[i]])[:, 0]

    with serial_blas(), np.errstate(all="ignore"):
        return {int(i): match(draws, density.values, partial(of_unit, i)) for i in influential}


def match(draws: Array, log_posterior: LogDensity, log_likelihood: LogDensity) -> Matched:
    """Leave out the unit whose `log_likelihood` this is."""
    at_draws = log_posterior(draws)
    moved, turn = draws, np.eye(draws.shape[1])
    weights, k = _weights(-log_likelihood(draws))
    for _ in range(MOST_MOVES):
        if k <= AIM:
            break
        for step in _steps(moved, weights):
            trial = (moved - moved.mean(axis=0)) @ step + weights @ moved
            new_weights, new_k = _weights(log_posterior(trial) - log_likelihood(trial) - at_draws)
            if new_k < k:
                moved, turn, weights, k = trial, turn @ step, new_weights, new_k
                break
        else:
            break

    # Moved draws suit the estimate's denominator, and unmoved ones its numerator: use half of each.
    mixed = np.concatenate([moved[::2], draws[1::2]])
    unmoved = (mixed - moved.mean(axis=0)) @ np.linalg.inv(turn) + draws.mean(axis=0)
    at_mixed, of_unit = log_posterior(mixed), log_likelihood(mixed)
    proposal = np.logaddexp(at_mixed, log_posterior(unmoved) - np.linalg.slogdet(turn)[1])
    weights = _weights(at_mixed - of_unit - proposal)[0]
    return Matched(float(logsumexp(of_unit[weights > 0], b=weights[weights > 0])), k)


def amend(loo: Any, found: dict[int, Matched]) -> None:
    """Put the figures in ArviZ's result."""
    for i, unit in found.items():
        loo.elpd_i[i], loo.pareto_k[i] = unit.elpd, unit.pareto_k
    gain = float(loo.elpd_i.sum()) - loo.elpd
    loo.elpd, loo.p = loo.elpd + gain, loo.p - gain
    loo.se = float(np.sqrt(loo.elpd_i.size * loo.elpd_i.var()))
    loo.warning = bool((loo.pareto_k > loo.good_k).any())


def _steps(draws: Array, weights: Array) -> Iterator[Array]:
    """Yield maps that match only the weighted mean; the variances too; and the covariance."""
    (n, size), plain, weighted = draws.shape, draws - draws.mean(axis=0), draws - weights @ draws
    yield np.eye(size)
    yield np.diag(np.sqrt(weights @ weighted**2 / plain.var(axis=0)))
    if n >= 10 * size:
        with suppress(np.linalg.LinAlgError):
            now, wanted = plain.T @ plain / n, (weights * weighted.T) @ weighted
            yield np.linalg.solve(np.linalg.cholesky(now).T, np.linalg.cholesky(wanted).T)


def _weights(log_ratios: Array) -> tuple[Array, float]:
    """Smooth the weights. A draw that has been moved out of the support has none."""
    logs, k = psis(np.where(np.isfinite(log_ratios), log_ratios, -1e300)[None])
    return softmax(logs[0]), float(k[0])
