"""The scales that values come on, and a guess of the scale from their distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.types import Array

# What turns a logged value into a natural log.
SCALES = {"raw": None, "log2": np.log(2), "ln": 1.0, "log10": np.log(10), "counts": None}
HALF_A_READ = 0.5  # gives a count of zero a log (Law et al. 2014)

MOST_VALUES, MOST_SAMPLES = 200_000, 100  # that a guess looks at
FEW_ROWS = 30  # with fewer, the shape of a distribution is no proof
LARGEST_LOG = 45  # the brightest ions of a mass spectrometer are near 2^40
SURELY_RAW = 150  # no instrument reads 2^150
FEW_READS, MANY_READS = 20, 1000  # the faintest genes' counts are usually, and always, below these


@dataclass(frozen=True)
class Guess:
    """The scale that values seem to be on. Their distribution cannot show the base of logs."""

    scale: str  # "raw", "log2" or "counts"
    sure: bool  # of the kind: raw, logged or counts
    reason: str  # a clause for a message


def to_logs(values: Array, scale: str) -> Array:
    """Convert values on one of the `SCALES` to natural logs."""
    factor = SCALES[scale]
    if scale == "counts":
        return np.log(values + HALF_A_READ)
    return np.log(values) if factor is None else values * factor


def log_slopes(values: Any, scale: str, xp: Any) -> Any:
    """Compute the log derivative of `to_logs`, with `xp` as NumPy or `pytensor.tensor`."""
    factor = SCALES[scale]
    return np.log(factor) if factor else -xp.log(values + HALF_A_READ * (scale == "counts"))


def from_logs(logs: Array, scale: str) -> Array:
    """Convert natural logs to values on one of the `SCALES`."""
    factor = SCALES[scale]
    if scale == "counts":
        return np.floor(np.exp(logs.clip(-700, 700)))  # the count nearest to it less a half
    return np.exp(logs.clip(-700, 700)) if factor is None else logs / factor


def guess_scale(values: Array) -> Guess:
    """Tell logs, raw intensities and counts apart, by quantiles and ranks that ignore wild cells.

    Parameters
    ----------
    values : array of shape (genes, samples)
        NaN where a value is missing.

    Returns
    -------
    Guess
        The likeliest scale, whether it is in doubt, and why.
    """
    samples = thin_indices(values.shape[1], MOST_SAMPLES)
    values = values[np.ix_(thin_indices(len(values), MOST_VALUES // len(samples)), samples)]
    positive = values[values > 0]
    negative = bool((values < 0).sum() > 0.01 * len(positive))
    if not len(positive):
        return Guess("log2", negative, "none is above zero")
    low, median, high = np.quantile(positive, [0.05, 0.5, 0.99], method="lower")
    skewed = bool(high - median > 4 * (median - low))
    means, variances = _moments(values)
    rise, enough = _rise_of_spread(means, variances), len(means) >= FEW_ROWS
    multiplicative = skewed and rise > 0.5

    if not negative and low <= MANY_READS:
        whole = np.mean(positive[positive <= MANY_READS] % 1 == 0)
        if whole > 0.99 and _vary_as_counts(means, variances):
            if low <= FEW_READS:
                return Guess("counts", enough, "they are whole numbers, many of them small")
            return Guess("counts", False, "they are whole numbers, though few are small")
        if 0.25 < whole <= 0.99 and high > SURELY_RAW and low <= FEW_READS:
            reason = "many are small whole numbers, as estimated counts are"
            return Guess("counts", enough and bool(whole > 0.5), reason)
    if high > SURELY_RAW or multiplicative:
        if negative:
            return Guess("raw", False, "they have a long upper tail, though some are negative")
        if low <= FEW_READS and np.mean(values == 0) > 0.01:
            reason = "they have zeros, small fractions and a long upper tail, as TPM and FPKM do"
            return Guess("raw", False, reason)
        if median > SURELY_RAW:
            return Guess(
                "raw", True, f"they are too large for logs, with a median of {median:,.0f}"
            )
        return Guess("raw", enough and multiplicative, "they have a long upper tail")
    if high > LARGEST_LOG:
        scale = "log2" if median > high / 2 else "raw"
        return Guess(scale, False, f"they reach {high:.3g}: much for logs, little for intensities")
    if negative:
        return Guess("log2", True, "they are small, and some are negative")
    # Proportions, ratios about 1 and scores are small too.
    sure = enough and high > 3 and rise < 0.5 and (positive % 1).any()
    return Guess("log2", bool(sure), f"they are small, nearly all {high:.3g} or less")


def _moments(values: Array) -> tuple[Array, Array]:
    """Find the mean and variance of each row that varies."""
    rows = values[np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)]
    rows = rows.clip(-1e150, 1e150)  # whose squares are finite
    return np.nanmean(rows, axis=1), np.nanvar(rows, axis=1, ddof=1)


def _rise_of_spread(means: Array, variances: Array) -> float:
    """Rank correlation of variance with mean: near 1 for raw values, near 0 or less for logs.

    Only the brighter half of the rows count, since a floor or log(1 + x) squeezes the faintest.
    """
    bright = variances[np.argsort(means)[len(means) // 2 :]]
    if len(bright) < 3:
        return 0.0
    return float(np.corrcoef(np.arange(len(bright)), np.argsort(bright))[0, 1])


def _vary_as_counts(means: Array, variances: Array) -> bool:
    """Whether even the faint rows have the variance of a Poisson, as rounded values have not."""
    faint = np.argsort(means)[: 1 + len(means) // 4]
    return not len(faint) or bool(np.mean(variances[faint] > means[faint] / 2) > 0.35)
