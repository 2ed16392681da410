"""Table 3 and figure 1 of Thall, Jacoby and Zimmerman (1996), with the posterior added.

Thousands of patients are analysed at once, each alone with the background. The first patient of
every setting also goes through `fit` and `sample`, to show that the answers are theirs.
"""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import beta, qmc

import zoo
from reports.studies.calibration.checks import run_alone
from reports.studies.calibration.fish import MODEL, banded, table_of
from zoo.families.fish.likelihood.information import Information
from zoo.families.fish.likelihood.intervals import INTERVALS
from zoo.families.fish.likelihood.joint import JointLikelihood
from zoo.families.fish.likelihood.profiles import Profile, stack_with_background
from zoo.families.fish.power import PowerAnalysis

PRINTED = Path(__file__).with_suffix(".csv")
PRINTED_SIZES = {50: 0.028, 100: 0.015, 200: 0.018}
BACKGROUND = np.array([46, 1008, 21, 13])
PATIENTS, PRINTED_PATIENTS = 1000, 400
CURVE = (0, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2)
LIKELY, THRESHOLD = 0.95, 0.01
TAILS = np.array([0.025, 0.975])
EDGES = np.linspace(0, 1, 201) ** 2  # close together near 0, and with THRESHOLD among them


def table(batch):
    """A row for each setting, with each interval's coverage and mean width."""
    printed = pd.read_csv(PRINTED, index_col=["cells", "proportion"])
    models = {"ours": _every_interval}
    return _run("Table 3", printed.index, models, _judged, batch).join(printed, rsuffix=", printed")


def power(batch):
    """The shares called positive by the likelihood-ratio test, and by the posterior."""
    settings = pd.MultiIndex.from_product([PRINTED_SIZES, CURVE], names=["cells", "proportion"])
    return _run("figure 1", settings, {"ours": _calls}, lambda found, _: found, batch)


def _run(title, settings, models, measure, batch):
    data = {f"{n} {share}": partial(_patients, n, share) for n, share in settings}
    study = zoo.Study(models=models, data=data, measures={"all": measure}, title=f"Thall's {title}")
    findings = run_alone(study, batch)
    for error in findings.failures()["error"]:
        raise RuntimeError(error)
    wide = findings.table().pivot(index="data", columns="measure", values="mean")
    return wide.loc[list(data)].set_axis(settings)


def _patients(cells, share, rng):
    matrix = np.array(banded(*BACKGROUND[[0, 2, 3]] / BACKGROUND.sum()))
    return rng.multinomial(cells, matrix[:, 1:3] @ [1 - share, share], PATIENTS), share


def _every_interval(patients, seed):
    distinct, which = np.unique(patients, axis=0, return_inverse=True)
    first = table_of([BACKGROUND, patients[0]])
    posterior = MODEL.sample(first, seed=seed, progress=False)
    ends = _by_likelihood(posterior.fit, distinct)
    chances = [*TAILS, 1 - 2 * TAILS[0]]
    quantiles = np.array([np.interp(chances, row, EDGES) for row in _distribution(distinct)])
    central, from_zero = quantiles[:, :2], quantiles[:, 2:] * [0, 1]
    shorter = np.diff(from_zero) < np.diff(central)
    ends |= {"posterior": np.where(shorter, from_zero, central), "equal tails": central}
    ends = {name: found[which] for name, found in ends.items()}
    gaps = {
        name: np.abs(result.table()[["lower", "upper"]].to_numpy() - ends[name][0]).max()
        / np.ptp(ends[name][0])
        for name, result in [("ghosh", posterior.fit), ("posterior", posterior)]
    }
    return ends, gaps


def _judged(found, share):
    (ends, gaps), figures = found, {}
    for name, (lower, upper) in ((name, both.T) for name, both in ends.items()):
        figures[name] = np.mean((lower <= share) & (share <= upper))
        figures[f"{name} width"] = np.mean(upper - lower)
    return figures | {f"{name} gap": gap for name, gap in gaps.items()}


def _calls(patients, seed):
    fit = MODEL.fit(table_of([BACKGROUND, patients[0]]), seed=seed)
    distinct, which = np.unique(patients, axis=0, return_inverse=True)
    below = _distribution(distinct)[:, np.abs(EDGES - THRESHOLD).argmin()]
    analysis = PowerAnalysis(fit.error_model, fit.data, fit.estimate, TAILS[0], fit.seed)
    return {
        "test": np.mean(analysis.p_values(distinct)[which] < TAILS[0]),
        "posterior": np.mean(1 - below[which] >= LIKELY),
    }


def _by_likelihood(fit, patients):
    errors, ends = fit.error_model, {"ghosh": [], "wald": []}
    counts, start, free = stack_with_background(fit.data, patients, 0)
    found = JointLikelihood(errors, counts, free).multistart(fit.estimate.rates, start)
    for own, *at in zip(counts, found.rates, found.proportions, strict=True):
        data = replace(fit.data, counts=own)
        se = Information(errors, data, *at, 0).standard_errors()[1][:, data.target]
        for name, rows in ends.items():
            rows.append(INTERVALS[name].bounds(Profile(errors, data, *at, 0), se, ndtri(TAILS[1])))
    return {name: np.array(rows)[..., 0] for name, rows in ends.items()}


def _distribution(patients):
    """(patient, edge): the posterior distribution function of the proportion, by quadrature."""
    log_chances, log_weights = _nodes()
    mass = np.empty((len(patients), len(EDGES) - 1))
    for row, counts in zip(mass, patients, strict=True):
        logs = log_chances @ counts + log_weights
        row[:] = np.exp(logs - logs.max()).sum(axis=1) * np.diff(EDGES)
    return np.pad(mass.cumsum(axis=1) / mass.sum(axis=1, keepdims=True), [(0, 0), (1, 0)])


@cache
def _nodes():
    """Rates from the background's Dirichlet likelihood, weighted by the Beta(1, 9) priors."""
    a = BACKGROUND[[0, 2, 3, 1]] + 1
    sticks = beta.ppf(qmc.Sobol(3, rng=1).random(256), a[:3], a.sum() - a.cumsum()[:3])
    rates = sticks * np.cumprod(1 - sticks, axis=1) / (1 - sticks)
    matrices, share = np.array([banded(*one) for one in rates]), (EDGES[1:] + EDGES[:-1]) / 2
    chances = np.einsum("rkj,js->srk", matrices[..., 1:3], [1 - share, share])
    return np.log(chances, order="C"), beta.logpdf(rates, 1, 9).sum(axis=1)
