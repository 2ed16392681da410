"""The declaration's density in NumPy, for one contrast and many sets of parameters at once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit, log_expit, softmax

from zoo.common.chunks import chunks
from zoo.common.types import Array
from zoo.families.abundance.data import Counts
from zoo.inference.priors import Prior

# A position holds these in order, unconstrained as in PyMC: two as they are, a logit, three logs.
NAMES = ["shift", "sd_trend", "p_change", "change_sd", "typical_sd", "sd_spread"]
SDS = np.geomspace(0.01, 5, 32)  # the values that a population's sd between samples can take
# A few changes are far larger than the rest, as when a population vanishes.
VAST_SHARE, VAST_SD = 0.02, 8.0
VALUES_AT_ONCE = 15_000
TINY = 1e-300


def constrain(positions: Array) -> dict[str, Array]:
    """Name the parameters at positions (..., 6)."""
    shift, trend, logit, *logs = np.moveaxis(positions, -1, 0)
    return dict(zip(NAMES, [shift, trend, expit(logit), *np.exp(logs)], strict=True))


def unconstrain(values: Mapping[str, Array]) -> Array:
    """Undo `constrain`."""
    shift, trend, p, *scales = (values[name] for name in NAMES)
    return np.stack([shift, trend, np.log(p) - np.log1p(-p), *np.log(scales)], axis=-1)


def sd_weights(at: Mapping[str, Array], abundance: Array) -> Array:
    """Compute the prior probabilities (..., population, sd) of `SDS`: a log-normal, on a grid."""
    centre = np.log(at["typical_sd"][..., None]) + at["sd_trend"][..., None] * abundance
    z = (np.log(SDS) - centre[..., None]) / at["sd_spread"][..., None, None]
    return softmax(-(z**2) / 2, axis=-1)


def log_prior(positions: Array, priors: Mapping[str, Prior]) -> Array:
    """Compute the log prior density of positions (..., 6), Jacobians included."""
    total = np.zeros(positions.shape[:-1])
    for name, x in zip(NAMES, np.moveaxis(positions, -1, 0), strict=True):
        if name == "p_change":
            a, b = priors[name]["alpha"], priors[name]["beta"]
            total += a * log_expit(x) + b * log_expit(-x) - betaln(a, b)
        else:
            mu, sigma = priors[name]["mu"], priors[name]["sigma"]
            total -= ((x - mu) / sigma) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * sigma)
    return total


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each population's weighted least-squares fit at each of `SDS`: arrays are (population, sd).

    The likelihood of a true difference d is exp(level) x fit x exp(-(d - estimate)^2 / 2 variance).
    """

    estimate: Array
    variance: Array
    fit: Array
    level: Array  # (population,)
    may_change: Array  # (population,)
    abundance: Array  # (population,)

    @property
    def likeliest(self) -> Array:
        """Each population's estimate at the sd that fits it best."""
        return self.estimate[np.arange(len(self.fit)), self.fit.argmax(axis=1)]

    def take(self, populations: Array | slice) -> "Evidence":
        """Keep some of the populations."""
        return Evidence(*(values[populations] for values in vars(self).values()))

    def joint(self, positions: Array) -> tuple[Array, Array, Array]:
        """Weigh each sd with no change, a usual one and a vast one: each (set, population, sd)."""
        at = constrain(positions)
        prior = sd_weights(at, self.abundance) * self.fit
        p = at["p_change"][:, None, None] * self.may_change[:, None]
        gap = -((self.estimate - at["shift"][:, None, None]) ** 2) / 2

        def term(chance: Array, change_sd: Array | float) -> Array:
            wider = self.variance + change_sd**2
            falls = np.exp(np.maximum(gap / wider, -300))  # underflow is slow
            return chance * np.sqrt(self.variance / wider) * prior * falls

        usual = term(p * (1 - VAST_SHARE), at["change_sd"][:, None, None])
        return term(1 - p, 0), usual, term(p * VAST_SHARE, VAST_SD)

    def pointwise(self, positions: Array) -> Array:
        """Compute the log-likelihood (set, population) at positions (set, 6)."""
        parts = chunks(positions, VALUES_AT_ONCE, self.fit.size)
        sums = [sum(term.sum(axis=-1) for term in self.joint(part)) for part in parts if len(part)]
        return np.log(np.concatenate(sums) + TINY) + self.level


def evidence_of(data: Counts) -> list[Evidence]:
    """Reduce the components to what the likelihood needs, for each contrast."""
    found, own = [], data.components
    for c in range(len(own.spans)):
        y, x = own.values[:, c, None], own.loadings[:, c, None]
        noise = own.counting[:, c, None] + SDS[:, None] ** 2
        variance = 1 / (x**2 / noise).sum(axis=-1)
        estimate = variance * (x * y / noise).sum(axis=-1)
        misfit = (y - x * estimate[..., None]) ** 2 / noise + np.log(2 * np.pi * noise)
        logs = -misfit.sum(axis=-1) / 2
        level = logs.max(axis=1)
        fit = np.exp(logs - level[:, None])
        found.append(
            Evidence(estimate, variance, fit, level, data.may_change, data.ratios.abundance)
        )
    return found


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """The log posterior density of one contrast's shared parameters."""

    evidence: Evidence
    priors: Mapping[str, Prior]

    def __call__(self, positions: Array) -> Array:
        """Evaluate it at positions (set, 6)."""
        return self.evidence.pointwise(positions).sum(axis=1) + log_prior(positions, self.priors)

    def with_gradient(self, position: Array, step: float = 1e-5) -> tuple[float, Array]:
        """Evaluate it at one position, with the gradient by central differences."""
        moves = step * np.eye(len(position))
        values = self(np.vstack([position, position + moves, position - moves]))
        ahead, behind = values[1:].reshape(2, -1)
        return values[0], (ahead - behind) / (2 * step)
