"""Learning the detection curve from replicates, with no assumption about which genes change."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import Spread, moments, pooled_squares
from zoo.families.expression.linear.detection import Detection
from zoo.families.expression.linear.hypotheses import Hypotheses
from zoo.families.expression.linear.sizes import PILOT_DF

FITTED_VALUES = 200_000
# The second stage looks at so many genes with gaps and without, and samples of a condition.
GAPPED, COMPLETE, REPLICATES, CONDITIONS, ANCHORS = 1000, 300, 6, 6, 3
MOST_EASE = 2.5  # in widths; with gaps more closely tied, the filter overstates their probability


def detection_of(logs: Array, design: Design) -> Detection:
    """Fit the curve to normalised natural logs (samples, genes), with NaN where one is missing."""
    logs = logs[:, thin_indices(logs.shape[1], FITTED_VALUES // len(logs))]
    squares, df = pooled_squares(logs, design.indicators)
    variances = (PILOT_DF * Spread.of(logs, design).variance + squares) / (PILOT_DF + df)
    return _with_ease(_by_sample(logs, design.condition, variances), logs, variances)


def _by_sample(logs: Array, condition: Array, variances: Array) -> Detection:
    """Regress whether a value was seen on the mean of its replicates that were.

    This gives each sample its midpoint, shrunk towards the others', and the rest a start.
    """
    seen, others = ~np.isnan(logs), ~np.eye(len(logs), dtype=bool)
    mates = (condition[:, None] == condition) & others
    mates[~mates.any(axis=1)] = others[~mates.any(axis=1)]
    n = mates @ (1.0 * seen)
    sample, gene = np.nonzero(n)
    n, seen = n[sample, gene], seen[sample, gene]
    centre, spread = np.nanquantile(logs, 0.02), np.nanstd(logs)
    level = ((mates @ np.nan_to_num(logs))[sample, gene] / n - centre) / spread
    noise = variances[gene] * (1 + 1 / n) / spread**2

    def log_likelihood(x: Array) -> tuple[float, Array]:
        midpoint, squared_width, lost, offsets = x[0], np.exp(2 * x[1]), expit(x[2]), x[3:]
        scale = np.sqrt(squared_width + noise)
        z = (level - midpoint - offsets[sample]) / scale
        log_seen = np.log1p(-lost) + log_ndtr(z)
        log_chance = np.where(seen, log_seen, np.log(lost + (1 - lost) * ndtr(-z)))
        sign = np.where(seen, 1.0, -1.0)
        by_z = sign * (1 - lost) * np.exp(-z * z / 2 - log_chance) / np.sqrt(2 * np.pi)
        by_offset = np.bincount(sample, -by_z / scale, len(offsets))
        by_width = -squared_width * (by_z * z / scale**2).sum()
        by_lost = -lost * (sign * np.exp(log_seen - log_chance)).sum()
        return log_chance.sum(), np.r_[by_offset.sum(), by_width, by_lost, by_offset]

    # Weak normal priors, in units of the spread of all the logs
    start, sd = np.r_[0, -1, -4, np.zeros(len(logs))], np.r_[3, 1.5, 2, np.full(len(logs), 0.3)]
    x = _mode(log_likelihood, start, sd)
    midpoints, width = centre + spread * (x[0] + x[3:]), float(spread * np.exp(x[1]))
    return Detection(midpoints, condition, width, float(expit(x[2])), 0.0, 0.0)


def _with_ease(rough: Detection, logs: Array, variances: Array) -> Detection:
    """Learn how far genes and conditions share their gaps.

    One sample of each condition in turn is its anchor. Where the anchor was seen, the condition's
    level is known, and so is the probability of its other samples' gaps.
    """
    sizes = np.bincount(rough.condition)
    largest = np.argsort(-sizes, kind="stable")[:CONDITIONS]
    samples = np.concatenate([np.flatnonzero(rough.condition == c)[:REPLICATES] for c in largest])
    condition = np.unique(rough.condition[samples], return_inverse=True)[1]
    turn = np.concatenate([np.arange(min(sizes[c], REPLICATES)) for c in largest])
    gapped = np.isnan(logs[samples]).any(axis=0)
    kinds = [np.flatnonzero(own) for own in (gapped, ~gapped)]
    taken = [
        own[thin_indices(len(own), n)] for own, n in zip(kinds, (GAPPED, COMPLETE), strict=True)
    ]
    weights = np.concatenate(
        [np.full(len(t), len(k) / max(len(t), 1)) for k, t in zip(kinds, taken, strict=True)]
    )
    genes, turns = np.concatenate(taken), min(int(sizes.max()), ANCHORS)
    logs, sets = logs[np.ix_(samples, genes)], np.eye(condition.max() + 1)[condition]

    anchors = np.hstack([np.where((turn == t)[:, None], logs, np.nan) for t in range(turns)])
    scored = sets @ sets.T @ ~np.isnan(anchors) > 0
    logs = np.where(scored, np.tile(logs, turns), np.nan)
    variances, weights = np.tile(variances[genes], turns), np.tile(weights, turns) / turns
    mean, _, n = moments(logs, sets.T)
    covariance = (variances / np.maximum(n, 1)).T[:, :, None] * np.eye(len(n))
    gaps = np.where(scored & np.isnan(logs), 0.0, np.nan)
    no_differences = np.zeros((1, 1, 0, len(n)))
    free = Hypotheses(
        sets, no_differences, np.zeros(1, int), np.zeros((1, len(n))), np.ones(1), [], []
    )
    centre, unit = rough.midpoints.mean(), np.sqrt(rough.width**2 + np.median(variances))

    def curve(x: Array, of: Array | slice, condition: Array) -> Detection:
        width = rough.width * float(np.exp(x[2]))
        gene_sd, condition_sd = (MOST_EASE * width * expit(x[3:5])).tolist()
        midpoints = centre + unit * x[0] + x[5] * (rough.midpoints[of] - centre)
        return Detection(midpoints, condition, width, float(expit(x[1])), gene_sd, condition_sd)

    def value(x: Array) -> float:
        own = curve(x, samples, condition)
        log_seen, *ease = own.seen(logs)
        log_unseen = own.filtered(
            (mean.T, covariance),
            (ease[0], ease[1]),
            variances,
            gaps,
            free,
            np.zeros(1, int),
            np.zeros((3, 1, 1)),
        )
        return float(weights @ (log_seen + log_unseen[:, 0, 0, 0] - own.seen(anchors)[0]))

    def log_likelihood(x: Array) -> tuple[float, Array]:
        at = value(x)
        return at, np.array([value(x + step) - at for step in 1e-6 * np.eye(len(x))]) / 1e-6

    start = np.array([0, logit(rough.lost), -0.3, -1.5, -1.5, 1])
    return curve(
        _mode(log_likelihood, start, np.array([2, 1.5, 1, 1.5, 1.5, 0.3])),
        slice(None),
        rough.condition,
    )


def _mode(log_likelihood: Callable[[Array], tuple[float, Array]], mean: Array, sd: Array) -> Array:
    """Maximise a posterior with independent normal priors."""
    from scipy.optimize import minimize

    def loss(z: Array) -> tuple[float, Array]:
        value, slope = log_likelihood(mean + sd * z)
        return z @ z / 2 - value, z - slope * sd

    bounds = [(-6, 6)] * len(mean)
    found = minimize(
        loss, 0 * sd, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7}
    )
    return mean + sd * found.x
