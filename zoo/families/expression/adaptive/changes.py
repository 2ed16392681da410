"""Each gene's posterior under the adaptive model."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax, stdtr

from zoo.common.chunks import slices, thin_indices
from zoo.common.types import Array
from zoo.families.expression.adaptive.likelihood import AdaptiveLikelihood
from zoo.families.expression.calls import EFFECT_DRAWS, Changes, Effect, mean_chances
from zoo.families.expression.hierarchies.base import NUMPY, Values

TERMS_AT_ONCE = 40_000
NEGLIGIBLE = 1e-12


def changes_of(
    likelihood: AdaptiveLikelihood, sets: Sequence[Values], least: float
) -> list[Changes]:
    """Infer each test's changes, averaged over sets of parameters.

    `least` is the smallest log change of interest, or zero.
    """
    hierarchy, genes = likelihood.hierarchy, likelihood.genes
    units, count = hierarchy.hypotheses.units[:, None], len(genes.level)
    chances = mean_chances(likelihood.at, sets)
    sums, some = np.zeros((6, len(units), count)), thin_indices(len(sets), EFFECT_DRAWS)
    for s in some:
        for part in slices(count, TERMS_AT_ONCE, hierarchy.terms.mean.size):
            sums[..., part] += _moments(likelihood, sets[s], part, least * units) / len(some)
    differs, first, second, short, variance, df = sums
    mean = first / differs
    spread = np.maximum(second / differs - mean**2, 0)

    # Under a flat prior, a change is the moderated t of Smyth (2004) about the observed one.
    centre, error = genes.observed, np.sqrt(variance * genes.variance)
    known, tested = np.isfinite(centre), genes.held[:, 0] > 0
    if hierarchy.detection:  # where one side is absent, the data bound a change from below only
        _, vague_mean, vague_variance = likelihood.unseen[:, :, -1]
        centre = np.where(known, centre, vague_mean)
        error = np.where(known, error, np.sqrt(vague_variance))
        known = tested = np.ones_like(known)
    return [
        Changes(
            chances[t],
            Effect(differs[t].clip(max=1), mean[t] / unit, spread[t] / unit**2, df[t] + 1),
            genes.observed[t] / unit,
            (centre[t] / unit, error[t] / unit, df[t]),
            short[t].clip(0, 1) if least else None,
            tested[t],
            known[t],
        )
        for t, unit in enumerate(units[:, 0])
    ]


def _moments(likelihood: AdaptiveLikelihood, values: Values, genes: slice, least: Array) -> Array:
    """Sum over the terms, for each test and gene.

    The rows are the probability that the contrast differs; that times its first and second
    moments; the probability that it is within `least`; and the moderated variance, with its df.
    """
    hierarchy, summary = likelihood.hierarchy, likelihood.summary.take(genes)
    terms, given = hierarchy.terms, hierarchy.given(values, summary, NUMPY)
    loadings = hierarchy.hypotheses.loadings[:, terms.hypothesis]
    observed = likelihood.genes.contrast[:, terms.hypothesis, genes]
    kept = given.change * summary.tests[4][:, terms.hypothesis] / given.spread
    mean = kept * observed + (1 - kept) * (loadings[..., -1] * terms.mean)[..., None]
    df = 2 * given.shape + summary.tests[1][:, :1]
    scale = (loadings**2).sum(axis=2)[..., None] * given.change * (1 - kept)
    scale *= (2 * given.shape + given.distance) / df
    variance = scale * df / np.maximum(df - 2, 1)
    if hierarchy.detection:
        _, own_mean, own_variance = likelihood.unseen[:, :, :-1, genes]
        gapped = ~np.isnan(own_mean)
        mean = np.where(gapped, own_mean, mean)
        scale, variance = (np.where(gapped, own_variance, own) for own in (scale, variance))

    chances, moves = softmax(given.log_terms, axis=1), loadings.any(axis=2)[..., None]
    weights, within = (chances + 1e-300) * moves, np.ones(mean.shape)
    if least.any():
        at = np.nonzero(moves & (weights > NEGLIGIBLE))
        size, error, own = np.abs(mean[at]), np.sqrt(scale[at]), df[at[0], 0, at[2]]
        within[at] = stdtr(own, (least[at[0], 0] - size) / error)
        within[at] -= stdtr(own, (-least[at[0], 0] - size) / error)
    sums = [weights, weights * mean, weights * (variance + mean**2), chances * within]
    return np.array(
        np.broadcast_arrays(*(own.sum(axis=1) for own in sums), given.variance, 2 * given.shape)
    )
