"""The logistic rule: by maximum likelihood or, where the classes are separated, by MAP."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zoo.classification.cases import Cases
from zoo.classification.logistic import NormalPrior, Regression
from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import counted, listing

MAX_COEFFICIENTS = 3000


@dataclass(frozen=True, kw_only=True, eq=False)
class ConditionalCases(Cases):
    """Cases whose features are given: only their classes have a likelihood."""

    def observed(self) -> tuple[Sequence[str], Array]:
        return [self.target], self.membership[:, None]

    @property
    def terms(self) -> list[str]:
        names = zip(self.columns, self.logged, strict=True)
        return ["(intercept)", *(f"log {name}" if log else name for name, log in names)]


@dataclass(frozen=True, eq=False)
class LogisticRule:
    """Coefficients against the last class, of the standardised features."""

    centre: Array
    spread: Array
    coefficients: Array  # (classes - 1, 1 + features)
    information: Array
    converged: bool
    separated: Array  # (classes, classes): the cases of a class that are surely not of another

    def design(self, x: Array) -> Array:
        return design_of(x, self.centre, self.spread)

    @property
    def terms(self) -> Array:
        """The rows of a design that give the intercept and the slopes in the features' units."""
        rows = np.diag(np.r_[1, 1 / self.spread])
        rows[0, 1:] = -self.centre / self.spread
        return rows


def learn(x: Array, membership: Array, data: Cases, prior_moments: Array) -> LogisticRule:
    """From these cases of `data`. `normals` is the prior, used only for want of one maximum.

    That is under separation, or where a resample leaves a feature constant or collinear.
    """
    classes = len(data.classes)
    for empty in np.flatnonzero(np.bincount(membership, minlength=classes) == 0):
        raise DataError(f"There is no case of class {data.classes[empty]!r} to learn from.")
    centre, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    regression = Regression(design_of(x, centre, spread), membership, classes)
    counts = np.zeros((classes, classes), dtype=int)
    if not _collinear(regression.design).any():
        maximum, separated = regression.maximise()
        if separated is None:
            return LogisticRule(
                centre, spread, maximum.coefficients, maximum.information, maximum.converged, counts
            )
        np.add.at(counts, membership, separated)
    maximum, _ = replace(regression, prior=against_last(prior_moments)).maximise()
    return LogisticRule(
        centre, spread, maximum.coefficients, maximum.information, maximum.converged, counts
    )


def design_of(x: Array, centre: Array, spread: Array) -> Array:
    return np.column_stack([np.ones(len(x)), (x - centre) / spread])


def against_last(prior_moments: Array) -> NormalPrior:
    """The prior of the differences, from the means and sds (2, classes, terms) of each class."""
    mean, sd = prior_moments
    covariance = np.diag(sd[:-1].ravel() ** 2) + np.tile(np.diag(sd[-1] ** 2), (len(sd) - 1,) * 2)
    return NormalPrior((mean[:-1] - mean[-1]).ravel(), np.linalg.inv(covariance))


def require_estimable(data: Cases) -> None:
    x = data.features
    n, p = x.shape
    if (size := (len(data.classes) - 1) * (p + 1)) > MAX_COEFFICIENTS:
        raise DataError(
            f"{size:,} coefficients are too many: the limit is {MAX_COEFFICIENTS:,}. Choose fewer "
            "features with `columns`, or use the discriminant."
        )
    if n <= p:
        raise DataError(
            f"{counted(n, 'case')} cannot determine the slopes of {counted(p, 'feature')}. Choose "
            "fewer with `columns`, or use the discriminant's hierarchical covariance."
        )
    involved = _collinear(design_of(x, x.mean(axis=0), x.std(axis=0)))[1:]
    if involved.any():
        names = listing(repr(data.columns[j]) for j in np.flatnonzero(involved))
        raise DataError(
            f"The features {names} are collinear, so their slopes cannot be told apart. Leave "
            "one out with `columns`."
        )


def _collinear(design: Array) -> Array:
    """Whether each column is a combination of the others."""
    values, vectors = np.linalg.eigh(design.T @ design / len(design))
    return np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-4
