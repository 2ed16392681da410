"""Screening. Its two stages are rival models of one column, so only one is true at a time."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import zoo
from reports.studies.calibration.checks import Coverage, Ranks, covered, stacked

OBJECTS, SHAPE, SCALE = 12, 4, 3
COEFFICIENTS = np.array([-1, 1, 0.5])
MODEL = zoo.Screening(target="p", columns=["x"], operator=["y"], floor=1e-12)


def _objects(x, coefficients, sigma, rng):
    logits = rng.normal(coefficients[0] + x @ coefficients[1:], sigma)
    return pd.DataFrame(x, columns=["x", "y"]).assign(p=expit(logits))


def _simulate(rng):
    x = rng.standard_normal((OBJECTS, 2))
    x, sigma = (x - x.mean(axis=0)) / x.std(axis=0), np.sqrt(SCALE / rng.gamma(SHAPE))
    coefficients = rng.normal(0, sigma, 3)
    return _objects(x, coefficients, sigma, rng), {"coefficients": coefficients, "sigma": sigma}


def _quantities(posterior, data, truth):
    """Of the last stage."""
    (coefficients,), (sigma,) = (posterior.idata["posterior"][name].values for name in truth)
    sets = stacked(truth, {"coefficients": coefficients[:, -3:], "sigma": sigma[:, -1]})
    fitted = sets["coefficients"] @ np.vstack([np.ones(OBJECTS), data["x"], data["y"]])
    squares = np.square(logit(data["p"].to_numpy()) - fitted).sum(axis=1) / sets["sigma"] ** 2
    return sets | {"log-likelihood": -squares / 2 - OBJECTS * np.log(sets["sigma"])}


_PRIORS = {
    "effects": zoo.Prior("Normal", mu=0, sigma=1),
    "variance": zoo.Prior("InverseGamma", alpha=SHAPE, beta=SCALE),
}
RANKS = [Ranks("screening", "second stage", _simulate, replace(MODEL, priors=_PRIORS), _quantities)]


def _fixed(n, rng):
    return _objects(rng.standard_normal((n, 2)), COEFFICIENTS, 1, rng)


def _intervals(result, _):
    """The features are independent, so the first stage's true line is part of the second's."""
    return {"coefficients": covered(result.coefficients(), np.r_[COEFFICIENTS[:2], COEFFICIENTS])}


_COVERAGE = partial(
    Coverage, "screening", _fixed, {"12 objects": 12, "100 objects": 100}, intervals=_intervals
)
COVERAGE = [
    _COVERAGE({"Student's t": MODEL}),
    _COVERAGE({"posterior": MODEL}, mcmc=True, replicates=200),
]
