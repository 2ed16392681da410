"""Conditional Gaussian models of one binary and two continuous variables."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import log_softmax

import zoo
from reports.studies.calibration.checks import Coverage, Ranks, covered, sampled, stacked
from reports.studies.calibration.normals import log_densities

CASES, FEWEST = 40, 6
SDS = {"discrete": 0.4, "linear": 0.5, "quadratic": 0.3, "pivot": 0.3}
PRIORS = {
    name: zoo.Prior("LogNormal" if name == "pivot" else "Normal", mu=0, sigma=sd)
    for name, sd in SDS.items()
}
MODEL = zoo.ConditionalGaussian(discrete=["A"], continuous=["X", "Y"], model="A/AX,AY/XY")
TRUTH = {
    "probabilities": np.array([0.6, 0.4]),
    "means": np.array([[1.0, 2], [2, 2.5]]),
    "covariances": np.array([[[1, 0.5], [0.5, 2]]] * 2),
}
NEW = pd.DataFrame({"X": [1.0, 1.5, 3], "Y": [2.0, 4, 2]})


def _from_prior(homogeneous, rng):
    contrast = np.array([-1, 1])
    linear = rng.normal(0, SDS["linear"], (2, 2)).T @ [np.ones(2), contrast]
    off, *varying = rng.normal(0, SDS["quadratic"], 4)
    by_x, by_y, by_off = np.outer(varying, contrast) * (not homogeneous)
    pivots, off = rng.lognormal(0, SDS["pivot"], 2), off + by_off
    first = by_x - by_x.min() + pivots[0]
    second = by_y - (by_y - off**2 / first).min() + pivots[1]
    covariances = np.linalg.inv(np.array([[first, off], [off, second]]).T)
    means = np.matvec(covariances, linear.T)
    logs = rng.normal(0, SDS["discrete"]) * contrast
    logs += (np.vecdot(linear.T, means) + np.linalg.slogdet(covariances)[1]) / 2
    return {"probabilities": np.exp(log_softmax(logs)), "means": means, "covariances": covariances}


def _cases(truth, n, rng):
    cell = rng.choice(2, n, p=truth["probabilities"])
    roots = np.linalg.cholesky(truth["covariances"])[cell]
    x = truth["means"][cell] + np.matvec(roots, rng.standard_normal((n, 2)))
    return pd.DataFrame(x, columns=["X", "Y"]).assign(A=cell)


def _simulate(homogeneous, rng):
    while True:
        data = _cases(truth := _from_prior(homogeneous, rng), CASES, rng)
        if FEWEST <= data["A"].sum() <= CASES - FEWEST:
            return data, truth


def _unstandardised(formula, data, seed):
    """The priors are of standardised variables, so the data must not set the standard."""
    model = replace(MODEL, model=formula, priors=PRIORS)
    records = model.checked(data)
    vars(records).update(centre=np.zeros(2), scale=np.ones(2), standard=records.values)
    return sampled(model, records, seed)


def _joint(values, x):
    """(..., cell, case)."""
    logs = log_densities(values["means"], values["covariances"], x[["X", "Y"]].to_numpy())
    return logs + np.log(values["probabilities"])[..., None]


def _quantities(posterior, data, truth):
    sets = stacked(truth, posterior)
    return {
        "probability": sets["probabilities"][:, 0],
        "mean": sets["means"][:, 0],
        "covariance": sets["covariances"][:, 0, [0, 0, 1], [0, 1, 1]],
        "log-likelihood": _joint(sets, data)[:, data["A"], range(CASES)].sum(axis=1),
    }


RANKS = [
    Ranks(
        "graphical", name, partial(_simulate, same), partial(_unstandardised, formula), _quantities
    )
    for name, same, formula in [
        ("one covariance", True, "A/AX,AY/XY"),
        ("saturated", False, "A/AX,AY/AXY"),
    ]
]


def _intervals(result, _):
    shares, means, (covariance, _) = TRUTH.values()
    precision = np.linalg.inv(covariance)
    linear = means @ precision
    constant = np.diff(np.log(shares) - np.vecdot(linear, means) / 2)[0]
    slopes = linear[1] - linear[0]
    canonical = {
        "A=1": constant,
        **dict(zip(["X", "Y", "A=1:X", "A=1:Y"], [*linear[0], *slopes], strict=True)),
        **dict(zip(["X:X", "X:Y", "Y:Y"], precision[np.triu_indices(2)], strict=True)),
    }
    moments, spreads = result.moments(), ["variance of X", "covariance of X, Y", "variance of Y"]
    allocated = result.predict(NEW)
    log_odds = np.subtract(*_joint(TRUTH, NEW)) * np.where(allocated["event"] == "0", 1, -1)
    return {
        "canonical terms": covered(result.canonical().loc[[*canonical]], [*canonical.values()]),
        "probabilities": covered(moments.loc["probability"], shares),
        "means": covered(moments.loc[["mean of X", "mean of Y"]], means.T.ravel()),
        "covariances": covered(moments.loc[spreads], covariance[np.triu_indices(2)]),
        "odds ratio": covered(result.odds_ratios("A", "X"), np.exp(slopes[0])),
        "discriminant function": covered(result.discriminant_functions(), -np.r_[constant, slopes]),
        "log odds": covered(allocated, log_odds),
    }


_CLASSIFIER = replace(MODEL, target="A")
_COVERAGE = partial(
    Coverage,
    "graphical",
    partial(_cases, TRUTH),
    {"30 cases": 30, "200 cases": 200},
    intervals=_intervals,
)
COVERAGE = [
    _COVERAGE({"delta method": _CLASSIFIER}),
    _COVERAGE({"posterior": _CLASSIFIER}, mcmc=True, replicates=100),
]
