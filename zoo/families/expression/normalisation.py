"""Making the samples' values comparable, on the assumption that most genes do not change."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.errors import DataError
from zoo.common.types import Array

MOST_QUANTILES, FEWEST_SHARED = 2000, 30
RATIO_TRIM, LEVEL_TRIM = 0.3, 0.05  # at each end (Robinson and Oshlack 2010)


@dataclass(frozen=True, eq=False)
class Normalisation:
    """An offset for each sample's natural logs, and then perhaps a map of their quantiles."""

    name: str
    offsets: Array  # (samples,), with a mean of zero
    quantiles: Array | None = None  # (samples, knots), each mapped to their mean

    def apply(self, logs: Array) -> Array:
        """Normalise logs (samples, genes) in place."""
        logs -= self.offsets[:, None]
        if self.quantiles is not None:
            common = self.quantiles.mean(axis=0)
            for row, own in zip(logs, self.quantiles, strict=True):
                row += _shift(row, own, common)
        return logs

    def undo(self, logs: Array) -> Array:
        """Give normalised logs (samples, genes) their samples' differences back."""
        if self.quantiles is not None:
            common = self.quantiles.mean(axis=0)
            pairs = zip(logs, self.quantiles, strict=True)
            logs = np.array([row + _shift(row, common, own) for row, own in pairs])
        return logs + self.offsets[:, None]


def by_medians(logs: Array, counts: bool) -> Normalisation:
    """Centre each sample on the median of its deviations from the genes' means."""
    logs = _shared(logs)
    level = np.nanmean(logs, axis=0)
    offsets = np.array([np.nanmedian(row - level) for row in logs])
    return Normalisation("median", offsets - offsets.mean())


def by_quantiles(logs: Array, counts: bool) -> Normalisation:
    """Give every sample the same distribution (Bolstad et al. 2003).

    The map is learnt from the genes that all samples share, since those that one sample misses
    are its faintest. Counts are first scaled by TMM, which gives their weights.
    """
    offsets = by_trimmed_means(logs, counts).offsets if counts else np.zeros(len(logs))
    logs = _shared(logs) - offsets[:, None]
    shares = np.linspace(0, 1, min(logs.shape[1], MOST_QUANTILES))
    return Normalisation("quantile", offsets, np.array([np.nanquantile(r, shares) for r in logs]))


def by_trimmed_means(logs: Array, counts: bool) -> Normalisation:
    """Scale each sample by its trimmed mean of log ratios, TMM (Robinson and Oshlack 2010).

    The ratios are to the sample whose upper quartile is the most typical. Those of counts are
    weighted by their binomial precision.
    """
    top = np.nanmax(logs)
    totals = top + np.log([np.nansum(np.exp(row - top)) for row in logs])
    quartiles = [
        np.quantile(np.nan_to_num(np.exp(row - total)), 0.75)
        for row, total in zip(logs, totals, strict=True)
    ]
    reference = np.abs(quartiles - np.mean(quartiles)).argmin()
    offsets = np.zeros(len(logs))
    for s, row in enumerate(logs):
        pair = np.array([row, logs[reference]])
        pair = pair[:, ~np.isnan(pair).any(axis=0)]
        if not pair.size:
            raise DataError("Two samples have no gene in common, so TMM cannot scale them.")
        ratios = pair[0] - pair[1]
        kept = _central(ratios, RATIO_TRIM) & _central(pair.sum(axis=0), LEVEL_TRIM)
        kept |= ~kept.any()
        binomial = np.exp(-pair[:, kept]) - np.exp(-totals[[s, reference], None]) if counts else 1
        weights = 1 / np.maximum(np.sum(binomial, axis=0), 1e-300) if counts else None
        offsets[s] = np.average(ratios[kept], weights=weights)
    return Normalisation("tmm", offsets - offsets.mean())


# Each takes natural logs (samples, genes), with NaN for a zero, and whether they are of counts.
NORMALISATIONS: dict[str, Callable[[Array, bool], Normalisation]] = {
    "median": by_medians,
    "quantile": by_quantiles,
    "tmm": by_trimmed_means,
    "none": lambda logs, counts: Normalisation("none", np.zeros(len(logs))),
}


def _shared(logs: Array) -> Array:
    """Keep the genes that every sample has or, if they are too few, the most nearly complete."""
    gaps = np.isnan(logs).sum(axis=0)
    most = np.sort(gaps)[min(FEWEST_SHARED, len(gaps)) - 1]
    genes = np.flatnonzero(gaps <= most)
    logs = logs[:, genes[thin_indices(len(genes), 20_000)]]
    if np.isnan(logs).all(axis=1).any():
        raise DataError(
            "A sample has none of the genes that the others share, so it cannot be normalised. "
            "Leave it out with `columns`."
        )
    return logs


def _central(values: Array, trim: float) -> Array:
    low, high = np.quantile(values, [trim, 1 - trim])
    return (low <= values) & (values <= high)


def _shift(values: Array, source: Array, target: Array) -> Array:
    """Interpolate the move from one set of quantiles to another. Ties share their mean move."""
    knots, tie = np.unique(source, return_inverse=True)
    return np.interp(values, knots, np.bincount(tie, target) / np.bincount(tie) - knots)
