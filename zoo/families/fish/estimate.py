"""The fast path: joint maximum likelihood, with each patient's test and interval."""

from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.families.fish.data import FishData
from zoo.families.fish.likelihood.information import Information
from zoo.families.fish.likelihood.intervals import Interval
from zoo.families.fish.likelihood.joint import JointLikelihood, Maximum, fill_proportions
from zoo.families.fish.likelihood.misclassification import ErrorModel
from zoo.families.fish.likelihood.profiles import Profile
from zoo.families.fish.likelihood.student import StudentCorrection

RHO_RANGE = (1e-6, 0.5)


@dataclass(frozen=True, kw_only=True, eq=False)
class FishEstimate:
    """The joint maximum, with standard errors and each patient's test and interval."""

    rates: Array
    rate_se: Array
    rho: float
    proportions: Array  # (samples, categories), the background among them
    se: Array  # (patients, categories)
    statistic: Array  # each patient's likelihood ratio against no target cells, corrected for rho
    lower: Array
    upper: Array
    log_likelihood: float
    converged: bool


def estimate(
    errors: ErrorModel, data: FishData, overdispersed: bool, interval: Interval, level: float
) -> FishEstimate:
    """Maximise the likelihood, then test each patient and find their interval at this level."""
    rho = _maximise_rho(errors, data) if overdispersed else 0.0
    found = joint_maximum(errors, data, rho)
    rates, proportions = found.rates[0], found.proportions[0]
    rate_se, se = Information(errors, data, rates, proportions, rho).standard_errors()

    profile = Profile(errors, data, rates, proportions, rho)
    statistic, positive = np.zeros(len(se)), np.flatnonzero(profile.estimates > 0)
    statistic[positive] = profile.statistics(positive, 0.0)
    correction = StudentCorrection.of(data, len(rates)) if overdispersed else StudentCorrection()
    z = correction.quantile((1 + level) / 2)
    lower, upper = interval.bounds(profile, se[:, data.target], z)
    return FishEstimate(
        rates=rates,
        rate_se=rate_se,
        rho=rho,
        proportions=proportions,
        se=se,
        statistic=correction.statistics(statistic),
        lower=lower,
        upper=upper,
        log_likelihood=float(found.log_likelihood[0]),
        converged=bool(found.converged[0]),
    )


def joint_maximum(errors: ErrorModel, data: FishData, rho: float = 0.0) -> Maximum:
    """Maximise over the rates and all patients' proportions at a given rho, as a batch of one."""
    start = fill_proportions(data.pure, data.free, data.counts + 0.5)
    problem = JointLikelihood(errors, data.counts[None], data.free[None], rho)
    return problem.multistart(np.array(errors.start), start, far=0.1)


def background_maximum(errors: ErrorModel, data: FishData, start: Array, rho: float) -> Maximum:
    """Estimate the rates from the background alone. Those it cannot see stay at `start` (J,)."""
    background = data.take(~data.is_patient)
    problem = JointLikelihood(errors, background.counts[None], background.free[None], rho)
    return problem.maximise(start, background.pure)


def _maximise_rho(errors: ErrorModel, data: FishData) -> float:
    from scipy.optimize import minimize_scalar

    def loss(log_rho: float) -> float:
        return -joint_maximum(errors, data, np.exp(log_rho)).log_likelihood[0]

    grid = np.log(np.geomspace(*RHO_RANGE, 12))
    best = int(np.argmin([loss(point) for point in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-6})
    return float(np.exp(found.x)) if found.fun < loss(-np.inf) else 0.0
