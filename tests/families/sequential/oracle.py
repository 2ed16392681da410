"""Examples, and slow routes to their answers that share no code with the family."""

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve
from scipy.special import expit
from scipy.stats import norm

import zoo

KIRBY = {
    "means": [[0, 0, 0], [0.25, 0.5, 0.75]],
    "covariance": [[1, 0.1, 0.5], [0.1, 1, 0.9], [0.5, 0.9, 1]],
}
FU = {"criterion": "fu", "costs": {1: 60, 2: 90}}
LOPSIDED = {"class_priors": {1: 1, 2: 2}, "costs": {1: 3}, "extra_error": {1: 0.02, 2: 0.005}}


def kirby(**options):
    given = {"columns": [1, 2, 3], "feature_costs": {1: 1, 2: 2, 3: 3}, "costs": {1: 20, 2: 20}}
    return zoo.Sequential(**given | options).plan(**KIRBY)


def example(p, seed, apart=1.8):
    """Known parameters, and the features' costs."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(p, 3 * p)) / np.sqrt(3 * p)
    means = np.array([np.zeros(p), apart * rng.normal(size=p) / np.sqrt(p)])
    costs = {f"x{j + 1}": cost for j, cost in enumerate(rng.uniform(0.5, 4, p))}
    return {"means": means, "covariance": root @ root.T}, costs


def simulate(known, n, seed=0):
    """n cases of each class."""
    rng = np.random.default_rng(seed)
    x = np.vstack([rng.multivariate_normal(m, known["covariance"], n) for m in known["means"]])
    return pd.DataFrame(x).rename(columns=lambda j: f"x{j + 1}").assign(kind=np.repeat([1, 2], n))


def outcomes(plan, cases):
    """For each class, the mean cost and the error rate, and the standard error of the cost."""
    found, kind = plan.predict(cases), cases["kind"]
    wrong = (found["predicted"].astype(int) != kind).groupby(kind).mean().to_numpy()
    spent = found["spent"].groupby(kind)
    return spent.mean().to_numpy(), wrong, spent.sem().max()


def fu_on_a_grid(known, order, prices, losses, start=0.0, step=0.002):
    """Kirby 1990, eq. 11.4, by convolution."""
    gap, matrix = np.subtract(*known["means"]), np.array(known["covariance"])
    used = [list(order[: k + 1]) for k in range(len(order))]
    distances = [0] + [gap[u] @ np.linalg.solve(matrix[np.ix_(u, u)], gap[u]) for u in used]
    z = step * np.arange(-15000, 15001)
    risk = stop = np.minimum(losses[0] * expit(z), losses[1] * expit(-z))
    for variance, price in zip(np.diff(distances)[::-1], prices[::-1], strict=True):
        first, second = (
            fftconvolve(risk, step * norm.pdf(-z, drift, np.sqrt(variance)), "same")
            for drift in (variance / 2, -variance / 2)
        )
        going = price + expit(z) * first + expit(-z) * second
        risk = np.minimum(stop, going)
    return np.interp(start, z, going)
