"""Differential expression: each of the six hierarchies, on genes that it could have made."""

from functools import partial

import numpy as np
import pandas as pd

import zoo
from reports.studies.calibration.checks import Coverage, Ranks, covered, stacked

CONDITION = np.repeat([0, 1], 3)
SHARE, SPREAD = {"alpha": 4, "beta": 12}, 0.3
LOCATIONS = ("mode", "mean", "m", "eta")
_NORMAL = {"m": 5, "k": 30, "alpha": 3, "beta": 0.3}
TYPICAL = {
    "trend": {
        "mode": 5,
        "sd_below": 1,
        "sd_above": 2,
        "alpha": 3,
        "extra_ratio": 15,
        "variance": np.array([0.2, 0.05]),
    },
    "gg": {"shape": 10, "prior_shape": 1.5, "prior_rate": 20},
    "lnn": {"mean": 5, "variance": 0.1, "prior_variance": 2},
    "egg": {"eta": 2.3, "prior_shape": 1.5, "prior_rate": 20, "xi": 0.4},
    "elnn": _NORMAL,
    "logt": _NORMAL,
}


def simulate_genes(model, at, n, rng):
    """Natural logs, and the true log2 fold changes."""
    changed = rng.random((n, 1)) < at["p_change"]

    def by_sample(draw, *arguments):
        each = draw(*arguments, size=(n, 2))
        return np.where(changed, each[:, CONDITION], each[:, :1])

    noise = rng.standard_t(4, (n, 6)) if model == "logt" else rng.standard_normal((n, 6))
    if model in ("gg", "egg"):
        shape = at.get("shape") or rng.lognormal(at["eta"], np.sqrt(at["xi"]), (n, 1))
        levels = -np.log(by_sample(rng.gamma, at["prior_shape"], 1 / at["prior_rate"]))
        logs = levels + np.log(rng.gamma(shape, size=(n, 6)))
    elif model == "lnn":
        levels = by_sample(rng.normal, at["mean"], np.sqrt(at["prior_variance"]))
        logs = levels + np.sqrt(at["variance"]) * noise
    elif model == "trend":
        below = rng.random(n) < at["sd_below"] / (at["sd_below"] + at["sd_above"])
        mean = at["mode"] + np.where(below, -at["sd_below"], at["sd_above"]) * abs(
            rng.normal(size=n)
        )
        variance = np.exp(np.interp(mean, [mean.min(), mean.max()], np.log(at["variance"])))
        sd = np.sqrt(variance / rng.gamma(at["alpha"], 1 / at["alpha"], n))[:, None]
        least = (5**2 - 1) / 3  # a change spreads five times as widely as a mean of three
        levels = sd * by_sample(rng.normal, 0, np.sqrt(least + at["extra_ratio"]))
        logs = levels + sd * noise
        logs += (mean - logs.mean(axis=1))[:, None]
    else:
        sd = by_sample(rng.gamma, at["alpha"], 1 / at["beta"]) ** -0.5
        levels = at["m"] + sd * by_sample(rng.normal, 0, np.sqrt(at["k"]))
        logs = levels + sd * noise
    return pd.DataFrame(logs, columns=list("uvwxyz")), (levels[:, -1] - levels[:, 0]) / np.log(2)


def _model(name, **options):
    return zoo.Expression(groups=list("aaabbb"), scale="ln", model=name, **options)


def _simulate(model, genes, rng):
    truth = {
        name: rng.normal(centre, SPREAD)
        if name in LOCATIONS
        else rng.lognormal(np.log(centre), SPREAD)
        for name, centre in TYPICAL[model].items()
    }
    truth["p_change"] = rng.beta(*SHARE.values())
    return simulate_genes(model, truth, genes, rng)[0], truth


def _quantities(posterior, data, truth):
    """Any function of the parameters and data may be ranked, so zoo's likelihood will serve."""
    sets, fit = stacked(truth, posterior), posterior.fit
    shares = np.column_stack([1 - sets["p_change"], sets["p_change"]])
    by_gene = fit.model.sampler(fit).pointwise(sets | {"shares": shares}, np.arange(len(data)))
    return sets | {"log-likelihood": by_gene.sum(axis=1)}


def _ranks(model, genes=60, replicates=100):
    priors = {
        name: zoo.Prior("Normal", mu=centre, sigma=SPREAD)
        if name in LOCATIONS
        else zoo.Prior("LogNormal", mu=np.log(centre), sigma=SPREAD)
        for name, centre in TYPICAL[model].items()
    }
    fixed = _model(model, priors=priors | {"p_change": zoo.Prior("Beta", **SHARE)})
    simulate = partial(_simulate, model, genes)
    return Ranks("expression", model, simulate, fixed, _quantities, replicates=replicates)


# The trend has two knots, at the ends of the range, with 200 to 299 genes.
RANKS = [_ranks("trend", 200, 150), *map(_ranks, ["gg", "lnn", "egg", "elnn", "logt"])]


def _typical(model, n, rng):
    return simulate_genes(model, TYPICAL[model] | {"p_change": 0.2}, n, rng)


def _intervals(result, change):
    table = result.table()
    groups = {
        "all genes": slice(None),
        "changed genes": change != 0,
        "called genes": table["called"],
    }
    return {name: covered(table[rows], change[rows]) for name, rows in groups.items()}


def _coverage(name, model, fitted=None, **options):
    sizes = {"100 genes": 100, "1,000 genes": 1000}
    simulate, models = partial(_typical, model), {name: _model(fitted or model)}
    return Coverage("expression", simulate, sizes, models, _intervals, **options)


COVERAGE = [
    *(_coverage(model, model, replicates=40) for model in TYPICAL),
    _coverage("adaptive", "trend", fitted="adaptive", replicates=40),
    _coverage("trend, posterior", "trend", mcmc=True, replicates=20),
]
