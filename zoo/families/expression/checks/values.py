"""Whether the values are what the models take them for: intensities, whole, on a known scale."""

import numpy as np
from scipy.special import pdtrc

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent
from zoo.diagnostics.assessment import ALARM, DROPPED, Check, graded
from zoo.families.expression.data import Genes
from zoo.families.expression.hierarchies.base import Spread
from zoo.families.expression.linear.detection import Detection
from zoo.families.expression.scales import SCALES, Guess

ON_OFF = 0.05  # genes absent from a whole condition, as a share of those and the calls
GAPPED_CALLS, FEW_CALLS = 0.2, 10
FAINT = "The model 'adaptive', with `missing` as faint, allows for that."
SHUFFLES, SHUFFLED_VALUES = 30, 20_000


def scale(data: Genes, guess: Guess, stated: bool) -> Check:
    """Judge the scale by the values, which can show that they are logs but not to what base."""
    top = np.fmax.reduce(data.values, axis=None)
    logged, taken_as_logs = guess.scale == "log2", SCALES[data.scale] is not None
    if logged and not taken_as_logs:
        return Check(
            "scale",
            "caution" if stated else "fail",
            f"The values look logged (none is above {top:.3g}), but were taken to be {data.scale}. "
            "If they are logs, the fold changes are many times too small: give `scale` as log2, "
            "ln or log10.",
        )
    if taken_as_logs and not logged:
        return Check(
            "scale",
            "caution",
            f"The values look like raw intensities (up to {top:,.0f}), but the scale is given as "
            f"{data.scale}. If they are, the fold changes are far too large: give `scale` as raw.",
        )
    if not stated and not guess.sure:
        return Check(
            "scale",
            "caution",
            f"The scale is in doubt. The values were taken to be {data.scale}, as {guess.reason}. "
            "On another scale the fold changes would differ, and the calls might. State `scale`.",
        )
    if logged and not stated:
        return Check(
            "scale",
            "caution",
            "The base of the logs is a guess. The true log2 fold changes are 1.44 times those "
            "shown if the logs are natural, and 3.32 times if they are log10. State `scale`.",
        )
    return Check(
        "scale", "pass", f"The values look {'logged' if logged else 'unlogged'}, as taken."
    )


def counts(data: Genes, guess: Guess) -> Check:
    """Look for counts of reads that were not taken for counts."""
    if data.scale == "counts":
        return Check("counts", "pass", "The values are modelled as counts of reads.")
    if guess.scale != "counts":
        return Check("counts", "pass", "The values do not look like counts of reads.")
    return Check(
        "counts",
        "caution",
        "The values look like counts of reads, but this fit is for intensities, not for counts: "
        "libraries' sizes pass for change, and zeros for missing values. Give `scale` as counts, "
        "with the model 'adaptive'.",
    )


def floor(data: Genes, values: Array) -> Check:
    """Look for one value that stands in for all that were too faint to measure."""
    lowest = values == np.nanmin(values)
    share = lowest.any(axis=1).mean() if lowest.sum() > 5 and data.scale != "counts" else 0.0
    bad = (
        f"{percent(share)} of the genes hold the very lowest value, "
        f"{np.nanmin(data.values[data.used]):.4g}, which looks like a stand-in for no signal. It "
        "distorts their fold changes, and the noise that all genes learn from. Leave out those "
        "genes, or leave those cells empty."
    )
    return graded("floor", share, DROPPED, "The values do not pile up at the lowest.", bad)


def detection(data: Genes, curve: Detection, called: Array) -> Check:
    """Doubt the calls of genes with gaps if a sharp limit made them. `called` marks all rows.

    Their probability is computed at one variance, and at a sharp limit it hangs on the variance.
    """
    limit = f"a log2 of {curve.midpoints.mean() / np.log(2):.1f}"
    width = np.hypot.reduce([curve.width, curve.gene_sd, curve.condition_sd])
    gapped = np.isnan(data.values[called]).any(axis=1).sum()
    sharp = width**2 < Spread.of(data.logs, data.design).variance
    if sharp and gapped > max(GAPPED_CALLS * called.sum(), FEW_CALLS):
        return Check(
            "missing values",
            "caution",
            f"The values are cut off sharply at {limit}, and {gapped:,} of the {called.sum():,} "
            "calls are of genes with gaps. Those are false up to twice as often as stated. Use "
            "the values from before the cut, or halve `fdr` for the genes that `n_observed` marks.",
        )
    return Check(
        "missing values",
        "pass",
        f"Half of the values go missing at {limit}, and {percent(curve.lost)} however bright. The "
        "likelihood allows for that.",
    )


def missing_values(data: Genes, calls: int, rng: np.random.Generator) -> Check:
    """Judge empty cells and raw zeros that are taken to say nothing of a gene's level."""
    seen = data.values > 0 if data.scale == "raw" else np.isfinite(data.values)
    gapped = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
    if not len(gapped):
        return Check("missing values", "pass", "No gene has a gap among its values.")
    sets = data.design.indicators

    def on_and_off(present: Array) -> Array:
        n = present @ sets.T
        return (n == 0).any(axis=-1) & (n == sets.sum(axis=1)).any(axis=-1)

    switched = gapped[on_and_off(seen[gapped])]
    some = seen[gapped[thin_indices(len(gapped), 1 + SHUFFLED_VALUES // seen.shape[1])]]
    shuffled = rng.permuted(np.tile(some, (SHUFFLES, 1)), axis=1)
    by_chance = len(gapped) * on_and_off(shuffled).mean()
    excess = len(switched) - by_chance
    if excess > ON_OFF * (calls + excess) > 0 and pdtrc(len(switched) - 1, by_chance) < ALARM:
        return Check(
            "missing values",
            "caution",
            f"{counted(len(switched), 'gene is', 'genes are')} in every sample of one condition "
            f"and in none of another ({listing(data.labels[switched])}), where chance explains "
            f"{by_chance:,.1f}. These may be the largest changes, but the model sees no change in "
            f"an absence. {FAINT}",
        )
    levels = np.mean(data.values[gapped], axis=1, where=seen[gapped])
    whole, share = data.values[seen.all(axis=1)].mean(axis=1), len(gapped) / len(seen)
    found = f"{percent(share)} of the genes have empty cells or raw zeros"
    if share > DROPPED[0] and len(whole) > 20 and np.median(levels) < np.quantile(whole, 0.25):
        return Check(
            "missing values",
            "caution",
            f"{found}, and they are mostly faint genes. Values that are missing for being faint "
            f"make their fold changes too small. {FAINT}",
        )
    return Check("missing values", "pass", f"{found}, too few or too scattered to bias the calls.")
