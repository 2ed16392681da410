import numpy as np
from scipy import stats
from scipy.special import gammaln

import zoo
from tests.contract import discriminant
from tests.contract.case import Case
from zoo.families.karyotype.estimate import VARIANCE_SHAPE, variance_scale


def cells():
    return zoo.simulated_cells(12, seed=1).iloc[:, :7].join(bands())


def bands():
    return zoo.simulated_cells(12, seed=1)[["peak_3", "peak_4", "step_3", "step_4"]]


def coefficients(fit):
    """PyMC counts the sequences' symbols in any order."""
    rows = [row for chain in fit.components.bands.chains for row in chain.seen]
    return sum(gammaln(row.sum() + 1) - gammaln(row + 1).sum() for row in rows)


def log_likelihood(fit, values):
    draws = {name: value[None] for name, value in values.items() if name != "band_strength"}
    normal = fit.model.sampler(fit).pointwise(draws, np.arange(fit.n_used)).sum() if draws else 0
    return (
        normal
        + fit.components.bands.log_marginal(values.get("band_strength", 1))
        + coefficients(fit)
    )


def log_prior(fit, values):
    """Random effects are at their joint mode with the log of their variance."""
    if "cell_effects" not in values:
        return 0
    effects, variance = values["cell_effects"], values["cell_variance"]
    prior = stats.invgamma(VARIANCE_SHAPE, scale=variance_scale(fit.data, fit.estimate.normaliser))
    normal = (effects**2).sum(axis=1) / variance + (effects.shape[1] - 1) * np.log(variance)
    return (prior.logpdf(variance) + np.log(variance) - normal / 2).sum()


def optimum(fit):
    normal = discriminant.optimum(fit.components.normal) if fit.data.columns else {}
    return fit.model.sampler(fit).start() | normal


CASE = Case(
    model=zoo.Karyotype(
        target="chromosome", cell="cell", sex="sex", columns=["length", "centromere"], size="length"
    ),
    data=cells,
    log_likelihood=log_likelihood,
    optimum=optimum,
    log_prior=log_prior,
    constant=coefficients,
    recovered={"means": 0.03},
    simulated=20_000,
    variants=[
        {"normalise": "random"},
        {"normalise": "regression", "bands": ["peak", "step"], "band_model": "pair-chain"},
        {"normalise": "contraction", "covariance": "common"},
        {"normalise": "none", "size": None, "columns": [], "bands": ["peak", "step"]},
    ],
)
