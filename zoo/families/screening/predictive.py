"""From the predictive distribution of a logit to a probability."""

import numpy as np
from scipy.special import expit, stdtrit

from zoo.common.chunks import chunks
from zoo.common.types import Array

COARSEST, FINEST = 8, 4096  # nodes for each unit of asinh(t)
TAIL, BATCH = 1e-16, 500_000


def expected_probability(location: Array, scale: Array, df: float) -> Array:
    """Compute the mean (objects,) of expit(location + scale T), where T is Student's t.

    It is the trapezoid rule in asinh(t), which converges geometrically once its step resolves the
    logistic's rise. That rise has a width of 1 / hypot(location, scale). NaN stays NaN. On 1,000
    objects it is 19 times as fast as SciPy's `quad_vec`.
    """
    needed = np.hypot(location, scale).clip(COARSEST, FINEST)
    fineness, found = 2 ** np.ceil(np.log2(needed)), np.full(len(location), np.nan)
    reach = np.arcsinh(-stdtrit(df, TAIL))
    for per_unit in np.unique(fineness[~np.isnan(fineness)]):
        u = np.arange(-np.ceil(reach * per_unit), np.ceil(reach * per_unit) + 1) / per_unit
        t = np.sinh(u)
        weights = np.cosh(u) * np.exp(-(df + 1) / 2 * np.log1p(t**2 / df))
        alike = np.flatnonzero(fineness == per_unit)
        for rows in chunks(alike, BATCH, len(t)):
            found[rows] = expit(location[rows, None] + scale[rows, None] * t) @ weights
        found[alike] /= weights.sum()
    return found.clip(0, 1)
