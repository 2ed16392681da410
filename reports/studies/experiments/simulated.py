"""Simulated experiments of two groups, by code that shares nothing with the model."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import zoo
from reports.studies.limma import adjusted_p_values, voom

GENES, RATES = 3000, (0.05, 0.1)
CHANGES = {  # in log2, at three samples a group
    "fixed": lambda rng: rng.choice([-1.5, 1.5], GENES),
    "normal": lambda rng: rng.normal(0, 1.2, GENES),
    "skewed": lambda rng: rng.gamma(2, 0.6, GENES) * rng.choice([-0.5, 1], GENES, p=[0.3, 0.7]),
    "heavy-tailed": lambda rng: 0.8 * rng.standard_t(3, GENES).clip(-10, 10),
}


def arrays(rng, change, second, level=None):
    """Normal logs, whose variances are scaled inverse chi-square: limma's own model."""
    level = rng.normal(8, 2, (GENES, 1)) if level is None else level
    sd = 0.25 * np.sqrt(6 / rng.chisquare(6, (GENES, 1)))
    return rng.normal(level + np.outer(change, second - 0.5), sd)


def dropout(rng, change, second):
    """The same, with about a fifth of the values lost by a logistic curve (Li and Smyth 2023)."""
    logs = arrays(rng, change, second, rng.normal(24, 2, (GENES, 1)))
    return np.where(rng.random(logs.shape) < expit(1.5 * (logs - 22)), logs, np.nan)


def counts(rng, change, second):
    """Negative binomial, with dispersions about 0.03 and libraries of unequal depth."""
    mean = 2 ** (rng.normal(7, 2.2, (GENES, 1)) + np.outer(change, second - 0.5))
    dispersion = 0.03 * 10 / rng.chisquare(10, (GENES, 1))
    depths = rng.lognormal(0, 0.3, len(second))
    return rng.poisson(rng.gamma(1 / dispersion, dispersion * mean * depths))


KINDS = {"arrays": arrays, "counts": counts, "dropout": dropout}


@dataclass(frozen=True)
class Setting:
    kind: str
    changes: str
    share: float
    samples: int

    def __str__(self):
        return f"{self.kind}, {self.changes}, {self.share:.0%}, {self.samples}"

    def draw(self, rng):
        """Larger studies get smaller changes, or both methods would find them all."""
        change = CHANGES[self.changes](rng) * (rng.random(GENES) < self.share)
        change *= min(3 / self.samples, 1) ** 0.35
        second = np.arange(2 * self.samples) >= self.samples
        return (self.kind, KINDS[self.kind](rng, change, second), second), change


SETTINGS = [
    Setting(*each) for each in product(KINDS, CHANGES, (0.01, 0.05, 0.2, 0.5), (2, 3, 6, 20))
]


def both(data, seed):
    """zoo's fit, and the peer's adjusted p-values. The peer has zoo's filter and TMM factors."""
    kind, values, second = data
    model = zoo.Expression(groups=list(second), scale="counts" if kind == "counts" else "log2")
    with warnings.catch_warnings(action="ignore"):  # convergence is counted instead
        fit = model.fit(pd.DataFrame(values).add_prefix("sample "), seed=seed)
    if kind != "counts":
        return fit, adjusted_p_values(values, second)
    peer, used = np.full(GENES, np.nan), fit.data.used
    peer[used] = voom(values[used], second, np.exp(fit.data.normalisation.offsets))
    return fit, peer


def measures(found, change):
    (fit, peer), changed = found, change != 0
    table = fit.table()
    result = {"unconverged": not fit.converged}
    for rate, (name, fdr) in product(RATES, [("zoo", table["fdr"].to_numpy()), ("limma", peer)]):
        called = fdr <= rate
        result[f"{name} false {rate}"] = called[~changed].sum() / max(called.sum(), 1)
        result[f"{name} power {rate}"] = called[changed].sum() / max(changed.sum(), 1)
    for rate in RATES:
        result[f"gain {rate}"] = result[f"zoo power {rate}"] - result[f"limma power {rate}"]
    held = ((table["lower"] <= change) & (change <= table["upper"])).to_numpy()
    return result | {"coverage": held[changed & fit.data.used].mean()}
