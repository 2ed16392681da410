"""Values that are missing because they were faint (Ahlmann-Eltze and Anders 2019).

No value is imputed: a gene's likelihood gains the probability that its missing values went unseen,
given those that were seen and the hypothesis. Shapes: N samples, C conditions, p coefficients.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from zoo.common.types import Array
from zoo.families.expression.linear.hypotheses import Hypotheses
from zoo.families.expression.linear.regression import Regression, batches
from zoo.numerics.compiling import kernel

VAGUE = 30.0  # the standard deviation of a level of which nothing was seen, in natural logs
EXACT = 1e-6  # the variance of a difference that is held at zero


@dataclass(frozen=True, eq=False)
class Detection:
    """A detection curve, on the scale of the normalised natural logs.

    A value y of sample s is seen with probability

        (1 - lost) x Phi((y + ease - midpoints[s]) / width),

    so some go missing however bright. `ease` is the sum of a normal for the gene, and one for the
    gene in the sample's condition: some proteins are harder to detect than their intensity shows,
    and replicates tend to miss the same ones. Without it, such absences would pass for changes.
    """

    midpoints: Array  # (N,)
    condition: Array  # (N,)
    width: float
    lost: float
    gene_sd: float
    condition_sd: float

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        """The parts of the ease that each sample has (N, 1 + C), and their standard deviations."""
        conditions = self.condition.max() + 1
        has = np.column_stack([np.ones(len(self.condition)), np.eye(conditions)[self.condition]])
        return has, np.r_[self.gene_sd, np.full(conditions, self.condition_sd)]

    def thinned(self, logs: Array, rng: np.random.Generator) -> Array:
        """Make some of these values (N, genes) go missing."""
        has, sds = self._parts
        ease = has * sds @ rng.standard_normal((len(sds), logs.shape[1]))
        chance = (1 - self.lost) * ndtr((logs + ease - self.midpoints[:, None]) / self.width)
        return np.where(rng.random(logs.shape) < chance, logs, np.nan)

    def seen(self, logs: Array) -> tuple[Array, Array, Array]:
        """Weigh the values that `logs` (N, genes) has.

        Gives the log probability that they were seen (genes,), and then the posterior mean
        (genes, 1 + C) and covariance of the parts of the ease.
        """
        (has, sds), genes = self._parts, logs.shape[1]
        found = (
            np.zeros(genes),
            np.zeros((genes, len(sds))),
            np.tile(np.diag(sds**2), (genes, 1, 1)),
        )
        _fill_seen(
            np.ascontiguousarray(logs), self.midpoints, (has, self.width**2, self.lost), found
        )
        return found

    def unseen(
        self, logs: Array, variances: Array, hypotheses: Hypotheses, which: Array, priors: Array
    ) -> Array:
        """Weigh all the values of `logs` (N, genes), seen or not, under each term of each test.

        Term j is of hypothesis `which[j]`, and `priors` (3, T, J) gives its free differences a
        mean, a variance, and a further variance in units of the gene's. The result (3, T, J, genes)
        holds the log probability of the gene's gaps, and then the reported contrast's posterior
        mean and variance, or NaN if the gene has no gaps.
        """
        found = np.full((logs.shape[1], 3, *priors.shape[1:]), np.nan)
        for batch in batches(logs.shape[1], hypotheses):
            some, out = logs[:, batch], found[batch]
            (log_seen, *ease), gapped = self.seen(some), np.isnan(some).any(axis=0)
            out[:, 0] = 0
            fit, own = Regression.of(some, None), variances[batch]
            mean, covariance = fit.solve(hypotheses.basis, own / VAGUE**2)
            covariance = covariance * own[:, None, None]
            out[gapped] = self.filtered(
                (mean[gapped], covariance[gapped]),
                (ease[0][gapped], ease[1][gapped]),
                own[gapped],
                np.where(np.isnan(some), fit.level, np.nan)[:, gapped],
                hypotheses,
                which,
                priors,
            )
            out[:, 0] += log_seen[:, None, None] / priors.shape[1]
        return np.moveaxis(found, 0, -1)

    def filtered(
        self,
        coefficients: tuple[Array, Array],
        ease: tuple[Array, Array],
        variances: Array,
        levels: Array,
        hypotheses: Hypotheses,
        which: Array,
        priors: Array,
    ) -> Array:
        """Weigh missing values, given the means and covariances of `coefficients` and `ease`.

        `levels` (N, genes) holds the gene's level where a value is missing, and NaN elsewhere.
        The result is (genes, 3, T, J), as for `unseen`.
        """
        p, parts = hypotheses.basis.shape[1], ease[0].shape[1]
        covariance = np.zeros((len(variances), p + parts, p + parts))
        covariance[:, :p, :p], covariance[:, p:, p:] = coefficients[1], ease[1]
        thresholds = np.ascontiguousarray(self.midpoints - levels.T)
        differences, contrasts = (
            np.concatenate([rows, np.zeros((*rows.shape[:-1], parts))], axis=-1).copy()
            for rows in (hypotheses.differences, hypotheses.contrasts)
        )
        found = np.empty((len(variances), 3, *priors.shape[1:]))
        _fill_unseen(
            (np.hstack([coefficients[0], ease[0]]).copy(), covariance, variances, thresholds),
            (np.hstack([hypotheses.basis, self._parts[0]]).copy(), self.width**2, self.lost),
            (differences, hypotheses.free, contrasts),
            which,
            priors,
            found,
        )
        return found


@kernel
def _fill_seen(
    logs: Array, midpoints: Array, curve: tuple[Array, float, float], found: tuple[Array, ...]
) -> None:
    """Take in one seen value at a time, as `_fill_unseen` does the others."""
    (has, squared_width, lost), (total, means, covariances) = curve, found
    gain = np.empty(has.shape[1])
    for g, s in np.ndindex(logs.shape[1], len(logs)):
        if not math.isnan(logs[s, g]):
            centre, spread = _project(means[g], covariances[g], has[s], gain)
            scale = math.sqrt(spread + squared_width)
            z = max((logs[s, g] + centre - midpoints[s]) / scale, -30.0)
            chance = math.erfc(-z / math.sqrt(2)) / 2
            hazard = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
            _update(
                means[g], covariances[g], gain, hazard / scale, hazard * (z + hazard) / scale**2
            )
            total[g] += math.log((1 - lost) * chance)


@kernel
def _fill_unseen(
    genes: tuple[Array, Array, Array, Array],
    curve: tuple[Array, float, float],
    hypotheses: tuple[Array, Array, Array],
    which: Array,
    priors: Array,
    found: Array,
) -> None:
    """Take in one missing value at a time, keeping the coefficients normal by matching moments.

    This is assumed density filtering. It is exact for one missing value.
    """
    (means, covariances, variances, thresholds), (basis, squared_width, lost) = genes, curve
    differences, free, contrasts = hypotheses
    p, q = basis.shape[1], differences.shape[2]
    mean, covariance, gain = np.empty(p), np.empty((p, p)), np.empty(p)
    for g, t, j in np.ndindex(len(means), len(contrasts), len(which)):
        for a in range(p):
            mean[a] = means[g, a]
            for b in range(p):
                covariance[a, b] = covariances[g, a, b]
        for row in range(q):
            target, noise = 0.0, EXACT
            if row >= q - free[which[j]]:
                target, noise = priors[0, t, j], priors[1, t, j] + priors[2, t, j] * variances[g]
            centre, spread = _project(mean, covariance, differences[t, which[j], row], gain)
            _update(
                mean, covariance, gain, (target - centre) / (spread + noise), 1 / (spread + noise)
            )
        total = 0.0
        for s in range(len(basis)):
            if not math.isnan(thresholds[g, s]):
                centre, spread = _project(mean, covariance, basis[s], gain)
                scale = math.sqrt(spread + variances[g] + squared_width)
                z = (thresholds[g, s] - centre) / scale
                chance = lost + (1 - lost) * math.erfc(-z / math.sqrt(2)) / 2
                hazard = (1 - lost) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
                _update(mean, covariance, gain, -hazard / scale, hazard * (z + hazard) / scale**2)
                total += math.log(chance)
        found[g, 0, t, j] = total
        found[g, 1, t, j], found[g, 2, t, j] = _project(mean, covariance, contrasts[t], gain)


@kernel
def _project(mean: Array, covariance: Array, row: Array, gain: Array) -> tuple[float, float]:
    """Give a combination's mean and variance, and fill in its covariance with the coefficients."""
    centre = spread = 0.0
    for a in range(len(row)):
        total = 0.0
        for b in range(len(row)):
            total += covariance[a, b] * row[b]
        gain[a] = total
        centre += mean[a] * row[a]
        spread += total * row[a]
    return centre, spread


@kernel
def _update(mean: Array, covariance: Array, gain: Array, slope: float, curvature: float) -> None:
    """Update a normal by a factor of one combination, from the derivatives of its log mean."""
    for a in range(len(mean)):
        mean[a] += gain[a] * slope
        for b in range(len(mean)):
            covariance[a, b] -= gain[a] * gain[b] * curvature
