"""Each population's own change, recovered from sets of the shared parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from zoo.common.types import Array
from zoo.families.abundance.density import SDS, TINY, VAST_SD, Evidence, constrain
from zoo.families.abundance.estimate import resample

NORMALS = 500  # in the mixture whose quantiles make an interval


@dataclass(frozen=True, eq=False)
class Changes:
    """One contrast's posterior. Arrays are (population,), and changes are in natural logs.

    The mean and the interval are given that the population changed. Those of the whole posterior
    would shrink to zero wherever it looks unchanged, and hide what the noise could conceal.
    """

    probability: Array
    mean: Array
    lower: Array
    upper: Array
    sd: Array  # between samples


def changes_of(evidence: Evidence, sets: Array, level: float) -> Changes:
    """Average over positions (set, 6), and over each population's sd."""
    at, rows = constrain(sets), []
    for j in range(len(evidence.level)):
        joint = np.array(evidence.take(slice(j, j + 1)).joint(sets))[:, :, 0]  # (kind, set, sd)
        joint /= joint.sum(axis=(0, 2), keepdims=True) + TINY
        sd = np.sqrt(joint.sum(axis=0).mean(axis=0) @ SDS**2)
        if not evidence.may_change[j]:
            rows.append([0, 0, 0, 0, sd])
            continue
        weights = joint[1:].mT
        vast, g, s = np.unravel_index(resample(weights.ravel(), NORMALS), weights.shape)
        kept = 1 / (1 + evidence.variance[j, g] / np.where(vast, VAST_SD, at["change_sd"][s]) ** 2)
        means = kept * (evidence.estimate[j, g] - at["shift"][s])
        scales = np.sqrt(kept * evidence.variance[j, g])
        limits = [_quantile(means, scales, (1 + side * level) / 2) for side in (-1, 1)]
        rows.append([min(weights.sum() / len(sets), 1), means.mean(), *limits, sd])
    return Changes(*np.array(rows).T)


def _quantile(means: Array, scales: Array, chance: float) -> float:
    """Find a quantile of an equal mixture of normals."""
    ends = (means - 9 * scales).min(), (means + 9 * scales).max()
    return brentq(lambda x: ndtr((x - means) / scales).mean() - chance, *ends, xtol=1e-10)
