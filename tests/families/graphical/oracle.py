"""Slow, plain versions of what the fast path does, and data to try them on."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.stats import multivariate_normal


def simulated(shape, q, n, seed=0):
    """Discrete A, B, ... and continuous X, Y, Z, each depending a little on the one before."""
    rng, columns, last = np.random.default_rng(seed), {}, np.zeros(n)
    for name, levels in zip("ABCDEFGH", shape, strict=False):
        last = columns[name] = np.where(
            rng.random(n) < 0.3, last % levels, rng.integers(levels, size=n)
        ).astype(int)
    for name in "XYZ"[:q]:
        last = columns[name] = 0.5 * last + rng.normal(size=n) * (1 + 0.3 * (last > 0))
    return pd.DataFrame(columns)


def cases_of(table):
    """A row for each case in a table of counts."""
    codes = np.indices(table.shape).reshape(table.ndim, -1).T
    return pd.DataFrame(codes.repeat(table.ravel(), axis=0), columns=list("ABCDEF"[: table.ndim]))


def margin(table, generator):
    others = tuple(v for v in range(table.ndim) if "ABCDEF"[v] not in generator)
    return table.sum(axis=others, keepdims=True)


def proportional_fit(table, generators, cycles=500):
    """Deming and Stephan's (1940) expected counts."""
    fitted = np.ones(table.shape)
    for _, generator in product(range(cycles), generators):
        fitted *= margin(table, generator) / margin(fitted, generator)
    return fitted


def forced_to_zero(table, generators):
    """The cells that are empty in every table with these margins, by linear programming.

    The likelihood has a maximum just when there is none (Haberman 1974).
    """
    units = np.eye(table.size).reshape(-1, *table.shape)
    sums = np.array([np.concatenate([margin(u, g).ravel() for g in generators]) for u in units]).T
    return [
        cell
        for cell in np.flatnonzero(table == 0)
        if linprog(-units[cell].ravel(), A_eq=sums, b_eq=sums @ table.ravel()).fun > -1e-7
    ]


def log_densities(fit):
    """Each case's, from the reported probabilities, means and covariances."""
    at = fit.parameters
    return np.array(
        [
            np.log(at["probabilities"][cell])
            + multivariate_normal.logpdf(y, at["means"][cell], at["covariances"][cell])
            for cell, y in zip(fit.data.cell, fit.data.values, strict=True)
        ]
    )


def derivative(function, at, step=1e-5):
    shifts = step * np.eye(len(at))
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in shifts])
