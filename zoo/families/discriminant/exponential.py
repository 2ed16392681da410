"""The log odds between two exponential classes (Hirst 1988, section 2.5.2)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, require_fraction
from zoo.common.types import Array
from zoo.families.discriminant.intervals.profile import likelihood_bounds

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


def exponential_log_odds(
    first: ArrayLike, second: ArrayLike, x: ArrayLike, *, level: float = 0.95
) -> pd.DataFrame:
    """Estimate log f1(x) / f2(x) from samples of two exponential classes, such as waiting times.

    Add log(prior 1 / prior 2) for the posterior log odds.

    Parameters
    ----------
    first, second : array_like of shape (cases,)
        The two classes' samples, which may differ in size. No value may be negative.
    x : array_like of shape (points,), or float
        The values at which to estimate the log odds.
    level : float, default 0.95
        The level of the interval.

    Returns
    -------
    pandas.DataFrame
        The maximum-likelihood `estimate`, and the `lower` and `upper` ends of the
        profile-likelihood interval. Rows are labelled by `x`, or by its index if it is a Series.

    References
    ----------
    Hirst, D. (1988). Uncertainty in Discriminant Analysis. PhD thesis, University of Glasgow.
    Section 2.5.2.

    Examples
    --------
    >>> import zoo
    >>> zoo.exponential_log_odds([1.2, 0.4, 2.5, 0.9], [4.1, 7.3, 2.8, 5.6], [1, 6]).round(2)
         estimate  lower  upper
    x
    1.0      0.78  -0.05   1.82
    6.0     -2.21  -7.72   0.06
    """
    import pandas as pd

    require_fraction("level", level)
    (n1, mean1), (n2, mean2) = _sample("first", first), _sample("second", second)
    at = _values("x", x)

    def tilted(t: Array) -> tuple[Array, Array]:
        one, one_slope = _one_class(n1, mean1, at, t)
        two, two_slope = _one_class(n2, mean2, at, -t)
        return one + two, one_slope - two_slope

    limits = np.stack([-n1 / np.maximum(at / mean1, 1), n2 / np.maximum(at / mean2, 1)])
    lower, upper = likelihood_bounds(tilted, limits, level)
    return pd.DataFrame(
        {"estimate": tilted(np.zeros_like(at))[1], "lower": lower, "upper": upper},
        index=x.index if isinstance(x, pd.Series) else pd.Index(at, name="x"),
    )


def _one_class(n: int, mean: float, x: Array, t: Array) -> tuple[Array, Array]:
    """Compute the change in maximum log likelihood when x joins with weight t, and its slope."""
    ratio = (n + t * x / mean) / (n + t)
    value = -(n + t) * np.log(ratio) - t * (np.log(mean) + 1)
    return value, -np.log(mean * ratio) - x / (mean * ratio)


def _sample(name: str, given: ArrayLike) -> tuple[int, float]:
    values = _values(name, given)
    if not values.any():
        raise DataError(f"{name} has no value above zero, so no mean to estimate. Add cases to it.")
    return values.size, float(values.mean())


def _values(name: str, given: ArrayLike) -> Array:
    try:
        if np.asarray(given).dtype.kind in "mMc":  # a cast would lose the unit or imaginary part
            raise TypeError("convert dates, durations or complex values to plain numbers")
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers only: {error}.") from None
    if values.ndim > 1:
        raise DataError(f"{name} has shape {values.shape}. Give the values of one variable.")
    bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if bad.size:
        raise DataError(
            f"Value {bad[0] + 1} of {name} is {values[bad[0]]:g}, but an exponential variable is"
            " finite and not negative. Correct or remove it."
        )
    return values
