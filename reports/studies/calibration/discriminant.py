"""Discriminant analysis."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import zoo
from reports.studies.calibration import normals
from reports.studies.calibration.checks import Coverage, Ranks, covered
from reports.studies.calibration.normals import Classes
from zoo.families.discriminant.intervals import INTERVALS

MODEL = zoo.Discriminant(target="kind")
MEANS = np.array([[0, 0, 0], [1.5, 1, 0]])
NEW = np.array([[0, 0, 0], [0.75, 0.5, 1], [2.5, 0, -1]])
EQUAL = np.array([np.diag([1.0, 2, 4])] * 2)
UNEQUAL = EQUAL * np.array([1, 2])[:, None, None]
SIZES = {"10 a class": 10, "50 a class": 50}
TEST_CASES = 10_000


def _quantities(posterior, data, truth):
    return normals.quantities_of(posterior._sets, data, truth)


def _ranks(covariance, classes, replicates=400, **options):
    model = replace(MODEL, covariance=covariance, **options)
    return Ranks(
        "discriminant", covariance, classes.simulate, model, _quantities, replicates=replicates
    )


RANKS = [
    _ranks("common", Classes((0, 0), normals.full)),
    _ranks("unrelated", Classes((0, 1), normals.full)),
    _ranks("diagonal", Classes((0, 1), normals.diagonal)),
    _ranks("antedependence", Classes((0, 1), normals.chain)),
    _ranks("proportional", Classes((0, 0), normals.full, proportional=True), replicates=150),
]


def _cases(covariances, n, rng):
    noise = rng.standard_normal((2, n, 3)) @ np.linalg.cholesky(covariances).mT
    return normals.table_of(MEANS[:, None] + noise), covariances


def _log_odds(fit, covariances):
    truth = np.subtract(*normals.log_densities(MEANS, covariances, NEW))
    new = pd.DataFrame(NEW, columns=normals.FEATURES)
    found = {"log odds": covered(fit.predict(new), truth)}
    if fit.model.interval == "posterior":
        ends = fit.probability_intervals(new)
        found["probability"] = covered(ends, expit(truth), ("lower_1", "upper_1"))
    return found


def _true_error(fit, covariances):
    test, _ = _cases(covariances, TEST_CASES, np.random.default_rng(fit.seed))
    wrong = fit.probabilities(test).to_numpy().argmax(axis=1) + 1 != test["kind"].to_numpy()
    truth = [wrong.mean(), *wrong.reshape(2, -1).mean(axis=1)]
    return {"true error rate": covered(fit.conditional_error(), truth)}


def _methods(covariance):
    names = [k for k, one in INTERVALS.items() if covariance == "common" or not one.needs_common]
    return {
        f"{covariance}, {name}": replace(MODEL, covariance=covariance, interval=name)
        for name in [*names, "posterior"]
    }


def _structures(*names):
    return {
        f"{name}, posterior": replace(MODEL, covariance=name, interval="posterior")
        for name in names
    }


def _waits(n, rng):
    return [rng.exponential(1, n), rng.exponential(3, n)]


def _exponential(waits, seed):
    return zoo.exponential_log_odds(*waits, [0.5, 2, 5])


def _exponential_odds(table, _):
    return {"log odds": covered(table, np.log(3) - table.index.to_numpy() * (1 - 1 / 3))}


_EQUAL, _UNEQUAL = (
    partial(Coverage, "discriminant", partial(_cases, truth), SIZES, replicates=150)
    for truth in (EQUAL, UNEQUAL)
)
_HELD = "proportional", "principal-components", "hierarchical", "selection"
COVERAGE = [
    _EQUAL(_methods("common"), _log_odds),
    _UNEQUAL(_methods("unrelated"), _log_odds),
    _UNEQUAL(_structures(*_HELD), _log_odds, replicates=100),
    _EQUAL({"common": MODEL}, _true_error),
    _UNEQUAL({"unrelated": replace(MODEL, covariance="unrelated")}, _true_error, replicates=60),
    Coverage(
        "discriminant", _waits, SIZES, {"exponential, profile": _exponential}, _exponential_odds
    ),
]
