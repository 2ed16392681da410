"""The thesis's algorithm for the extended gamma-gamma model (Lo 2009, 2.2.3, A.2 and A.3).

Each gene's shape is estimated once, with its prior as a penalty, and is then taken as known.
"""

from dataclasses import dataclass
from typing import Any, override

import numpy as np
from scipy.special import ndtri, psi, softmax

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.families.expression.hierarchies.base import NUMPY, Spread, Values
from zoo.families.expression.hierarchies.gamma import Gamma
from zoo.families.expression.hierarchies.marginalise import Pass

NAMES = ("shape", "prior_shape", "prior_rate")


def _given_shapes(theta: Array, grid: Array, statistics: Array, job: Pass) -> None:
    a0, nu = np.exp(theta)
    for run, (start, stop) in enumerate(job.runs):
        (log_total, total, a), n = statistics[:, :, start:stop], job.counts[run, :, None]
        shape, logs = n * a + a0, np.log(nu + total)
        value = NUMPY.gammaln(shape) - n * NUMPY.gammaln(a) - NUMPY.gammaln(a0) + a0 * theta[1]
        terms = job.log_shares[:, None] + job.blocks_in @ (value + a * log_total - shape * logs)
        job.by_gene[start:stop] = np.logaddexp.reduce(terms, axis=0)
        job.probabilities[:, start:stop] = np.exp(terms - job.by_gene[start:stop])
        slope = np.array(
            [a0 * (psi(shape) - psi(a0) + theta[1] - logs), a0 - shape * nu / (nu + total)]
        )
        job.gradient[run] = (job.blocks_in @ slope * job.probabilities[:, start:stop]).sum(
            axis=(1, 2)
        )


@dataclass(frozen=True, eq=False)
class PenalisedGamma(Gamma):
    """The extended gamma-gamma model, with each gene's shape fixed at a penalised estimate.

    The grid holds eta and xi, and then the constant-shape fit that takes no gene to change.
    """

    title = "extended gamma-gamma, by penalised shapes"
    kernel = staticmethod(_given_shapes)
    gene_variances = True

    @classmethod
    @override
    def for_data(cls, logs: Array, design: Design, df: float) -> "PenalisedGamma":
        centre, spread = _median_and_mad(np.exp(logs))
        if not (spread > 0).any():
            raise DataError("Most values of every gene are tied, so the shapes have no moments.")
        eta, sd = _median_and_mad(2 * np.log(centre[spread > 0] / spread[spread > 0]))
        common = Gamma(design, np.zeros(1))
        statistics, n = common.statistics(logs), design.samples_in @ ~np.isnan(logs)

        def loss(theta: Array) -> float:
            values = dict(zip(NAMES, np.exp(theta), strict=True))
            return -common.given_shape(values["shape"], values, statistics, n, NUMPY)[0].mean()

        start = np.log(list(common.start(Spread.of(logs, design)).values()))
        from scipy.optimize import minimize

        found = minimize(loss, start, bounds=np.add.outer(start, [-10, 10]))
        return cls(design, np.r_[eta, max(sd**2, 1e-6), np.exp(found.x)])

    @override
    def start(self, spread: Spread) -> dict[str, Any]:
        return dict(zip(NAMES[1:], self.grid[3:], strict=True))

    @override
    def statistics(self, logs: Array) -> Array:
        """Add to the gamma's statistics the shapes that maximise eq. 2.4 at the first E-step."""
        (eta, xi), values = self.grid[:2], dict(zip(NAMES, self.grid[2:], strict=True))
        statistics, n = super().statistics(logs), self.design.samples_in @ ~np.isnan(logs)
        terms = self.given_shape(values["shape"], values, statistics, n, NUMPY)
        terms[1:] -= np.log(len(terms) - 1)  # half of the genes are taken to change
        weights = self.design.blocks_in.T @ softmax(terms, axis=0)
        linear = statistics[0] - n * np.log(values["prior_rate"] + statistics[1])
        log_shape, step = np.full(logs.shape[1], eta), 16.0
        while (step := step / 2) > 1e-6:
            a = np.exp(log_shape)
            slope = a * (
                weights * (n * (psi(n * a + values["prior_shape"]) - psi(a)) + linear)
            ).sum(axis=0)
            log_shape += step * np.sign(slope - (log_shape - eta) / xi - 1)
        return np.array([*statistics, np.broadcast_to(np.exp(log_shape), n.shape)])

    @override
    def shapes(self, values: Values, statistics: Any, xp: Any) -> Any:
        return statistics[2:]

    @override
    def log_terms(self, values: Values, statistics: Any, n: Array, xp: Any) -> Any:
        return self.given_shape(statistics[2:], values, statistics, n, xp)


def _median_and_mad(values: Array) -> tuple[Any, Any]:
    """Compute each column's median and normal-scaled median absolute deviation, ignoring NaN.

    With any value missing, SciPy's `median_abs_deviation` takes 200 times as long on 22,300 genes.
    """
    centre = np.nanmedian(values, axis=0)
    return centre, np.nanmedian(np.abs(values - centre), axis=0) / ndtri(0.75)
