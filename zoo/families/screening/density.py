"""The logit-normal density of the consensus."""

import numpy as np

from zoo.common.types import Array
from zoo.families.screening.data import ScreeningData
from zoo.families.screening.estimate import Regressions


def log_densities(
    data: ScreeningData, fitted: Regressions, effects: Array, variance: Array, rows: Array
) -> Array:
    """Compute log densities (draws, rows) of the consensus probabilities, summed over the stages.

    `effects` is (draws, terms) and `variance` is (draws, stages). `rows` are of the training set.
    """
    design = fitted.design(data.training.features[rows])
    p, sigma = data.bounded[rows], np.sqrt(variance.T[..., None])
    z = data.logits[rows] / sigma - effects @ design.mT
    return -(z**2 / 2 + np.log(np.sqrt(2 * np.pi) * sigma * p * (1 - p))).sum(axis=0)
