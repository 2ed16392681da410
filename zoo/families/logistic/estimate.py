"""The logistic rule: by maximum likelihood or, where the classes are separated, by MAP."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import override

import numpy as np
from scipy.special import logsumexp

from zoo.classification.cases import Cases
from zoo.classification.decisions import log_normalise
from zoo.classification.logistic import NormalPrior, Regression, scores
from zoo.common.chunks import chunks
from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.core.data import Data

MAX_COEFFICIENTS = 3000
CASES_AT_ONCE = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class ConditionalCases(Cases):
    """Cases whose features are given: only their classes have a likelihood."""

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        return [self.target], self.membership[:, None]

    @override
    def fingerprint(self) -> str:
        # Unmarked, as the classes have their whole likelihood: any regression of them compares.
        return Data.fingerprint(self)

    @property
    def terms(self) -> list[str]:
        """The coefficients' names, the intercept first."""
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
        """Build the design matrix (n, terms) of cases x (n, p)."""
        return design_of(x, self.centre, self.spread)

    @property
    def terms(self) -> Array:
        """The rows of a design that give the intercept and the slopes in the features' units."""
        rows = np.diag(np.r_[1, 1 / self.spread])
        rows[0, 1:] = -self.centre / self.spread
        return rows

    def unstandardise(self, standardised: Array, offsets: Array) -> Array:
        """Convert coefficients (..., classes - 1, terms) to the features' units.

        `offsets` (classes,) are added to the classes' intercepts.
        """
        coefficients = standardised @ self.terms.T
        coefficients[..., 0] += offsets[:-1] - offsets[-1]
        return coefficients

    def log_probabilities(self, x: Array, draws: Array, offsets: Array | float = 0.0) -> Array:
        """Compute log class probabilities (n, classes), averaged over draws of the coefficients.

        `draws` is (draws, classes - 1, terms), and `offsets` are added to the classes' scores.
        """
        design = self.design(x)
        if len(draws) == 1:
            return log_normalise(scores(design, draws[0]) + offsets)
        drawn = (log_normalise(scores(rows, draws) + offsets) for rows in batches(design))
        return np.concatenate([logsumexp(logs, axis=0) for logs in drawn]) - np.log(len(draws))

    def draw_classes(self, x: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Simulate classes (n,) under one of the draws, ignoring the class priors."""
        found = scores(self.design(x), draws[rng.integers(len(draws))])
        return (found + rng.gumbel(size=found.shape)).argmax(axis=1)


def learn(x: Array, membership: Array, data: Cases, prior_moments: Array) -> LogisticRule:
    """Estimate the rule from cases x (n, p) of `data`, and their classes (n,).

    The prior (2, classes, terms) is used only where the likelihood has no single maximum: under
    separation, or where a resample leaves a feature constant or collinear.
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
    """Standardise x (n, p) and add an intercept, giving a design matrix (n, 1 + p)."""
    return np.column_stack([np.ones(len(x)), (x - centre) / spread])


def batches(rows: Array) -> list[Array]:
    """Split cases into batches, to bound the memory that draws for each of them take."""
    return chunks(rows, CASES_AT_ONCE)


def against_last(prior_moments: Array) -> NormalPrior:
    """Find the prior of differences from the last class, from means and sds (2, classes, terms)."""
    mean, sd = prior_moments
    covariance = np.diag(sd[:-1].ravel() ** 2) + np.tile(np.diag(sd[-1] ** 2), (len(sd) - 1,) * 2)
    return NormalPrior((mean[:-1] - mean[-1]).ravel(), np.linalg.inv(covariance))


def require_estimable(data: Cases) -> None:
    """Refuse too many coefficients, too few cases, or collinear features."""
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
