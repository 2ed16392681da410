"""The models as their definitions state them, integrated by brute force, and simulated genes."""

import numpy as np
from scipy import linalg, stats
from scipy.special import logsumexp

import zoo
from zoo.families.expression.design import Design, patterns_of
from zoo.families.expression.hierarchies import HIERARCHIES

NORMAL_GAMMA = {"m": 5.0, "k": 30.0, "alpha": 2.5, "beta": 0.1}
TRUTH = {
    "trend": {"mode": 5.0, "sd_below": 1.0, "sd_above": 1.5, "alpha": 2.5, "extra_ratio": 20.0},
    "gg": {"shape": 12.0, "prior_shape": 1.5, "prior_rate": 20.0},
    "lnn": {"mean": 5.0, "variance": 0.08, "prior_variance": 1.5},
    "egg": {"eta": 2.8, "prior_shape": 1.5, "prior_rate": 20.0, "xi": 0.7},
    "elnn": NORMAL_GAMMA,
    "logt": NORMAL_GAMMA,
}
MODELS = list(TRUTH)
SIX = list("aaabbb")


def design_of(groups):
    names, condition = np.unique(list(groups), return_inverse=True)
    return Design(names.tolist(), condition, patterns_of(None, names.tolist(), []))


def truth_of(model, hierarchy):
    trend = (
        {"variance": np.geomspace(0.08, 0.02, len(hierarchy.grid) - 1)} if model == "trend" else {}
    )
    return TRUTH[model] | trend


def simulated(model, genes=500, changed=0.2, groups=SIX, seed=0):
    design, rng = design_of(groups), np.random.default_rng(seed)
    hierarchy = HIERARCHIES[model].for_data(rng.normal(5, 1, (len(groups), 200)), design, 4)
    others = len(design.patterns) - 1
    shares = np.r_[1 - changed, np.full(others, changed / others)]
    return hierarchy.simulate(truth_of(model, hierarchy) | {"shares": shares}, genes, rng)


def fitted(logs, groups=SIX, **options):
    return zoo.Expression(groups=groups, scale="ln", **options).fit(logs.T, seed=1)


def _integral(log_values, points):
    return logsumexp(log_values, axis=-1) + np.log(points[1] - points[0])


def _log_gamma(logs, shape, log_rate):
    return stats.loggamma.logpdf(logs + log_rate, shape)


def gg(blocks, shape, prior_shape, prior_rate):
    shape, total = np.asarray(shape)[..., None], 0
    for logs in blocks:
        # The rate's posterior has a spread of about this in logs.
        width = (len(logs) * shape + prior_shape) ** -0.5
        centre = -2 * np.log(width) - np.log(prior_rate + np.exp(logs).sum())
        steps = np.linspace(-25, 8, 200)
        rates = centre + width * steps
        joint = _log_gamma(rates, prior_shape, np.log(prior_rate))
        joint = joint + sum(_log_gamma(y, shape, rates) for y in logs)
        total += _integral(joint + np.log(width), steps)
    return total


def egg(blocks, eta, xi, **others):
    shapes = np.linspace(-6, 10, 200)
    prior = stats.norm.logpdf(shapes, eta, np.sqrt(xi))
    return _integral(prior + gg(blocks, np.exp(shapes), **others), shapes)


def lnn(blocks, mean, variance, prior_variance):
    levels = np.linspace(-10, 20, 2000)
    prior = stats.norm.logpdf(levels, mean, np.sqrt(prior_variance))
    return sum(
        _integral(prior + stats.norm.logpdf(y[:, None], levels, variance**0.5).sum(axis=0), levels)
        for y in blocks
    )


def elnn(blocks, m, k, alpha, beta, noise=stats.norm):
    log_tau, steps, total = np.linspace(-7, 7, 80), np.linspace(-6, 6, 300), 0
    sd = np.exp(-log_tau / 2)[:, None]
    for logs in blocks:
        levels = np.median(logs) + sd * np.sinh(steps)
        joint = stats.norm.logpdf(levels, m, np.sqrt(k) * sd) + np.log(sd * np.cosh(steps))
        joint += noise.logpdf(logs[:, None, None], loc=levels, scale=sd).sum(axis=0)
        total += _integral(
            _integral(joint, steps) + _log_gamma(log_tau, alpha, np.log(beta)), log_tau
        )
    return total


class _T4:
    @staticmethod
    def logpdf(x, loc, scale):
        return stats.t.logpdf(x, 4, loc, scale)


def logt(blocks, **values):
    return elnn(blocks, **values, noise=_T4)


def trend(blocks, grid, mode, sd_below, sd_above, alpha, extra_ratio, variance):
    logs, log_tau = np.concatenate(blocks), np.linspace(-12, 10, 200)
    level, contrasts = logs.mean(), linalg.helmert(len(logs))
    together = linalg.block_diag(*(np.ones((len(y), len(y))) for y in blocks))
    covariance = contrasts @ (np.eye(len(logs)) + (grid[0] + extra_ratio) * together) @ contrasts.T
    scaled = np.exp(log_tau / 2)[:, None] * (contrasts @ logs)
    given = stats.multivariate_normal(cov=covariance).logpdf(scaled) + len(contrasts) * log_tau / 2
    log_rate = np.log(alpha) + np.interp(level, grid[1:], np.log(variance))
    sd = sd_below if level < mode else sd_above
    of_level = stats.norm.logpdf(level, mode, sd) + np.log(2 * sd / (sd_below + sd_above))
    of_contrasts = _integral(given + _log_gamma(log_tau, alpha, log_rate), log_tau)
    return of_level + of_contrasts - np.log(len(logs)) / 2
