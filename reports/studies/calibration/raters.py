"""Dawid and Skene's raters."""

from functools import partial

import numpy as np
import pandas as pd

import zoo
from reports.studies.calibration.checks import Coverage, Ranks, covered, stacked

ITEMS, RATERS = 60, 4
PREVALENCE = np.array([0.6, 0.4])
CONFUSION = np.array([[[1 - e, e], [2 * e, 1 - 2 * e]] for e in (0.02, 0.05, 0.1, 0.15)])


def _ratings(prevalence, confusion, items, rng):
    kind = rng.choice(len(prevalence), items, p=prevalence)
    said = rng.multinomial(1, confusion[:, kind]).argmax(axis=-1)
    return pd.DataFrame(said.T, columns=list("ABCD"))


def _simulate(of_prevalence, of_confusion, rng):
    while True:
        prevalence = rng.dirichlet(of_prevalence)
        confusion = np.stack([rng.dirichlet(row, RATERS) for row in of_confusion], axis=1)
        data = _ratings(prevalence, confusion, ITEMS, rng)
        if len(np.unique(data)) == len(prevalence):
            return data, {"prevalence": prevalence, "confusion": confusion}


def _quantities(posterior, data, truth):
    prevalence, confusion = stacked(truth, posterior).values()
    given_class = confusion[:, range(RATERS), :, data.to_numpy()].prod(axis=1)
    return {
        "prevalence": prevalence[:, 0],
        "accuracy": confusion[:, :2].diagonal(axis1=2, axis2=3),
        "log-likelihood": np.log(np.vecdot(given_class, prevalence)).sum(axis=0),
    }


def _ranks(name, of_prevalence, of_confusion):
    priors = {"prevalence": of_prevalence, "confusion": of_confusion}
    model = zoo.DawidSkene(priors={k: zoo.Prior("Dirichlet", a=a) for k, a in priors.items()})
    return Ranks("raters", name, partial(_simulate, *priors.values()), model, _quantities)


RANKS = [
    _ranks("two classes, default priors", np.ones(2), 1 + 2 * np.eye(2)),
    _ranks("three classes", np.full(3, 3), 1 + 7 * np.eye(3)),
]


def _intervals(result, _):
    errors = 1 - CONFUSION.diagonal(axis1=1, axis2=2)
    return {
        "prevalence": covered(result.prevalence(), PREVALENCE),
        "error rates": covered(result.error_rates(), errors.ravel()),
    }


_COVERAGE = partial(
    Coverage,
    "raters",
    partial(_ratings, PREVALENCE, CONFUSION),
    {"50 items": 50, "500 items": 500},
    intervals=_intervals,
)
COVERAGE = [
    _COVERAGE({"Clopper-Pearson": zoo.DawidSkene()}),
    _COVERAGE({"posterior": zoo.DawidSkene()}, mcmc=True, replicates=100),
]
