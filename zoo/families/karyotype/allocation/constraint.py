"""Allocating a whole cell, given how many chromosomes of each class it should have.

`scores` (chromosomes, classes) are log densities, and `copies` (classes,) is the karyotype.

A picture departs from its karyotype: each chromosome is lost with probability `loss`, and a Poisson
number of strays, of any class, come in from other cells. The likeliest allocation is then the
transportation problem of Kirby (1990, 2.2.2), with one more destination for the strays.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import comb, factorial

from zoo.common.types import Array
from zoo.numerics.compiling import kernel

STEPS_EACH = 1500  # of the Markov chain, for each chromosome
FEW_STRAYS = 1e-9  # in place of none, so that a cell with too many has a probability
FAR = 200  # in log density: beyond this a class is as good as impossible


@dataclass(frozen=True)
class CountModel:
    """How the chromosomes seen depart from the karyotype: binomial losses, Poisson strays."""

    loss: float
    strays: float  # the mean number in a cell

    def penalty(self, classes: int) -> float:
        """Compute the log odds against a stray, with a chromosome lost to make room for it."""
        return np.log((1 / self.loss - 1) * classes / self.strays) if self.strays else np.inf

    def weights(self, copies: Array, most: int) -> Array:
        """Compute the chance (classes, most + 1) of seeing n of a class, times their n! orders."""
        n, m = np.arange(most + 1), copies[:, None]
        own = comb(m, n) * (1 - self.loss) ** n * self.loss ** np.maximum(m - n, 0)
        strays = ((self.strays or FEW_STRAYS) / len(copies)) ** n / factorial(n)
        return np.array([np.convolve(row, strays)[: most + 1] for row in own]) * factorial(n)


def solve_transport(scores: Array, copies: Array, count_model: CountModel) -> tuple[Array, float]:
    """Solve the transportation problem for the likeliest classes (n,) and their total score.

    With no strays, a class gets more than its copies only from chromosomes that have no room.
    """
    scores, n = _relative(scores), len(scores)
    slots = np.repeat(np.arange(len(copies)), copies.astype(int))
    spare = np.full((n, max(n - len(slots), 0)), 0.0)
    if count_model.strays:
        spare = np.full((n, n), -count_model.penalty(len(copies)))
    gains = np.hstack([scores[:, slots], spare])
    rows, columns = linear_sum_assignment(gains, maximize=True)
    placed = columns < len(slots)
    classes = np.where(placed, slots[columns * placed], scores.argmax(axis=1))
    return classes, float(gains[rows, columns].sum())


def marginals(
    scores: Array, copies: Array, count_model: CountModel, seed: int
) -> tuple[Array, Array]:
    """Estimate marginal probabilities by Markov chain Monte Carlo.

    They are of each chromosome's class (n, classes), and of each class's holding 0, 1, 2, ...
    chromosomes (classes, most + 1).
    """
    order = np.lexsort(scores.T)  # so that the order of the rows does not matter
    scores = _relative(scores[order])
    start = solve_transport(scores, copies, count_model)[0]
    weights = count_model.weights(copies, int(max(np.bincount(start).max(), copies.max())) + 3)
    shares, counts = np.zeros(scores.shape), np.zeros(weights.shape)
    proposals = np.exp(scores / 3)
    _metropolis(
        np.exp(scores), proposals, weights, start, np.random.default_rng(seed), shares, counts
    )
    return shares[np.argsort(order)], counts


def bayes_factors(counts: Array, copies: Array, count_model: CountModel) -> Array:
    """Compute Bayes factors (2, classes) for one copy fewer and one more, from `marginals`' counts.

    Two karyotypes differ in one class's weights, so the factor is the mean of their ratio.
    """
    most = counts.shape[1] - 1
    others = np.array([count_model.weights(np.maximum(copies + step, 0), most) for step in (-1, 1)])
    return (counts * others / count_model.weights(copies, most)).sum(axis=-1)


def _relative(scores: Array) -> Array:
    """Subtract each chromosome's best score, and compress far ones so that all are finite."""
    gaps = np.minimum(scores.max(axis=1, keepdims=True) - scores, 1e30)
    return -np.minimum(gaps, FAR) - np.log1p(np.maximum(gaps - FAR, 0))


@kernel
def _metropolis(
    densities: Array, proposals: Array, weights: Array, classes: Array, rng: np.random.Generator,
    shares: Array, counts: Array,
) -> None:  # fmt: skip
    """Run Metropolis-Hastings, moving or swapping chromosomes, into `shares` and `counts`."""
    (n, size), most = densities.shape, weights.shape[1] - 1
    held, totals = np.zeros(size, dtype=np.int64), np.zeros(n)
    for i in range(n):
        held[classes[i]] += 1
        for c in range(size):
            totals[i] += proposals[i, c]
    for _ in range(STEPS_EACH):
        for i in range(n):
            old, new, mark = classes[i], 0, rng.random() * totals[i] - proposals[i, 0]
            while mark > 0 and new < size - 1:
                new += 1
                mark -= proposals[i, new]
            if new == old:
                continue
            ratio = densities[i, new] / densities[i, old] * proposals[i, old] / proposals[i, new]
            if rng.random() < 0.3:
                if held[new] < most:
                    ratio *= weights[new, held[new] + 1] / weights[new, held[new]]
                    if rng.random() < ratio * weights[old, held[old] - 1] / weights[old, held[old]]:
                        classes[i] = new
                        held[old] -= 1
                        held[new] += 1
            elif held[new]:
                other, place = -1, int(rng.random() * held[new])
                while place >= 0:
                    other += 1
                    place -= classes[other] == new
                ratio *= densities[other, old] / densities[other, new] * held[new] / held[old]
                if rng.random() < ratio:
                    classes[i], classes[other] = new, old
        for i in range(n):
            shares[i, classes[i]] += 1 / STEPS_EACH
        for c in range(size):
            counts[c, held[c]] += 1 / STEPS_EACH
