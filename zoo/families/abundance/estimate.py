"""The fast path: the posterior's modes, and importance sampling around them.

The shift has a mode for each set of populations that could be the unchanged ones. Calls made at the
highest alone would be too sure, so they are averaged over all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, logsumexp, polygamma, softmax

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.families.abundance.density import NAMES, LogPosterior
from zoo.numerics.optimise import Optimum, bfgs, numerical_curvature

MOST_SCANNED, MOST_MODES = 40, 4
DF = 6  # of the proposal's t distributions
WIDE_SHARE = 0.1  # of the proposals, which come from a t as wide as the prior
PROPOSALS = 1000, 4000  # for many populations, whose posterior is nearly normal, and for few
SETS = 1000


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of multivariate t distributions that covers a posterior."""

    weights: Array  # (part,)
    centres: Array  # (part, 6)
    roots: Array  # (part, 6, 6): Cholesky factors of the scale matrices

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Draw positions (size, 6)."""
        part = rng.choice(len(self.weights), size, p=self.weights)
        z = rng.standard_normal((size, len(NAMES))) / np.sqrt(rng.chisquare(DF, (size, 1)) / DF)
        return self.centres[part] + np.einsum("sij,sj->si", self.roots[part], z)

    def log_density(self, positions: Array) -> Array:
        """Compute the log density at positions (set, 6), up to a constant."""
        z = (positions - self.centres[:, None]) @ np.linalg.inv(self.roots).mT
        heights = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        falls = (DF + len(NAMES)) / 2 * np.log1p((z**2).sum(axis=-1) / DF)
        return logsumexp(heights[:, None] - falls, axis=0)


@dataclass(frozen=True, eq=False)
class Shared:
    """The parameters that the populations share, as positions."""

    mode: Array  # (contrast, 6)
    sets: Array  # (set, contrast, 6): equally weighted, from the posterior
    effective: Array  # (contrast,): the importance sample's effective size
    converged: bool


def estimate(posteriors: list[LogPosterior], rng: np.random.Generator) -> Shared:
    """Find each contrast's mode, and sets of parameters to average over."""
    highest, sets, effective = [], [], []
    for posterior in posteriors:
        modes = modes_of(posterior)
        size = int(np.clip(30_000 // len(posterior.evidence.level), *PROPOSALS))
        proposal = proposal_for(posterior, modes, size // 3, rng)
        positions, weights = _weighted(posterior, proposal, size, rng)
        order = positions[:, 0].argsort()  # so that resampling is stratified by the shift
        highest.append(modes[0])
        sets.append(positions[order][resample(weights[order], SETS)])
        effective.append(1 / (weights @ weights))
    return Shared(
        np.array([mode.position for mode in highest]),
        np.stack(sets, axis=1),
        np.array(effective),
        all(mode.converged for mode in highest),
    )


def modes_of(posterior: LogPosterior) -> list[Optimum[Array]]:
    """Climb from each peak in a scan of the shift. The highest mode comes first."""
    evidence, (centre, scales) = posterior.evidence, _prior_moments(posterior)
    own = np.sort(evidence.likeliest)[thin_indices(len(evidence.level), MOST_SCANNED)]
    shifts = np.sort(np.r_[own, (own[1:] + own[:-1]) / 2])  # the midpoints show the troughs
    guess = np.diag(scales**-2 + len(evidence.level) * np.array([20, 4, 0.1, 0.2, 2, 1]))

    def climb(start: Array) -> Optimum[Array]:
        return bfgs(posterior.with_gradient, start, guess, 1e-8)

    # How sharp the peaks are depends on the sds, so those are found first.
    first = climb(np.r_[np.median(own), centre[1:]])
    starts = np.tile(first.position, (len(shifts), 1))
    starts[:, 0], starts[:, 2] = shifts, centre[2]
    heights = np.r_[-np.inf, posterior(starts), -np.inf]
    peaks = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    peaks = peaks[np.argsort(-heights[peaks + 1])][:MOST_MODES]
    return sorted(map(climb, starts[peaks]), key=lambda mode: -mode.value)


def proposal_for(
    posterior: LogPosterior, modes: list[Optimum[Array]], pilot: int, rng: np.random.Generator
) -> Proposal:
    """Put a t at each mode and a wide one over all, and add one with a pilot sample's moments."""
    centre, scales = _prior_moments(posterior)
    own = posterior.evidence.likeliest
    centre[0], scales[0] = own.mean(), np.hypot(own.std(), 0.3)
    curvatures = [numerical_curvature(posterior.with_gradient, m.position, 1e-3) for m in modes]
    roots = np.linalg.cholesky(np.linalg.inv(np.array(curvatures) + np.diag(scales**-2) / 10))
    masses = softmax([mode.value for mode in modes] + np.linalg.slogdet(roots)[1]) + 1e-12
    first = Proposal(
        np.r_[WIDE_SHARE, (1 - WIDE_SHARE) * masses / masses.sum()],
        np.array([centre, *(mode.position for mode in modes)]),
        np.array([np.diag(scales), *roots]),
    )
    positions, weights = _weighted(posterior, first, pilot, rng)
    spread = np.cov(positions.T, aweights=weights, ddof=0) + roots[0] @ roots[0].T / 20
    return Proposal(
        np.r_[first.weights, 1] / 2,
        np.vstack([first.centres, weights @ positions]),
        np.array([*first.roots, np.linalg.cholesky(spread)]),
    )


def resample(weights: Array, size: int) -> Array:
    """Choose positions in proportion to their weights, at even steps of the cumulated weight."""
    cumulated = weights.cumsum()
    return np.searchsorted(cumulated, cumulated[-1] * (np.arange(size) + 0.5) / size)


def _weighted(
    posterior: LogPosterior, proposal: Proposal, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    positions = proposal.draw(size, rng)
    return positions, softmax(posterior(positions) - proposal.log_density(positions))


def _prior_moments(posterior: LogPosterior) -> Array:
    """Give the prior means and standard deviations (2, 6) of a position."""

    def moments(name: str) -> list[Array]:
        prior = posterior.priors[name]
        if name != "p_change":
            return [prior["mu"], prior["sigma"]]
        a, b = prior["alpha"], prior["beta"]
        return [digamma(a) - digamma(b), np.sqrt(polygamma(1, a) + polygamma(1, b))]

    return np.array([moments(name) for name in NAMES]).T
