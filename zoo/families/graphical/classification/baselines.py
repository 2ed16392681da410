"""The baselines' features and distance for mixed data (Saldanha 1998, 3.4 and 3.7).

Each learns from the rows `train`, and gives log weights (test, class) to the rows `test`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from zoo.classification import baselines
from zoo.classification.decisions import log_normalise
from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.graphical.data import Records


def logistic(data: Records, train: Array, test: Array) -> Array:
    """Score by logistic regression on the main effects of every variable."""
    features = np.column_stack([*(own[:, 1:] for own in _indicators(data)), data.standard])
    features = features[:, np.ptp(features[train], axis=0) > 0]
    return baselines.logistic(features[train], data.membership[train])(features[test])


def nearest_neighbours(k: int, data: Records, train: Array, test: Array) -> Array:
    """Score by the votes of the k nearest neighbours in Gower's (1971) distance."""
    from scipy.spatial.distance import cdist

    y = data.standard
    ranges = np.ptp(y[train], axis=0)
    scaled = y[:, ranges > 0] / ranges[ranges > 0]
    points = np.column_stack([*(own / 2 for own in _indicators(data)), scaled])

    def log_votes(new: Array) -> Array:
        distances = cdist(new, points[train], "cityblock")
        return baselines.nearest_neighbours(distances, data.membership[train], k)

    return baselines.in_chunks(log_votes, len(train))(points[test])


def refit(
    baseline: Callable[[Records, Array, Array], Array],
    data: Records,
    priors: Array | None,
    train: Array,
    test: Array,
) -> Array:
    """Compute a baseline's log probabilities (test, class), under any class `priors`."""
    counts = np.bincount(data.membership[train], minlength=len(data.classes))
    for empty in np.flatnonzero(counts == 0):
        raise DataError(f"There is no case of class {data.classes[empty]!r} to learn from.")
    return log_normalise(
        baseline(data, train, test) + (0 if priors is None else np.log(priors / counts))
    )


BASELINES: dict[str, Callable[[Records, Array, Array], Array]] = {
    "logistic": logistic,
    **{f"{k}-nearest": partial(nearest_neighbours, k) for k in (1, 3, 5, 9)},
}


def _indicators(data: Records) -> list[Array]:
    others = (v for v in range(len(data.discrete)) if v != data.target_axis)
    return [data.codes[:, [v]] == np.arange(data.shape[v]) for v in others]
