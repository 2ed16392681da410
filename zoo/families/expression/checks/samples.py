"""Whether the samples are normalised, and in the right conditions."""

from dataclasses import replace

import numpy as np

from zoo.common.types import Array
from zoo.common.words import listing
from zoo.diagnostics.assessment import Check, graded
from zoo.families.expression.checks.null import Null
from zoo.families.expression.data import Genes

# Half a standard error between conditions doubles the unchanged genes beyond 2.8 standard errors.
# A larger shift fails, unless most of the changes would stand without it.
SHIFT = 0.5, 1.0
FURTHER = 0.25  # from its own replicates than from another condition, in mean squared distance
FEW_CHANGES = 10
WILD = 15  # standard deviations, beyond which a value counts no further


def normalisation(data: Genes, null: Null) -> Check:
    """Measure what genes of like intensity share: between conditions, and within them."""
    between = np.sqrt(np.mean((null.n * null.shifts**2).sum(axis=0) / null.contrasts / null.usual))
    within = np.sqrt(np.mean(null.offsets**2 / null.usual))
    shared = null.offsets + null.members @ null.shifts
    sizes = np.sqrt(np.mean((shared - np.median(shared, axis=0)) ** 2, axis=1)) / np.log(2)
    effect = (
        f"The conditions differ by {between:.1f} standard errors in a typical gene, which passes "
        "for change."
        if between > within
        else f"Replicates differ by {within:.1f} times their noise, which hides changes."
    )
    remedy = (
        "Give `normalise` as median, or as quantile if the shift follows intensity."
        if data.normalisation is None or data.normalisation.name == "none"
        else "Normalising by quantiles may remove it, unless very many genes change one way."
        if data.normalisation.quantiles is None
        else "It outlasts the normalisation, as when very many genes change one way."
    )
    return graded(
        "normalisation",
        max(between, within) - 4 / np.sqrt(len(null.level)),
        (SHIFT[0], SHIFT[1] if within > between or null.owed_to_shifts > 0.5 else np.inf),
        f"Genes of like intensity are shifted by {sizes.max():.2f} in log2 in the worst sample, "
        "too little to sway the calls.",
        f"Most genes of like intensity are shifted one way, by {sizes.max():.2f} in log2 in "
        f"{data.samples[sizes.argmax()]!r}. {effect} {remedy}",
    )


def labels(data: Genes, logs: Array, null: Null) -> Check:
    """Move the samples that resemble another condition, and see if many more genes then change."""
    likest = _likest_conditions(data, null)
    strays = np.flatnonzero(likest != data.condition)
    moved = Null.of(logs, replace(data.design, condition=likest)) if len(strays) else None
    if moved is None or moved.discoveries <= 2 * null.discoveries + FEW_CHANGES:
        return Check("labels", "pass", "No sample clearly belongs in another condition.")
    which = listing(f"{data.samples[s]!r} is like {data.conditions[likest[s]]}" for s in strays)
    return Check(
        "labels",
        "caution",
        f"Some samples are more like another condition than their own: {which}. Moved there, they "
        f"would show {moved.discoveries:,} clear changes in place of {null.discoveries:,}. A label "
        "may be swapped, or a batch strong. Check `groups`, or leave them out with `columns`.",
    )


def _likest_conditions(data: Genes, null: Null) -> Array:
    """Give each sample's own condition, unless it is clearly nearer to another."""
    normalised = null.between[data.condition] + null.residuals - null.offsets
    z = (normalised / np.sqrt(null.usual)).clip(-WILD, WILD)
    present, z = 1.0 * ~np.isnan(z), np.nan_to_num(z)
    squares = z**2 @ present.T
    distances = (squares + squares.T - 2 * z @ z.T) / np.maximum(present @ present.T, 1)
    sets, likest = data.design.indicators, data.condition.copy()
    for s, own in enumerate(data.condition):
        mates = np.setdiff1d(np.flatnonzero(sets[own]), [s])
        if not len(mates):
            continue
        mate = mates[np.argsort(distances[s, mates])[(len(mates) - 1) // 2]]
        to_conditions = sets @ distances[s] / sets.sum(axis=1)
        to_conditions[own] = np.inf
        others = sets[to_conditions.argmin()] > 0
        seen = present[s] * present[mate] * present[others].any(axis=0) > 0
        if seen.sum() < 2:
            continue
        weights = present[others][:, seen]
        away = np.average((z[s, seen] - z[others][:, seen]) ** 2, axis=0, weights=weights)
        further = (z[s, seen] - z[mate, seen]) ** 2 - away
        if further.mean() - 3 * further.std() / np.sqrt(seen.sum()) > FURTHER * away.mean():
            likest[s] = to_conditions.argmin()
    return likest
