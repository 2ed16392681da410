"""Learning the detection curve from replicates, with no assumption about which genes change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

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
    """Learn how far genes and conditions share their gaps, and the rest of the curve again."""
    anchored = _Anchored.of(logs, rough.condition, variances)
    centre, unit = rough.midpoints.mean(), np.sqrt(rough.width**2 + np.median(anchored.variances))

    def curve(x: Array) -> Detection:
        shift, lost, width, gene, condition, stretch = x
        width = rough.width * np.exp(width)
        return Detection(
            centre + unit * shift + stretch * (rough.midpoints - centre),
            rough.condition,
            float(width),
            float(expit(lost)),
            float(MOST_EASE * width * expit(gene)),
            float(MOST_EASE * width * expit(condition)),
        )

    def log_likelihood(x: Array) -> tuple[float, Array]:
        steps = 1e-6 * np.eye(len(x))
        at, *moved = (anchored.log_likelihood(curve(own)) for own in (x, *(x + steps)))
        return at, (np.array(moved) - at) / 1e-6

    mean, sd = [0, logit(rough.lost), -0.3, -1.5, -1.5, 1], [2, 1.5, 1, 1.5, 1.5, 0.3]
    return curve(_mode(log_likelihood, np.array(mean), np.array(sd)))


@dataclass(frozen=True, eq=False)
class _Anchored:
    """Some genes, repeated so that one sample of each condition in turn is its anchor.

    Where the anchor was seen, the condition's level is known, and so is the probability of its
    other samples' gaps. The other conditions are left out. Arrays are (samples, genes) or (genes,).
    """

    samples: Array  # their positions among all
    condition: Array
    anchors: Array  # the anchors' logs, and NaN elsewhere
    logs: Array
    gaps: Array  # 0 where a value that counts is missing, and NaN elsewhere
    means: tuple[Array, Array]  # the conditions' means (genes, C), and their covariance
    variances: Array
    weights: Array  # the number of genes that each stands for

    @classmethod
    def of(cls, logs: Array, condition: Array, variances: Array) -> Self:
        largest = np.argsort(-np.bincount(condition), kind="stable")[:CONDITIONS]
        members = [np.flatnonzero(condition == c)[:REPLICATES] for c in largest]
        samples, turns = np.concatenate(members), min(len(members[0]), ANCHORS)
        turn = np.concatenate([np.arange(len(own)) for own in members])
        condition = np.unique(condition[samples], return_inverse=True)[1]
        sets = np.eye(len(members))[condition]

        genes, weights = _mostly_gapped(np.isnan(logs[samples]).any(axis=0))
        logs, variances = logs[np.ix_(samples, genes)], np.tile(variances[genes], turns)
        anchors = np.hstack([np.where((turn == t)[:, None], logs, np.nan) for t in range(turns)])
        counts = sets @ sets.T @ ~np.isnan(anchors) > 0
        logs = np.where(counts, np.tile(logs, turns), np.nan)
        gaps = np.where(counts & np.isnan(logs), 0.0, np.nan)
        mean, _, n = moments(logs, sets.T)
        means = mean.T, (variances / np.maximum(n, 1)).T[:, :, None] * np.eye(len(n))
        weights = np.tile(weights, turns) / turns
        return cls(samples, condition, anchors, logs, gaps, means, variances, weights)

    def log_likelihood(self, curve: Detection) -> float:
        """Compute the log probability of what was seen and what was not, given the anchors."""
        curve = replace(curve, midpoints=curve.midpoints[self.samples], condition=self.condition)
        log_seen, ease, ease_covariance = curve.seen(self.logs)
        free, one_term = Hypotheses.of_none(self.condition), (np.zeros(1, int), np.zeros((3, 1, 1)))
        log_unseen = curve.filtered(
            self.means, (ease, ease_covariance), self.variances, self.gaps, free, *one_term
        )[:, 0, 0, 0]
        return float(self.weights @ (log_seen + log_unseen - curve.seen(self.anchors)[0]))


def _mostly_gapped(gapped: Array) -> tuple[Array, Array]:
    """Sample the genes with gaps and those without apart, and weigh each for those left out."""
    genes, weights = [], []
    for kind, most in (np.flatnonzero(gapped), GAPPED), (np.flatnonzero(~gapped), COMPLETE):
        genes.append(kind[thin_indices(len(kind), most)])
        weights.append(np.full(len(genes[-1]), max(len(kind) / most, 1)))
    return np.concatenate(genes), np.concatenate(weights)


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
