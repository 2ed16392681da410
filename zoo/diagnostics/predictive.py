"""Checking any model by its leave-one-out probability integral transform (Gabry et al. 2019)."""

import numpy as np
from scipy.special import softmax

from zoo.common.chunks import chunks
from zoo.common.types import Array
from zoo.common.words import percent
from zoo.diagnostics.assessment import ALARM, STATUSES, Check, graded, least_share
from zoo.numerics.psis import good_k, psis

VALUES_AT_ONCE = 4_000_000
TAILS = 0.05, 0.005
MISSES = 1.5, 3.0  # how many times too often an interval misses: a caution, and a failure
DISTANCE = 0.03, 0.1  # Kolmogorov's, of the transforms from uniform, beyond noise


def loo_pit(observed: Array, replicates: Array, logs: Array, rng: np.random.Generator) -> Array:
    """Compute the chance that a replicate falls below each value, with its unit left out.

    `observed` is (unit, column), `replicates` (draw, unit, column), and the log-likelihood `logs`
    (draw, unit). Ties are broken at random. A unit whose Pareto k is too high gets NaN.
    """
    found = np.empty(observed.shape)
    for rows in chunks(np.arange(len(observed)), VALUES_AT_ONCE, replicates[:, 0].size):
        log_weights, k = psis(-logs.T[rows])
        drawn, own = replicates[:, rows], observed[rows]
        below = (drawn < own) + rng.random(own.shape) * (drawn == own)
        found[rows] = np.einsum("ud,duc->uc", softmax(log_weights, axis=1), below)
        found[rows[k > good_k(len(logs))]] = np.nan
    return np.where(np.isnan(observed), np.nan, found)


def uniformity(transforms: dict[str, Array], draws: int) -> Check:
    """Judge the transforms of each named column, and report the worst."""
    alarm = ALARM / max(len(transforms), 1)
    checks = [
        check
        for name, own in transforms.items()
        if np.isfinite(own).any()
        for check in _judged(name, np.sort(own[np.isfinite(own)]), draws, alarm)
    ]
    unknown = Check("predictions", "caution", "No unit could be left out, so the fit is unchecked.")
    return max(checks, key=lambda check: STATUSES.index(check.status), default=unknown)


def _judged(name: str, transforms: Array, draws: int, alarm: float) -> list[Check]:
    n, checks = len(transforms), []
    for tail in TAILS:
        misses = int((np.abs(transforms - 0.5) > (1 - tail) / 2).sum())
        found = (
            f"{percent(misses / n)} of the values of {name} lie outside their {1 - tail:.1%} "
            "leave-one-out predictive intervals."
        )
        bad = (
            f"{found} The data vary more than the model allows, so its intervals are likely to be "
            "too narrow. Try a likelihood with more dispersion or heavier tails."
        )
        excess = least_share(misses, n, alarm) / (tail + 2 / draws)
        checks.append(graded("predictions", excess, MISSES, found, bad))
    distance = np.abs(transforms - (np.arange(n) + 0.5) / n).max()
    bad = (
        f"The values of {name} do not have the distribution that the model predicts: its "
        f"probabilities for them are off by up to {distance:.2f}. See the predictive check, and "
        "try another likelihood or more predictors."
    )
    noise = np.sqrt(np.log(2 / alarm) / (2 * n))  # Dvoretzky, Kiefer and Wolfowitz's bound
    return [*checks, graded("predictions", distance - noise, DISTANCE, "", bad)]
