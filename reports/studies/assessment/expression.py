"""Differential expression: files as they come from the laboratory, and genes from the models."""

from functools import partial

import numpy as np
import pandas as pd

import zoo
from reports.studies.assessment.scenario import Scenario
from reports.studies.calibration.expression import TYPICAL, simulate_genes

SECOND = np.repeat([0, 1], 3)


def arrays(rng, genes=2000, df=6, size=None):
    """Log2 values with limma's noise, and their changes: a tenth of the genes, either way."""
    sizes = size or rng.normal(0, 2, genes)
    change = sizes * rng.choice([-1, 0, 1], genes, p=[0.05, 0.9, 0.05])
    sd = 0.25 * np.sqrt(df / rng.chisquare(df, (genes, 1)))
    noise = sd * rng.standard_normal((genes, 6))
    return rng.normal(8, 2, (genes, 1)) + np.outer(change, SECOND) + noise, change


def unnormalised(rng):
    logs, change = arrays(rng)
    return logs + 0.3 * SECOND + rng.normal(0, 0.05, 6), change


def curved(rng):
    """The samples' medians agree, but faint genes lean one way and bright genes the other."""
    logs, change = arrays(rng)
    return logs + 0.12 * (logs - 8) * SECOND, change


def counts(rng):
    logs, change = arrays(rng)
    return rng.poisson(2**logs * (1 + SECOND) * rng.lognormal(0, 0.1, 6)), change


def batches(rng):
    """Each condition was run on its own day, which moves every gene a little."""
    logs, change = arrays(rng)
    return logs + rng.normal(0, 0.3, (len(logs), 1)) * SECOND, change


def swapped(rng):
    logs, change = arrays(rng)
    return logs[:, [0, 1, 3, 2, 4, 5]], change


def in_log10(rng):
    logs, change = arrays(rng)
    return logs * np.log10(2), change


def faint_as_zero(rng):
    logs, change = arrays(rng)
    return np.where(logs < 7, 0, 2**logs), change


def faint_lost(rng):
    logs, change = arrays(rng)
    return np.where(logs + rng.logistic(0, 0.7, logs.shape) < 6, np.nan, logs), change


def from_model(model, genes, rng, share=0.2):
    return simulate_genes(model, TYPICAL[model] | {"p_change": share}, genes, rng)


def solver(scale, model="adaptive", mcmc=False):
    def solve(values, seed):
        genes = pd.DataFrame(np.asarray(values), columns=list("uvwxyz"))
        chosen = zoo.Expression(groups=list("aaabbb"), scale=scale, model=model)
        if mcmc:
            return chosen.sample(genes, seed=seed, progress=False)
        return chosen.fit(genes, seed=seed)

    return solve


def false_discoveries(result, change):
    table = result.table()
    called = table["called"].to_numpy()
    return (change[called] == 0).sum(), (1 - table["p_change"][called]).sum()


def missed(result, change):
    """Among the genes that change. One with no interval counts as missed."""
    table = result.table()
    held = (table["lower"] <= change) & (change <= table["upper"])
    return (~held[change != 0]).sum(), (change != 0).sum()


def by_calls(name, wrong, simulate, solve, replicates=30):
    return Scenario(
        name, wrong, simulate, solve, "false discoveries", false_discoveries, replicates
    )


def by_intervals(name, simulate, solve):
    return Scenario(name, True, simulate, solve, "intervals", missed, 30)


LOG2, LN = solver("log2"), solver("ln")
SCENARIOS = [
    by_calls("unnormalised samples", True, unnormalised, LOG2),
    by_calls("a bias that follows intensity", True, curved, LOG2),
    by_calls("counts of unequal depth, given as raw", True, counts, solver("raw")),
    by_calls("a batch for each condition", True, batches, LOG2),
    by_calls(
        "changes all of one size, trend", True, partial(arrays, size=1.5), solver("log2", "trend")
    ),
    by_calls("unlike variances, lnn", True, partial(arrays, df=3), solver("log2", "lnn")),
    by_intervals("two samples swapped", swapped, LOG2),
    by_intervals("log10 values, scale guessed", in_log10, solver(None)),
    by_intervals("faint values written as zero, trend", faint_as_zero, solver("raw", "trend")),
    by_calls("a sharp limit of detection", True, faint_as_zero, solver("raw")),
    by_calls("a batch for each condition, posterior", True, batches, solver("log2", mcmc=True), 3),
    by_calls("changes all of one size", False, partial(arrays, size=1.5), LOG2),
    by_calls("a gradual loss of faint values", False, faint_lost, LOG2),
    by_calls("counts of unequal depth", False, counts, solver("counts")),
    by_calls("100 genes", False, partial(from_model, "trend", 100), LN, 60),
    by_calls("2,000 genes", False, partial(from_model, "trend", 2000), LN),
    by_calls("2,000 genes, 2% changed", False, partial(from_model, "trend", 2000, share=0.02), LN),
    by_calls("2,000 genes, half changed", False, partial(from_model, "trend", 2000, share=0.5), LN),
    by_calls("200,000 genes", False, partial(from_model, "trend", 200_000), LN, 4),
    *(
        by_calls(
            f"1,000 genes, {name}", False, partial(from_model, name, 1000), solver("ln", name), 10
        )
        for name in ("trend", "gg", "lnn", "egg", "elnn", "logt")
    ),
    by_calls(
        "300 genes, posterior", False, partial(from_model, "trend", 300), solver("ln", mcmc=True), 5
    ),
]
