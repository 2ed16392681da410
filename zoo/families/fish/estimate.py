"""The fast path: joint maximum likelihood, with each patient's test and interval."""

from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.families.fish.data import FishData
from zoo.families.fish.information import Information
from zoo.families.fish.intervals import Interval
from zoo.families.fish.likelihood import Maximum, Problems, share_out
from zoo.families.fish.misclassification import ErrorModel
from zoo.families.fish.profiles import Profile
from zoo.families.fish.widening import Widening

RHO_RANGE = (1e-6, 0.5)


@dataclass(frozen=True, kw_only=True, eq=False)
class FishEstimate:
    rates: Array
    rate_se: Array
    rho: float
    proportions: Array  # (samples, categories), the background among them
    se: Array  # (patients, categories)
    statistic: Array  # each patient's likelihood ratio against none of the target type, widened
    lower: Array
    upper: Array
    log_likelihood: float
    converged: bool


def estimate(
    errors: ErrorModel, data: FishData, overdispersed: bool, interval: Interval, level: float
) -> FishEstimate:
    rho = _best_rho(errors, data) if overdispersed else 0.0
    found = joint_maximum(errors, data, rho)
    rates, proportions = found.rates[0], found.proportions[0]
    rate_se, se = Information(errors, data, rates, proportions, rho).standard_errors()

    profile = Profile(errors, data, rates, proportions, rho)
    statistic, positive = np.zeros(len(se)), np.flatnonzero(profile.estimates > 0)
    statistic[positive] = profile.statistics(positive, 0.0)
    widening = Widening.of(data, len(rates)) if overdispersed else Widening()
    z = widening.quantile((1 + level) / 2)
    lower, upper = interval.bounds(profile, se[:, data.target], z)
    return FishEstimate(
        rates=rates,
        rate_se=rate_se,
        rho=rho,
        proportions=proportions,
        se=se,
        statistic=widening.statistics(statistic),
        lower=lower,
        upper=upper,
        log_likelihood=float(found.log_likelihood[0]),
        converged=bool(found.converged[0]),
    )


def joint_maximum(errors: ErrorModel, data: FishData, rho: float = 0.0) -> Maximum:
    start = share_out(data.pure, data.free, data.counts + 0.5)
    problem = Problems(errors, data.counts[None], data.free[None], rho)
    return problem.highest(np.array(errors.start), start, far=0.1)


def background_maximum(errors: ErrorModel, data: FishData, start: Array, rho: float) -> Maximum:
    """The rates from the background alone. Those that it says nothing about stay at `start`."""
    background = data.take(~data.is_patient)
    problem = Problems(errors, background.counts[None], background.free[None], rho)
    return problem.maximise(start, background.pure)


def _best_rho(errors: ErrorModel, data: FishData) -> float:
    from scipy.optimize import minimize_scalar

    def loss(log_rho: float) -> float:
        return -joint_maximum(errors, data, np.exp(log_rho)).log_likelihood[0]

    grid = np.log(np.geomspace(*RHO_RANGE, 12))
    best = int(np.argmin([loss(point) for point in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-6})
    return float(np.exp(found.x)) if found.fun < loss(-np.inf) else 0.0
