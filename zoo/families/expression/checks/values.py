"""Whether the values are what the models take them for: intensities, whole, on a known scale."""

import numpy as np
from scipy.special import pdtrc

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent
from zoo.diagnostics.assessment import ALARM, DROPPED, Check, graded
from zoo.families.expression.data import LARGEST_LOG, SURELY_RAW, Genes

FEW_READS = 1000  # below it, counting adds more than 3% to a value's noise
ON_OFF = 0.05  # genes absent from a whole condition, as a share of those and the calls
SHUFFLES, SHUFFLED_VALUES = 30, 20_000


def scale(data: Genes, stated: bool, values: Array) -> Check:
    """Judge the scale by the values, which can show that they are logs but not to what base."""
    top = np.abs(values).max()
    # Raw intensities have a long upper tail, which logs have not.
    median, high = np.quantile(values, [0.5, 0.995])
    logged = top <= SURELY_RAW and (high <= LARGEST_LOG or median > high / 2)
    if logged and data.scale == "raw":
        return Check(
            "scale",
            "caution" if stated else "fail",
            f"The values look logged (none is above {top:.3g}), but were taken to be raw. If they "
            "are logs, the fold changes are many times too small: give `scale` as log2 or ln.",
        )
    if not logged and data.scale != "raw":
        return Check(
            "scale",
            "caution",
            f"The values look like raw intensities (up to {top:,.0f}), but the scale is given as "
            f"{data.scale}. If they are, the fold changes are far too large: give `scale` as raw.",
        )
    if logged and not stated:
        return Check(
            "scale",
            "caution",
            "The base of the logs is a guess. The calls do not depend on it, but the true log2 "
            "fold changes are 1.44 times those shown if the logs are natural, and 3.32 times if "
            "they are log10. State `scale`, after multiplying any log10 values by 3.322.",
        )
    return Check("scale", "pass", f"The values look {'logged' if logged else 'raw'}, as taken.")


def counts(values: Array) -> Check:
    """Look for counts of reads: whole numbers, some of them small."""
    if (values != values.round()).any() or np.quantile(values, 0.05) > FEW_READS:
        return Check("counts", "pass", "The values do not look like counts of reads.")
    return Check(
        "counts",
        "caution",
        "The values are all integers. These models are for intensities, not for counts of reads, "
        "whose libraries' sizes pass for change and whose zeros lose their genes. For counts, use "
        "edgeR or DESeq2, or give log2 counts per million after TMM.",
    )


def floor(data: Genes, logs: Array) -> Check:
    """Look for one value that stands in for all that were too faint to measure."""
    lowest = logs == np.nanmin(logs)
    share = lowest.any(axis=0).mean() if lowest.sum() > 5 else 0.0
    bad = (
        f"{percent(share)} of the genes hold the very lowest value, "
        f"{np.nanmin(data.values[data.used]):.4g}, which looks like a stand-in for no signal. It "
        "distorts their fold changes, and the noise that all genes learn from. Leave out those "
        "genes, or leave those cells empty."
    )
    return graded("floor", share, DROPPED, "The values do not pile up at the lowest.", bad)


def missing_values(data: Genes, calls: int, rng: np.random.Generator) -> Check:
    """Judge empty cells and raw zeros, which the models take to say nothing of a gene's level."""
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
            "an absence. Report them apart from the calls.",
        )
    levels = np.mean(data.values[gapped], axis=1, where=seen[gapped])
    whole, share = data.values[seen.all(axis=1)].mean(axis=1), len(gapped) / len(seen)
    found = f"{percent(share)} of the genes have empty cells or raw zeros"
    if share > DROPPED[0] and len(whole) > 20 and np.median(levels) < np.quantile(whole, 0.25):
        return Check(
            "missing values",
            "caution",
            f"{found}, and they are mostly faint genes. Values that are missing for being faint "
            "make their fold changes too small. Rely on the genes that are complete.",
        )
    return Check("missing values", "pass", f"{found}, too few or too scattered to bias the calls.")
