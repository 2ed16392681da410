"""Two rules with which to compare a graph's (Saldanha 1998, 3.4 and 3.7).

Each learns from the rows `train`, and gives the rows `test` the log of a weight for each class.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from zoo.classification.decisions import log_normalise
from zoo.classification.logistic import NormalPrior, Regression, scores
from zoo.common.chunks import chunks
from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.graphical.data import Records

WEAK_SD = 2.5  # of a standardised slope, where the likelihood has no single maximum
DISTANCES_AT_ONCE = 2_000_000


def logistic(data: Records, train: Array, test: Array) -> Array:
    """Main effects of every variable."""
    features = np.column_stack([*(own[:, 1:] for own in _indicators(data)), data.standard])
    features = features[:, np.ptp(features[train], axis=0) > 0]
    standard = (features - features[train].mean(axis=0)) / features[train].std(axis=0)
    design, classes = np.column_stack([np.ones(len(standard)), standard]), len(data.classes)
    regression = Regression(design[train], data.membership[train], classes)
    if np.linalg.matrix_rank(regression.design) == design.shape[1]:
        summit, _ = regression.maximise()
        if summit.converged:
            return scores(design[test], summit.coefficients)
    slopes = np.diag(np.arange(design.shape[1]) > 0) / WEAK_SD**2
    precision = np.kron(np.eye(classes - 1) - 1 / classes, slopes)  # alike for every class
    prior = NormalPrior(np.zeros(len(precision)), precision)
    return scores(design[test], replace(regression, prior=prior).maximise()[0].coefficients)


def nearest_neighbours(k: int, data: Records, train: Array, test: Array) -> Array:
    """Votes of the k nearest by Gower's (1971) distance, and of any as near as the last of them."""
    from scipy.spatial.distance import cdist

    y = data.standard
    ranges = np.ptp(y[train], axis=0)
    scaled = y[:, ranges > 0] / ranges[ranges > 0]
    points = np.column_stack([*(own / 2 for own in _indicators(data)), scaled])
    ballots, last = np.eye(len(data.classes))[data.membership[train]], min(k, len(train)) - 1
    votes = []
    for rows in chunks(test, DISTANCES_AT_ONCE, len(train)):
        distances = cdist(points[rows], points[train], "cityblock")
        votes.append((distances <= np.partition(distances, last)[:, [last]] + 1e-12) @ ballots)
    with np.errstate(divide="ignore"):
        return np.log(np.concatenate(votes))


def refit(
    rule: Callable[[Records, Array, Array], Array],
    data: Records,
    priors: Array | None,
    train: Array,
    test: Array,
) -> Array:
    """Log probabilities, with the classes in any `priors` that are given."""
    counts = np.bincount(data.membership[train], minlength=len(data.classes))
    for empty in np.flatnonzero(counts == 0):
        raise DataError(f"There is no case of class {data.classes[empty]!r} to learn from.")
    return log_normalise(
        rule(data, train, test) + (0 if priors is None else np.log(priors / counts))
    )


BASELINES: dict[str, Callable[[Records, Array, Array], Array]] = {
    "logistic": logistic,
    **{f"{k}-nearest": partial(nearest_neighbours, k) for k in (1, 3, 5, 9)},
}


def _indicators(data: Records) -> list[Array]:
    others = (v for v in range(len(data.discrete)) if v != data.target_axis)
    return [data.codes[:, [v]] == np.arange(data.shape[v]) for v in others]
