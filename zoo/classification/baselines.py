"""Baseline classifiers, against which a family's own is compared.

A family supplies its features or its distance. Classes are numbered from 0, and each has a case.
"""

from collections.abc import Callable

import numpy as np

from zoo.classification.logistic import Regression, scores
from zoo.common.chunks import chunks
from zoo.common.types import Array

DISTANCES_AT_ONCE = 2_000_000
TIE = 1e-12  # distances that differ by less are equal but for rounding
WEAK_SD = 2.5  # of a standardised slope: classes that are separated have no maximum without it

type Scores = Callable[[Array], Array]  # n new cases -> (n, classes)


def logistic(x: Array, membership: Array) -> Scores:
    """Fit a multinomial logistic regression to features (n, p), none of them constant.

    It is by maximum likelihood or, where that has no single maximum, by `ridge_logistic`. The
    scores are log probabilities, up to a term that the classes share.
    """
    standardise = _standardiser(x)

    def design(new: Array) -> Array:
        return np.column_stack([np.ones(len(new)), standardise(new)])

    regression = Regression(design(x), membership, int(membership.max()) + 1)
    if np.linalg.matrix_rank(regression.design) > x.shape[1]:
        maximum, _ = regression.maximise()
        if maximum.converged:
            return lambda new: scores(design(new), maximum.coefficients)
    return ridge_logistic(x, membership, tolerance=1e-8)


def ridge_logistic(x: Array, membership: Array, tolerance: float = 1e-4) -> Scores:
    """Fit `logistic`'s model with a weak normal prior on each class's standardised slopes.

    scikit-learn's Newton-CG forms no information matrix: with 24 classes and 10 to 38 features,
    `Regression` takes 2 to 20 times as long.
    """
    from sklearn.linear_model import LogisticRegression

    # Of two classes, scikit-learn fits the difference of the slopes, which has twice the variance.
    standardise, binary = _standardiser(x), membership.max() == 1
    precision = WEAK_SD**-2 / (2 if binary else 1)
    fitted = LogisticRegression(alpha=precision, solver="newton-cg", tol=tolerance)
    fitted.fit(standardise(x), membership)

    def log_odds(new: Array) -> Array:
        found = fitted.decision_function(standardise(new))
        return np.outer(found, [0, 1]) if binary else found

    return log_odds


def nearest_neighbours(distances: Array, membership: Array, k: int) -> Array:
    """Count the votes of the k nearest neighbours, and of any that tie with the last.

    `distances` are (new, known) and `membership` is (known,). The counts' logs are returned,
    (new, classes), with -inf for a class that has no vote.
    """
    classes, last = int(membership.max()) + 1, min(k, len(membership)) - 1
    near = distances <= np.partition(distances, last)[:, [last]] + TIE
    case, voter = np.divmod(np.flatnonzero(near), len(membership))
    votes = np.bincount(case * classes + membership[voter], minlength=len(distances) * classes)
    with np.errstate(divide="ignore"):
        return np.log(votes.reshape(-1, classes))


def in_chunks(score: Scores, n_known: int) -> Scores:
    """Bound the memory of a function that takes each new case's distances to `n_known` cases."""
    return lambda x: np.concatenate([score(part) for part in chunks(x, DISTANCES_AT_ONCE, n_known)])


def _standardiser(x: Array) -> Callable[[Array], Array]:
    centre, scale = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    return lambda new: (new - centre) / scale
