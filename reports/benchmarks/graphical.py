"""Conditional Gaussian models: one fit against BFGS, and a whole backward selection."""

from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import zoo
from reports.recording import fastest, record
from zoo.common.threads import serial_blas
from zoo.families.graphical.estimate import solve
from zoo.families.graphical.likelihood.cells import Cells
from zoo.families.graphical.likelihood.formula import two_way

ROWS = 5_500
SHAPES = [(5, 2), (8, 3)]
PEERS = [("plain", False), ("plain", True), ("tuned", True)]


def simulated(p, q):
    """A chain of binary variables. Each continuous one depends on two of them, and on the last."""
    rng, columns = np.random.default_rng(0), {}
    last = np.zeros(ROWS)
    for name in "ABCDEFGH"[:p]:
        last = columns[name] = (rng.random(ROWS) < 0.25 + 0.25 * last).astype(int)
    last = np.zeros(ROWS)
    for name, shift, spread in zip("XYZ"[:q], "ACE", "BDF", strict=False):
        noise = rng.normal(size=ROWS) * (1 + 0.3 * columns[spread])
        last = columns[name] = 0.5 * last + 0.5 * columns[shift] + noise
    return pd.DataFrame(columns)


class Peer:
    """Minus the log-likelihood of one case in NumPy, from the cells' sufficient statistics."""

    def __init__(self, formula, data, tuned):
        cells = Cells.of(data.shape, data.cell, data.standard if tuned else data.values)
        self.size, self.offset = len(cells.sums), data.log_jacobians.sum() if tuned else 0
        codes = np.array(list(np.ndindex(data.shape)))
        codes = 2 * codes - 1 if tuned else codes
        design = np.zeros((len(formula.terms), len(codes), self.size, self.size))
        self.start = np.zeros(len(design))
        for j, (monomial, discrete) in enumerate(formula.terms):
            a, b = [0] * (2 - len(monomial)) + [v - formula.p + 1 for v in monomial]
            design[j, :, a, b] = design[j, :, b, a] = codes[:, discrete].prod(axis=1)
            self.start[j] = a == b > 0 and not discrete
        self.design = design.reshape(len(design), -1)
        self.signs = np.full((self.size, self.size), -0.5)
        self.signs[0, :] = self.signs[:, 0] = 0.5
        self.signs[0, 0] = 1
        self.observed = self.design @ (self.signs * cells.sums.T).ravel() / cells.n

    def loss(self, theta, gradient):
        canonical = (theta @ self.design).reshape(-1, self.size, self.size)
        alpha, beta, omega = canonical[:, 0, 0], canonical[:, 0, 1:], canonical[:, 1:, 1:]
        try:
            roots = np.linalg.cholesky(omega).diagonal(axis1=1, axis2=2)
        except np.linalg.LinAlgError:
            return (np.inf, np.zeros_like(theta)) if gradient else np.inf
        covariances = np.linalg.inv(omega)
        means = np.matvec(covariances, beta)
        logs = alpha + np.vecdot(beta, means) / 2 - np.log(roots / np.sqrt(2 * np.pi)).sum(axis=1)
        log_constant = np.logaddexp.reduce(logs)
        value = log_constant - theta @ self.observed
        if not gradient:
            return value
        z = np.column_stack([np.ones(len(means)), means])
        products = z[:, None] * z[..., None]
        products[:, 1:, 1:] += covariances
        products *= np.exp(logs - log_constant)[:, None, None] * self.signs
        return value, self.design @ products.ravel() - self.observed

    def fit(self, gradient):
        with np.errstate(invalid="ignore"):  # differences of infinite losses
            return minimize(self.loss, self.start, args=(gradient,), jac=gradient, method="BFGS")


def one_fit(p, q):
    fit = zoo.ConditionalGaussian(model="two-way").fit(simulated(p, q))
    cells = fit.data.cells()

    def ours():
        return solve(two_way(p, q), cells)

    for kind, gradient in PEERS:
        peer = Peer(two_way(p, q), fit.data, tuned=kind == "tuned")
        start = perf_counter()
        found = peer.fit(gradient)
        bfgs, (newton,) = perf_counter() - start, fastest(ours, repeats=10)
        if bfgs < 1:
            newton, bfgs = fastest(ours, partial(peer.fit, gradient), repeats=10)
        assert -1e-6 < fit.log_likelihood - (peer.offset - ROWS * found.fun) < 0.01
        yield {
            "binary, continuous": f"{p}, {q}",
            "zoo steps": ours().steps,
            "zoo (ms)": 1000 * newton,
            "peer": kind,
            "gradient": "analytic" if gradient else "finite differences",
            "peer steps": found.nit,
            "peer (ms)": 1000 * bfgs,
            "ratio": bfgs / newton,
        }


def selection(p, q):
    job = partial(zoo.ConditionalGaussian(model="two-way", select="chi2").fit, simulated(p, q))
    fit, edges = job(), len(two_way(p, q).edges)
    removed = len(fit.selection())
    return {
        "binary, continuous": f"{p}, {q}",
        "edges": edges,
        "removed": removed,
        "models fitted": 1 + sum(range(edges - removed, edges + 1)),
        "time (s)": fastest(job, repeats=2)[0],
    }


if __name__ == "__main__":
    with serial_blas():
        fits = pd.DataFrame([row for shape in SHAPES for row in one_fit(*shape)])
    record(
        __file__,
        "Conditional Gaussian models: speed",
        f"""The data are {ROWS:,} simulated rows. Five binary and two continuous variables is the
        shape of chapter 4 of Saldanha (1998). The model is the heterogeneous one with all two-way
        interactions, which has no closed form.""",
        """One fit, from the cells' statistics, against SciPy's BFGS with its default tolerance.
        Both start where the thesis does (C.2.1): discrete and linear parameters zero, and every
        concentration matrix the identity. The peer is vectorised NumPy. The plain one has 0/1
        contrasts and the data's own units; the tuned one has zoo's orthogonal contrasts and
        standard units, which shorten its search. The thesis used analytic gradients; finite
        differences are what SciPy takes if given none. The peer's setting up is not timed, and
        zoo's is. All reach the same log-likelihood, to 0.01. Times are on one thread, and the least
        of ten unless over a second. The aim is a ratio of 20.""",
        fits,
        """Backward selection by chi-squared tests at 5%, from the data frame to the chosen model.
        Every remaining edge is tested by a full fit at every step. Least of two.""",
        pd.DataFrame([selection(*shape) for shape in SHAPES]),
    )
