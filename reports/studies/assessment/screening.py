"""Consensus logits that are not normal about a line, and specimens unlike those fitted."""

import numpy as np
import pandas as pd
from scipy.special import expit

import zoo
from reports.studies.assessment.scenario import Scenario

OPTIONS = {"target": "p", "columns": ["a", "b"], "operator": ["c"]}
SLOPES = np.array([1.5, -1, 1])
COEFFICIENTS = np.array([-1, *SLOPES[:2], -1, *SLOPES])  # of the first stage, then the second


def table(x, logits, **others):
    return pd.DataFrame({"p": expit(logits), **dict(zip("abc", x.T, strict=True)), **others})


def linear(n):
    def simulate(rng):
        x = rng.normal(size=(n, 3))
        return table(x, x @ SLOPES - 1 + rng.normal(size=n)), COEFFICIENTS

    return simulate


def slides(share):
    """Ten cells to a slide, which accounts for a `share` of their variances."""

    def simulate(rng):
        slide = np.arange(600) // 10
        z = np.sqrt(share) * rng.normal(size=(60, 4))[slide]
        z += np.sqrt(1 - share) * rng.normal(size=(600, 4))
        return table(z[:, :3], z[:, :3] @ SLOPES - 1 + z[:, 3], slide=slide), COEFFICIENTS

    return simulate


def uneven(rng):
    """Skewed features, with noise in proportion to their size."""
    x = (rng.lognormal(0, 0.8, (1000, 3)) - np.exp(0.32)) / 4
    noise = np.linalg.norm(x, axis=1) * rng.normal(size=1000)
    return table(x, x @ SLOPES - 1 + noise), COEFFICIENTS


def with_test_set(draw, n=500):
    def simulate(rng):
        return draw(rng, n), draw(rng, 5000)

    return simulate


def curved(rng, n):
    """Cells are abnormal when large, and also when very small."""
    x = rng.normal(size=(n, 3))
    return table(x, x @ [2, -0.5, 0.5] - 3 + 7 * (x[:, 0] < -1.5) + rng.normal(0, 0.5, n))


def occult(rng, n):
    """One specimen in twelve is abnormal with no sign of it in the features."""
    x = rng.normal(size=(n, 3))
    logits = x @ SLOPES - 4 + rng.normal(0, 0.5, n)
    return table(x, np.where(rng.random(n) < 1 / 12, 2, logits))


def batch(drift):
    """The last 300 specimens are to be screened, and their first feature reads low by `drift`."""

    def simulate(rng):
        data = linear(600)(rng)[0]
        data.loc[300:, "a"] -= drift
        return data.assign(p=data["p"][:300]), data[300:]

    return simulate


def fit(**options):
    return lambda data, seed: zoo.Screening(**OPTIONS, **options).fit(data, seed=seed)


def sample(data, seed):
    return zoo.Screening(**OPTIONS).sample(data, seed=seed, progress=False)


def misses(result, truth):
    found = result.coefficients()
    return (~((found["lower"] <= truth) & (truth <= found["upper"]))).sum(), len(truth)


def missed(result, test):
    """The abnormal among specimens that the first stage calls normal, and their stated number."""
    p = result.predict(test)["p_first"].to_numpy()
    cleared = p < result.fast_fit.model.lower
    return test["p"].to_numpy()[cleared].sum(), p[cleared].sum()


BY_INTERVALS, BY_ERRORS = ("intervals", misses), ("errors", missed)
BY_SLIDE = fit(specimen="slide", pooling="mean")

SCENARIOS = [
    Scenario("a curved relation", True, with_test_set(curved), fit(), *BY_ERRORS),
    Scenario("abnormal without a sign", True, with_test_set(occult), fit(), *BY_ERRORS),
    Scenario("the batch to screen has drifted", True, batch(1), fit(), *BY_ERRORS),
    Scenario("a slide's cells are alike", True, slides(0.6), BY_SLIDE, *BY_INTERVALS),
    Scenario("noise grows with the features", True, uneven, fit(), *BY_INTERVALS),
    Scenario("a curved relation, posterior", True, with_test_set(curved), sample, *BY_ERRORS, 5),
    Scenario("30 specimens", False, linear(30), fit(), *BY_INTERVALS),
    Scenario("100,000 specimens", False, linear(100_000), fit(), *BY_INTERVALS, 10),
    Scenario("a batch like those fitted", False, batch(0), fit(), *BY_ERRORS),
    Scenario("independent cells on slides", False, slides(0), BY_SLIDE, *BY_INTERVALS),
    Scenario("300 specimens, posterior", False, linear(300), sample, *BY_INTERVALS, 5),
]
