import numpy as np
from scipy.stats import norm

import zoo
from tests.contract.case import Case


def log_likelihood(fit, values):
    draws = {name: value[None] for name, value in values.items()}
    return fit.model.sampler(fit).pointwise(draws, np.arange(fit.n_used)).sum()


def log_prior(fit, values):
    """Only a separated fit uses its priors."""
    priors = fit.model.priors_for(fit.data).items() if fit.separation else ()
    return sum(norm.logpdf(values[name], p["mu"], p["sigma"]).sum() for name, p in priors)


def flowers():
    return zoo.datasets.load("iris").set_axis([*"WXYZ", "species"], axis=1)


IRIS = {"data": flowers, "target": "species"}
UNEVEN = zoo.Prior("Normal", mu=[0, 1, -1, 0.5], sigma=np.arange(1, 13).reshape(3, 4) / 4)

CASE = Case(
    model=zoo.Logistic(target="low", columns=["age", "lwt", "smoke"], class_priors="equal"),
    data=lambda: zoo.datasets.load("birthwt"),
    log_likelihood=log_likelihood,
    log_prior=log_prior,
    recovered={"coefficients": 0.15},
    simulated=100_000,
    variants=[
        IRIS | {"columns": ["W"], "log": True},
        IRIS | {"columns": None, "priors": {"effects": UNEVEN}},
    ],
)
