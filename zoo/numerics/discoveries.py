"""False discovery rates of lists, from posterior probabilities."""

import numpy as np

from zoo.common.types import Array


def false_discovery_rates(unchanged: Array) -> Array:
    """Compute Bayesian false discovery rates (units,) from the probabilities of no change.

    It is the mean of those probabilities in the shortest list that holds the unit (Newton et al.
    2004). Ties enter together, and NaN stays NaN.
    """
    ranked = np.sort(unchanged)
    means = ranked.cumsum() / np.arange(1, len(ranked) + 1)
    return means[np.searchsorted(ranked, unchanged, side="right") - 1]
