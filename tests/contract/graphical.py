import numpy as np
import pandas as pd
from scipy import stats

import zoo
from tests.contract.case import Case
from zoo.families.graphical.distribution import Distributions
from zoo.families.graphical.variables import Variables


def simulated(n=300):
    """A bears on B, on the mean and spread of X, and on the slope of Y. Z follows Y."""
    rng = np.random.default_rng(4)
    a = rng.integers(2, size=n)
    b = (rng.integers(3, size=n) + a * (rng.random(n) < 0.4)).clip(max=2)
    x = rng.normal(a, 1 + a / 4)
    y = rng.normal((0.3 + 0.4 * a) * x + b / 2)
    z = np.exp(rng.normal(1 + y / 8, 0.2))
    return pd.DataFrame(
        {"A": np.array(["no", "yes"])[a], "B": np.array(list("pqr"))[b], "X": x, "Y": y, "Z": z}
    )


def theta_of(fit, values):
    draws = {name: np.asarray(value)[None] for name, value in values.items()}
    return Variables(fit.solution.expansion).thetas(draws)[0]


def log_likelihood(fit, values):
    data, at = fit.data, Distributions.of(fit.solution.expansion, theta_of(fit, values)[None])
    total = at.log_probabilities[0, data.cell].sum() + data.log_jacobians.sum()
    for cell in np.unique(data.cell) if data.continuous else ():
        normal = stats.multivariate_normal(at.means[0, cell], at.covariances[0, cell])
        total += normal.logpdf(data.standard[data.cell == cell]).sum()
    return total


def log_prior(fit, values):
    """The log-likelihood of the cases that a remedy adds."""
    at = type(fit.solution)(fit.solution.expansion, fit.solution.cells, theta_of(fit, values))
    return at.log_likelihood - at.log_likelihood_of(fit.data.cells())


CASE = Case(
    model=zoo.ConditionalGaussian(model="AB/AX,ABY/AXY", target="A"),
    data=simulated,
    log_likelihood=log_likelihood,
    log_prior=log_prior,
    recovered={"probabilities": 0.02, "means": 0.12, "covariances": 0.25},
    simulated=20_000,
    variants=[
        {"model": "saturated", "homogeneous": True, "log": ["Z"]},
        {"model": "AB/AX,BX,AY,BY,BZ/AXY,BYZ,XZ", "log": ["Z"]},
        {"model": "AB", "target": None},
        {"model": "//XY,YZ", "target": None},
        {"model": "saturated", "remedy": "map", "data": lambda: simulated(25)},
        {"model": "location", "select": "bic"},
    ],
)
