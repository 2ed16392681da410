"""Discriminant analysis."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import zoo
from reports.studies.calibration import normals
from reports.studies.calibration.checks import Coverage, Ranks, covered, sampled, stacked
from reports.studies.calibration.normals import Classes
from zoo.families.discriminant.intervals.methods import INTERVALS

MODEL = zoo.Discriminant(target="kind")
MEANS = np.array([[0, 0, 0], [1.5, 1, 0]])
NEW = np.array([[0, 0, 0], [0.75, 0.5, 1], [2.5, 0, -1]])
EQUAL = np.array([np.diag([1.0, 2, 4])] * 2)
UNEQUAL = EQUAL * np.array([1, 2])[:, None, None]
SIZES = {"10 a class": 10, "50 a class": 50}
TEST_CASES = 10_000
PASSED = "(fits whose `interval coverage` check passes)"


def _quantities(posterior, data, truth):
    return normals.quantities_of(posterior.normal_draws, data, truth)


def _ranks(covariance, classes, replicates=400, **options):
    model = replace(MODEL, covariance=covariance, **options)
    return Ranks(
        "discriminant", covariance, classes.simulate, model, _quantities, replicates=replicates
    )


def _with_fixed_priors(groups, data, seed):
    """The prior of `variances` is in the data's units, so a fixed one is converted to them."""
    model = replace(MODEL, covariance="hierarchical", groups=groups)
    unit = model.parameterisation(model.checked(data)).unit
    priors = {"variances": zoo.Prior("Gamma", alpha=2, beta=2 * unit**2)}
    return sampled(replace(model, priors=priors), data, seed)


def _of_hierarchy(posterior, data, truth):
    strengths = {name: truth[name] for name in ("class_strength", "diagonal_strength")}
    classes = {name: truth[name] for name in ("means", "covariances")}
    return _quantities(posterior, data, classes) | stacked(strengths, posterior)


def _hierarchy(name, groups):
    model = partial(_with_fixed_priors, dict(enumerate(groups, 1)) if any(groups) else None)
    simulate = partial(normals.hierarchy, groups)
    return Ranks("discriminant", name, simulate, model, _of_hierarchy, replicates=100)


_PROPORTIONAL = Classes((0, 0), normals.full, fixed=5, new=5, proportional=True)
RANKS = [
    _ranks("common", Classes((0, 0), normals.full)),
    _ranks("unrelated", Classes((0, 1), normals.full)),
    _ranks("diagonal", Classes((0, 1), normals.diagonal)),
    _ranks("antedependence", Classes((0, 1), normals.chain)),
    _ranks("proportional", _PROPORTIONAL),
    _hierarchy("hierarchical", (0, 0)),
    _hierarchy("hierarchical, in groups", (0, 0, 1, 1)),
]


def _cases(covariances, n, rng):
    truth = {"means": MEANS, "covariances": covariances}
    return normals.cases_of(truth, n, rng), truth


def _log_odds(result, truth):
    new = pd.DataFrame(NEW, columns=normals.FEATURES)
    odds = np.subtract(*normals.log_densities(*truth.values(), NEW))
    found = {"log odds": covered(result.predict(new), odds)}
    if result.model.interval == "posterior" and result.model.covariance == "common":
        ends = result.probability_intervals(new)
        found["probability"] = covered(ends, expit(odds), ("lower_1", "upper_1"))
    return found


def _many_features(n, p, correlations, rng):
    """`n` cases a class, whose neighbouring features have these correlations, and new cases."""
    lags, means = np.abs(np.subtract.outer(range(p), range(p))), np.pad(MEANS, [(0, 0), (0, p - 3)])
    covariances = np.array([r**lags for r in correlations])
    x = means[:, None] + rng.standard_normal((2, n + 10, p)) @ np.linalg.cholesky(covariances).mT
    known, new = (pd.DataFrame(np.concatenate(v)).add_prefix("x") for v in np.split(x, [n], axis=1))
    odds = np.subtract(*normals.log_densities(means, covariances, new.to_numpy()))
    return known.assign(kind=np.repeat([1, 2], n)), (new, odds)


def _of_new_cases(result, truth):
    return {"log odds": covered(result.predict(truth[0]), truth[1])}


def _with_assessment(fit, truth):
    status = {check.name: check.status for check in fit.assessment.checks}["interval coverage"]
    return _of_new_cases(fit, truth) | {PASSED: status == "pass"}


def _fixed_or_drawn(drawn, rng):
    if drawn:
        return Classes((0, 1), normals.full, fixed=5, new=5).simulate(rng)
    return _cases(UNEQUAL, 10, rng)


def _true_error(fit, truth):
    test = normals.cases_of(truth, TEST_CASES, np.random.default_rng(fit.seed))
    wrong = fit.probabilities(test).to_numpy().argmax(axis=1) + 1 != test["kind"].to_numpy()
    rates = (wrong.reshape(2, -1).sum(axis=1) + 0.5) / (TEST_CASES + 1)  # no rate is truly 0
    return {"true error rate": covered(fit.conditional_error(), [rates.mean(), *rates])}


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
_STRUCTURED = "proportional", "principal-components", "hierarchical", "selection"
_SHRUNK = replace(MODEL, covariance="hierarchical")
_MOMENTS = {"hierarchical, moments": replace(_SHRUNK, interval="moments")}
_SAMPLED = {f"{name}, sample": replace(MODEL, covariance=name) for name in _STRUCTURED[::2]}
COVERAGE = [
    _EQUAL(_methods("common"), _log_odds),
    _UNEQUAL(_methods("unrelated"), _log_odds),
    _UNEQUAL(_structures(*_STRUCTURED) | _MOMENTS, _log_odds, replicates=100),
    *(
        Coverage(
            "discriminant",
            partial(_many_features, n, p),
            {f"{n} a class, {p} features, alike": (0.5, 0.5), "the same, unlike": (0.7, -0.2)},
            {"hierarchical, posterior": _SHRUNK},
            _with_assessment,
            replicates=30,
        )
        for n, p in [(8, 10), (15, 30), (80, 20)]
    ),
    _UNEQUAL(_SAMPLED, _log_odds, mcmc=True, replicates=100),
    _EQUAL({"common, posterior": MODEL}, _true_error),
    Coverage(
        "discriminant",
        _fixed_or_drawn,
        {"10 a class": False, "the same, truth from the prior": True},
        {"unrelated, posterior": replace(MODEL, covariance="unrelated")},
        _true_error,
        replicates=60,
    ),
    Coverage(
        "discriminant", _waits, SIZES, {"exponential, profile": _exponential}, _exponential_odds
    ),
]
