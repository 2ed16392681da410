from functools import partial

import numpy as np
import pandas as pd

import zoo
from tests.contract.case import Case
from zoo.families.expression.adaptive.estimate import PSEUDO_COUNT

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


def counts():
    return pd.DataFrame(np.random.default_rng(5).poisson(2 ** simulated(genes=100) * np.r_[1:7]))


def optimum(fit):
    changes = fit.parameters["shares"][..., 1:]
    return {**fit.parameters, "split": changes / changes.sum()}


def log_prior(fit, values):
    if not fit.model.is_adaptive:
        return fit.model.share_prior * np.log(values["p_change"] * (1 - values["p_change"]))
    total = 0.0  # the density of the unconstrained coordinates, up to a constant
    for name, prior in fit.model.priors_for(fit.data).items():
        value = values[name]
        match prior.distribution:
            case "Normal" | "LogNormal" as kind:
                x = value if kind == "Normal" else np.log(value)
                terms = -(((x - prior["mu"]) / prior["sigma"]) ** 2) / 2
            case "Beta":
                terms = prior["alpha"] * np.log(value) + prior["beta"] * np.log1p(-value)
            case "Uniform":
                terms = np.log(value * (prior["upper"] - value))
            case "Dirichlet":
                terms = (prior["a"] if name == "split" else PSEUDO_COUNT) * np.log(value)
        total += np.sum(terms)
    return total


SHEET = {"name": [f"s{i}" for i in range(7)], "group": THREE, "age": [3, 5, 4, 9, 1, 2, 8]}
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
        {"groups": THREE, "data": ragged},
        {"groups": None, "samples": SHEET, "design": "~ group + age", "data": ragged},
        {"scale": "counts", "data": counts},
        *({"model": name, "groups": THREE, "data": ragged} for name in CLOSED),
        *({"model": name, "groups": THREE, "data": partial(ragged, 14)} for name in BY_QUADRATURE),
        {"model": "lnn", "share_prior": False},
    ],
)
