from functools import partial

import numpy as np
import pandas as pd

import zoo
from tests.contract.case import Case

THREE = list("aabbbcc")


def simulated(groups="aaabbb", genes=500):
    """Log2 values, with a variance for each gene, and a change in a tenth of its conditions."""
    rng, condition = np.random.default_rng(4), np.unique(list(groups), return_inverse=True)[1]
    shape = (genes, condition.max() + 1)
    changes = rng.normal(0, 2, shape) * (rng.random(shape) < 0.1)
    noise = rng.standard_normal((genes, len(groups))) / np.sqrt(rng.gamma(3, 8, (genes, 1)))
    return pd.DataFrame(
        rng.normal(8, 1.5, (genes, 1)) + changes[:, condition] + noise,
        [f"g{i}" for i in range(genes)],
        [f"s{i}" for i in range(len(groups))],
    )


def ragged(genes=100):
    """Raw intensities with gaps, of which some take a whole condition from a gene."""
    raw = 2 ** simulated(THREE, genes)
    raw.iloc[:2, :2] = raw.iloc[3::9, 4] = raw.iloc[7::20, 6] = np.nan
    return raw


def log_likelihood(fit, values):
    sampler = fit.model.sampler(fit)
    labelled = sampler.label({name: value[None, None] for name, value in values.items()})
    draws = {name: variable.to_numpy()[0] for name, variable in labelled.items()}
    return sampler.pointwise(draws, np.arange(fit.n_used)).sum()


def optimum(fit):
    changes = fit.parameters["shares"][1:]
    return {**fit.parameters, "split": changes / changes.sum()}


def log_prior(fit, values):
    return fit.model.share_prior * np.log(values["p_change"] * (1 - values["p_change"]))


CLOSED = ["trend", "gg", "lnn", "elnn"]
BY_QUADRATURE = ["egg", "logt"]  # few genes, as every node is evaluated in Python
CASE = Case(
    model=zoo.Expression(groups=list("aaabbb")),
    data=simulated,
    log_likelihood=log_likelihood,
    optimum=optimum,
    log_prior=log_prior,
    recovered={"p_change": 0.015, "mode": 0.08, "alpha": 0.25, "variance": 0.005},
    simulated=20_000,
    variants=[
        *({"model": name, "groups": THREE, "data": ragged} for name in CLOSED),
        *({"model": name, "groups": THREE, "data": partial(ragged, 14)} for name in BY_QUADRATURE),
        {"model": "lnn", "share_prior": False},
    ],
)
