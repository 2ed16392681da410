"""Rules that do not assume normal classes (Kirby 1990, chapter 8).

Each learns from labelled features, and returns a function from new features to the logs of their
densities in each class, up to a term that the classes share.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from zoo.common.chunks import chunks
from zoo.common.types import Array

DISTANCES_AT_ONCE = 2_000_000
WEAK_SD = 2.5  # of a standardised slope: classes that are separated have no maximum without it
SMALLEST_SPLIT = 5  # Table 8.1

type Scores = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Examples:
    x: Array
    membership: Array
    covariances: Array  # (classes, p, p): the metrics of neighbours and kernels
    neighbours: int
    seed: int

    @property
    def counts(self) -> Array:
        return np.bincount(self.membership)

    def distances(self) -> Callable[[Array, int], Array]:
        """A function for the squared distances of cases from a class's members (eq. 8.18)."""
        turns = np.linalg.inv(np.linalg.cholesky(self.covariances)).mT
        centres = [self.x[self.membership == c].mean(axis=0) for c in range(len(turns))]
        own = [(self.x[self.membership == c] - centres[c]) @ turn for c, turn in enumerate(turns)]

        def between(x: Array, c: int) -> Array:
            z = (x - centres[c]) @ turns[c]
            return np.vecdot(z, z)[:, None] - 2 * z @ own[c].T + np.vecdot(own[c], own[c])

        return between


def tree(examples: Examples) -> Scores:
    """Gini splits, pruned by cost and complexity to the size that cross-validates best (8.2)."""
    from sklearn.model_selection import GridSearchCV, KFold
    from sklearn.tree import DecisionTreeClassifier

    seed, n = examples.seed % 2**32, len(examples.x)
    grown = DecisionTreeClassifier(min_samples_split=SMALLEST_SPLIT, random_state=seed)
    folds = KFold(3, shuffle=True, random_state=seed)
    search = GridSearchCV(grown, {"ccp_alpha": np.array([0, 1, 2, 4, 8]) / n}, cv=folds)
    best = search.fit(examples.x, examples.membership).best_estimator_
    counts = examples.counts

    def scores(x: Array) -> Array:
        in_leaf = best.predict_proba(x) * best.tree_.n_node_samples[best.apply(x), None]
        return np.log(in_leaf / counts + 1 / n)  # one more case, shared out, allows every class

    return scores


def logistic(examples: Examples) -> Scores:
    """Multinomial, with the intercepts freed of the training shares (eq. 8.15)."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regression = LogisticRegression(alpha=WEAK_SD**-2, solver="newton-cg")
    fitted: Any = make_pipeline(StandardScaler(), regression)
    fitted.fit(examples.x, examples.membership)
    return lambda x: fitted.decision_function(x) - np.log(examples.counts)


def neighbours(examples: Examples) -> Scores:
    """Eq. 8.10. A small share for each class's nearest member breaks ties, and allows them all."""
    between, counts = examples.distances(), examples.counts
    k, starts = min(examples.neighbours, counts.sum()), counts.cumsum() - counts

    def scores(x: Array) -> Array:
        distances = np.hstack([between(x, c) for c in range(len(counts))])
        reach = np.partition(distances, k - 1, axis=1)[:, k - 1, None]
        votes = np.add.reduceat(distances <= reach, starts, axis=1, dtype=int)
        nearest = np.minimum.reduceat(distances, starts, axis=1)
        gap = (nearest - nearest.min(axis=1, keepdims=True)) / 2
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(votes), np.log(0.01) - gap) - np.log(counts)

    return _in_blocks(scores, examples)


def kernel(examples: Examples) -> Scores:
    """Normal kernels, wider where a pilot estimate is low (eqs. 8.19-8.23; Abramson 1982)."""
    between, counts, p = examples.distances(), examples.counts, examples.x.shape[1]
    constants = -np.linalg.slogdet(2 * np.pi * examples.covariances)[1] / 2 - np.log(counts)

    def density(x: Array, c: int, widths: Array) -> Array:
        return logsumexp(between(x, c) / (-2 * widths**2) - p * np.log(widths), axis=1)

    def adapted(c: int) -> Array:
        width = ((2 * p + 1) * counts[c] / 4) ** (-1 / (p + 4))
        pilot = _in_blocks(lambda x: density(x, c, width), examples)
        heights = pilot(examples.x[examples.membership == c])
        return width * np.exp((heights.mean() - heights) / 2)

    widths = [adapted(c) for c in range(len(counts))]
    return _in_blocks(
        lambda x: np.column_stack([density(x, *one) for one in enumerate(widths)]) + constants,
        examples,
    )


BASELINES = {rule.__name__: rule for rule in (tree, logistic, neighbours, kernel)}


def _in_blocks(scores: Scores, examples: Examples) -> Scores:
    width = len(examples.x)
    return lambda x: np.concatenate([scores(p) for p in chunks(x, DISTANCES_AT_ONCE, width)])
