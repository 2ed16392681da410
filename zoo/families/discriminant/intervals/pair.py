"""The log odds between two normal classes, log f1(x) / f2(x), from a few scalars.

The posterior is that of the vague prior: a precision matrix is Wishart with `df` degrees of
freedom and scale S^-1, and given it a mean is normal about the sample's (Rigby 1982).
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy.special import digamma, polygamma

from zoo.common.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Pair:
    """Sufficient statistics for the log odds at x. The arrays broadcast together.

    S_i is class i's matrix of sums of squares and products, on `df_i` degrees of freedom.
    `d_i` is (x - mean_i)' S_i^-1 (x - mean_i). `d12` is the like cross term if the classes share
    one matrix, and None if each has its own.
    """

    p: int
    n1: Array
    n2: Array
    df1: Array
    df2: Array
    d1: Array
    d2: Array
    log_det1: Array
    log_det2: Array
    d12: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch."""
        return np.broadcast_shapes(*map(np.shape, vars(self).values()))

    @property
    def classes(self) -> tuple[tuple[Array, Array, Array, Array], ...]:
        """Each class's n, df, d and log_det."""
        return (
            (self.n1, self.df1, self.d1, self.log_det1),
            (self.n2, self.df2, self.d2, self.log_det2),
        )


def unbiased(pair: Pair) -> Array:
    """Compute the minimum-variance unbiased log odds (*batch) of Moran and Murphy (1979).

    It is NaN unless df > p + 1.
    """
    first, second = (
        unbiased_distance(pair.p, n, df, d)
        + (log_det - half_polygammas(0, pair.p, df) if pair.d12 is None else 0)
        for n, df, d, log_det in pair.classes
    )
    return np.broadcast_to(second - first, pair.shape) / 2


def unbiased_distance(p: int, n: Array, df: Array, d: Array) -> Array:
    """Estimate the squared Mahalanobis distance from x to a class without bias, elementwise."""
    return positive(df - p - 1) * d - p / n


def cumulants(pair: Pair) -> Array:
    """Compute the first four posterior cumulants of the log odds, (4, *batch)."""
    orders = range(1, 5)
    if pair.d12 is None:
        first, second = (_log_density_cumulants(pair.p, *one) for one in pair.classes)
        found = [a + (-1) ** r * b for r, a, b in zip(orders, first, second, strict=True)]
    else:
        # The generating function is (df - p)/2 log (1 + t/n1)(1 - t/n2)
        # - df/2 log (1 - t above)(1 + t below).
        above, below = roots(pair)
        found = [
            factorial(r - 1)
            / 2
            * (
                pair.df1 * (above**r + (-1) ** r * below**r)
                - (pair.df1 - pair.p) * ((1 / pair.n2) ** r + (-1 / pair.n1) ** r)
            )
            for r in orders
        ]
    return np.stack([np.broadcast_to(one, pair.shape) for one in found])


def roots(pair: Pair) -> tuple[Array, Array]:
    """Find `above` and `below`, the reciprocal poles of the posterior mean of odds^t.

    (1 - t above)(1 + t below) = (1 + t a1)(1 - t a2) + (t d12)^2, where a_i = d_i + 1/n_i.
    """
    a1, a2 = pair.d1 + 1 / pair.n1, pair.d2 + 1 / pair.n2
    if pair.d12 is None:
        return a2, a1
    # Summed so that rounding cannot make it negative when x is in line with the means.
    product = np.maximum(pair.d1 * pair.d2 - pair.d12**2, 0) + pair.d1 / pair.n2 + a2 / pair.n1
    larger = np.abs(a2 - a1) / 2 + np.sqrt((a2 - a1) ** 2 / 4 + product)
    smaller = product / larger
    return np.where(a2 > a1, larger, smaller), np.where(a2 > a1, smaller, larger)


def draws(pair: Pair, size: int, rng: np.random.Generator) -> Array:
    """Exact posterior draws, shape (size, *batch), by Bartlett's decomposition of the Wishart."""
    shape = (size, *pair.shape)

    def chi_square(df: Array | int) -> Array:
        return 2 * rng.standard_gamma(df / 2, shape)  # unlike `chisquare`, allows df = 0

    def to_true_mean(to_sample_mean: Array, n: Array) -> Array:
        along = np.sqrt(to_sample_mean) + rng.standard_normal(shape) / np.sqrt(n)
        return along**2 + chi_square(pair.p - 1) / n

    def deviance(n: Array, df: Array, d: Array, log_det: Array) -> Array:
        leading = chi_square(df)
        others = sum(np.log(chi_square(df - j)) for j in range(1, pair.p))
        return to_true_mean(d * leading, n) + log_det - np.log(leading) - others

    if pair.d12 is None:
        return (deviance(*pair.classes[1]) - deviance(*pair.classes[0])) / 2
    leading = chi_square(pair.df1)
    parallel = pair.d12**2 / np.where(pair.d1 > 0, pair.d1, np.inf)
    across = np.maximum(pair.d2 - parallel, 0)
    second = (np.sqrt(parallel * leading) + np.sqrt(across) * rng.standard_normal(shape)) ** 2
    second += across * chi_square(pair.df1 - 1)
    return (to_true_mean(second, pair.n2) - to_true_mean(pair.d1 * leading, pair.n1)) / 2


def positive(value: Array) -> Array:
    """Replace values that are not positive by NaN."""
    return np.where(value > 0, value, np.nan)


def half_polygammas(order: int, p: int, df: Array) -> Array:
    """Sum polygamma(order, (df - j) / 2) over j < p, for each df; NaN unless df > p - 1."""
    distinct, where = np.unique(df, return_inverse=True)
    halves = positive((distinct[:, None] - np.arange(p)) / 2)
    terms = polygamma(order, halves) if order else digamma(halves)
    return terms.sum(axis=1)[where].reshape(np.shape(df))


def _log_density_cumulants(p: int, n: Array, df: Array, d: Array, log_det: Array) -> list[Array]:
    """Four cumulants of one class's log density at x, less a constant that all classes share.

    The generating function is log Gamma_p((df + t)/2) - t/2 log_det - p/2 log(1 + t/n)
    - (df + t)/2 g(t), where g(t) = log(1 + t (d + 1/n)) - log(1 + t/n).
    """
    found, previous = [], log_det
    for r in range(1, 5):
        factor = (-1) ** (r - 1) * factorial(r - 1)
        derivative = factor * ((d + 1 / n) ** r - (1 / n) ** r)
        wishart = half_polygammas(r - 1, p, df) / 2**r
        found.append(wishart - (p * factor * (1 / n) ** r + df * derivative + r * previous) / 2)
        previous = derivative
    return found
