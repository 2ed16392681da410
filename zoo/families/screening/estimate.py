"""Each stage's regression of the consensus logit, in closed form (Kirby 1990, 10.3 and 10.5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.families.screening.data import ScreeningData
from zoo.families.screening.predictive import expected_probability

FOLDS = 10
LEAST_DF = 3  # with fewer, the predicted logit has no variance
NEGLIGIBLE = 1e-10  # as a share of a sum of squares

type Term = tuple[int, int]  # two of 1 and the features, by position, to be multiplied


@dataclass(frozen=True, eq=False)
class Terms:
    """The stages' terms, laid end to end: products of standardised features."""

    centre: Array
    spread: Array
    terms: Array  # (terms, 2)
    stage: Array  # of each term

    def design(self, x: Array) -> Array:
        """Build design matrices (stages, objects, terms) from features (objects, features).

        Each has zeros for the terms of the other stage.
        """
        own = self.stage == np.arange(self.stage.max() + 1)[:, None, None]
        return np.where(own, _products((x - self.centre) / self.spread, self.terms), 0)

    @property
    def in_units(self) -> Array:
        """The matrix that takes the coefficients to the features' own units."""
        linear = np.diag(np.r_[1, 1 / self.spread])
        linear[0, 1:] = -self.centre / self.spread
        i, j = self.terms.T
        straight = linear[np.ix_(i, i)] * linear[np.ix_(j, j)]
        crossed = linear[np.ix_(i, j)] * linear[np.ix_(j, i)] * (i != j)[:, None]
        return (straight + crossed) * (self.stage == self.stage[:, None])

    def names(self, data: ScreeningData) -> list[str]:
        """Name each term by its stage and its factors."""
        factors = ["(intercept)", *data.names]
        return [
            f"{data.stages[stage]}: {f'{factors[i]} * ' if i else ''}{factors[j]}"
            for stage, (i, j) in zip(self.stage, self.terms, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class Regressions(Terms):
    """The Student t that predicts a logit from each stage's terms."""

    coefficients: Array  # of the terms, made from standardised features
    root: Array  # (terms, terms): times its transpose, the scale matrix of the coefficients
    variance: Array  # (stages,): the residual mean square
    df: Array  # (stages,)

    def logits(self, x: Array) -> tuple[Array, Array]:
        """Compute the location and scale (stages, objects) of the predicted logits (eq. 10.13)."""
        design = self.design(x)
        uncertainty = np.square(design @ self.root).sum(axis=-1)
        return design @ self.coefficients, np.sqrt(self.variance[:, None] + uncertainty)

    def probabilities(self, x: Array) -> Array:
        """Compute predictive probabilities (stages, objects) from features (objects, features)."""
        return np.array(list(map(expected_probability, *self.logits(x), self.df)))

    def maximum_likelihood(self, n: int) -> dict[str, Array]:
        """Give the PyMC model's variables at the maximum of the likelihood of `n` objects."""
        variance = self.variance * self.df / n
        return {"effects": self.coefficients / np.sqrt(variance[self.stage]), "variance": variance}


def choose_terms(x: Array, logits: Array, widths: Sequence[int], select: bool) -> Terms:
    """List the terms of each stage's first `widths` features. Only selection reads the logits."""
    centre, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1)
    z = (x - centre) / spread
    chosen = [_terms(z[:, :width], logits, select) for width in widths]
    stage = np.repeat(np.arange(len(chosen)), [len(terms) for terms in chosen])
    return Terms(centre, spread, np.vstack(chosen), stage)


def regress(x: Array, logits: Array, widths: Sequence[int], select: bool) -> Regressions:
    """Regress logits (objects,) on each stage's first `widths` columns of x (objects, features).

    Least squares is also the posterior under the vague prior.
    """
    chosen = choose_terms(x, logits, widths, select)
    stage = chosen.stage
    coefficients, root = np.empty(len(stage)), np.zeros((len(stage), len(stage)))
    variance, df = np.empty(len(widths)), len(x) - np.bincount(stage)
    z = (x - chosen.centre) / chosen.spread
    for s in range(len(widths)):
        own = stage == s
        design = _products(z, chosen.terms[own])
        u, sizes, axes = np.linalg.svd(design, full_matrices=False)
        # A fold can leave a feature constant or collinear: that direction is then ignored.
        inverse = axes.T / np.where(sizes > NEGLIGIBLE * sizes[0], sizes, np.inf)
        coefficients[own] = inverse @ (u.T @ logits)
        variance[s] = np.square(logits - design @ coefficients[own]).sum() / df[s]
        root[np.ix_(own, own)] = inverse * np.sqrt(variance[s])
    return Regressions(
        **vars(chosen), coefficients=coefficients, root=root, variance=variance, df=df
    )


def cross_validated(data: ScreeningData, select: bool, rng: np.random.Generator) -> Array:
    """Cross-validate the probabilities (stages, objects), leaving out whole specimens."""
    x, logits, (specimens, group) = data.training.features, data.logits, data.training.grouping
    fold = rng.permutation(len(specimens))[group] % FOLDS
    found = np.empty((len(data.stages), len(x)))
    for out in (fold == k for k in np.unique(fold)):
        found[:, out] = regress(x[~out], logits[~out], data.widths, select).probabilities(x[out])
    return found


def require_estimable(data: ScreeningData, select: bool) -> None:
    """Refuse too few rows, a constant column, and collinear features unless they are selected."""
    x, sizes = data.training.features, np.sort(np.bincount(data.training.grouping[1]))
    left = sizes[: len(sizes) - -(-len(sizes) // FOLDS)].sum()  # by the largest possible fold
    if left < (needed := 1 + LEAST_DF + (0 if select else x.shape[1])):
        raise DataError(
            f"Too few to learn from: {counted(len(x), 'complete row')} of "
            f"{counted(len(sizes), 'specimen')}, where {needed} rows must remain when a tenth of "
            "the specimens is left out. Add specimens, or use fewer features."
        )
    if np.ptp(data.bounded) == 0:
        raise DataError(f"The consensus, {data.target!r}, does not vary. Is it the right column?")
    for j in np.flatnonzero(np.ptp(x, axis=0) == 0):
        raise DataError(f"The feature {data.names[j]!r} is constant. Leave it out.")
    if select:
        return
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(x.T)))
    if (involved := np.linalg.norm(vectors[:, values < NEGLIGIBLE], axis=1) > 1e-4).any():
        names = listing(repr(data.names[j]) for j in np.flatnonzero(involved))
        raise DataError(
            f"The features {names} are collinear. Leave one out, or set `select` to auto."
        )


def _terms(z: Array, logits: Array, select: bool) -> list[Term]:
    linear = [(0, j + 1) for j in range(z.shape[1])]
    if not select:
        return [(0, 0), *linear]
    terms = _forward_select(z, logits, [(0, 0)], linear)
    products = combinations_with_replacement(sorted(j for _, j in terms[1:]), 2)
    return _forward_select(z, logits, terms, list(products))


def _forward_select(
    z: Array, logits: Array, terms: list[Term], candidates: list[Term]
) -> list[Term]:
    """Add the best candidate for as long as that lowers the residual mean square."""
    terms, basis = list(terms), np.linalg.qr(_products(z, terms))[0]
    rest, residuals = _products(z, candidates), logits - basis @ (basis.T @ logits)
    least = NEGLIGIBLE * np.square(rest).sum(axis=0)
    rest -= basis @ (basis.T @ rest)
    while candidates and (df := len(z) - len(terms)) > LEAST_DF:
        squares = np.square(rest).sum(axis=0)
        gains = (residuals @ rest) ** 2 / np.where(squares > least, squares, np.inf)
        best = gains.argmax()
        if gains[best] <= residuals @ residuals / df:
            break
        terms.append(candidates[best])
        direction = rest[:, best] / np.sqrt(squares[best])
        residuals -= direction * (direction @ residuals)
        rest -= np.outer(direction, direction @ rest)
    return terms


def _products(z: Array, terms: Array | list[Term]) -> Array:
    factors, (i, j) = np.column_stack([np.ones(len(z)), z]), np.array(terms, int).reshape(-1, 2).T
    return factors[:, i] * factors[:, j]
