"""Sequential plans: is the posterior right about what a plan will truly cost?"""

from functools import partial

import numpy as np

import zoo
from reports.studies.calibration import normals
from reports.studies.calibration.checks import Coverage, Ranks, covered, stacked

MODEL = zoo.Sequential(target="kind", feature_costs={"x": 1, "y": 2, "z": 4}, extra_error=0.02)
TEST_CASES = 20_000
TRUTH = {
    "means": np.array([[0, 0, 0], [1.2, 1.5, 2]]),
    "covariances": np.array([0.3 + 0.7 * np.eye(3)] * 2),
}


def _followed(posterior, truth):
    """What the plan does to many new cases."""
    test = normals.cases_of(truth, TEST_CASES, np.random.default_rng(posterior.seed))
    done = posterior.plan.predict(test)
    wrong = done["predicted"].to_numpy() != np.repeat(["1", "2"], TEST_CASES)
    return {"measurement cost": done["spent"].mean(), "error": wrong.mean()}


def _quantities(posterior, data, truth):
    return stacked(_followed(posterior, truth), posterior.plan.characteristics.drawn)


def _intervals(posterior, _):
    table, truth = posterior.plan.performance(), _followed(posterior, TRUTH)
    return {name: covered(table.loc[name], true) for name, true in truth.items()}


_CLASSES = normals.Classes((0, 0), normals.full)
RANKS = [Ranks("sequential", "extra-error plan", _CLASSES.simulate, MODEL, _quantities)]
COVERAGE = [
    Coverage(
        "sequential",
        partial(normals.cases_of, TRUTH),
        {"10 a class": 10, "50 a class": 50},
        {"posterior": MODEL},
        _intervals,
        mcmc=True,
        replicates=100,
    )
]
