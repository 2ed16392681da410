import numpy as np
from scipy import stats

import zoo
from tests.contract.case import Case


def counts():
    return zoo.simulated_counts(5, seed=1)


def ragged():
    """Three groups in donors of known age, with zeros and an empty population."""
    table = counts().drop(columns="group") // 40
    return table.assign(group=list("abcabcabca"), age=[3, 5, 4, 9, 1, 2, 8, 6, 6, 7], Absent=0)


def log_likelihood(fit, values):
    draws = {name: value[None] for name, value in values.items()}
    return fit.model.sampler(fit).pointwise(draws, np.arange(len(fit.data.units))).sum()


def log_prior(fit, values):
    """The density of the unconstrained coordinates, up to a constant."""
    total = 0.0
    for name, prior in fit.model.priors_for(fit.data).items():
        x = values[name]
        if prior.distribution == "Beta":
            total += stats.beta.logpdf(x, prior["alpha"] + 1, prior["beta"] + 1).sum()
        else:
            x = x if prior.distribution == "Normal" else np.log(x)
            total += stats.norm.logpdf(x, prior["mu"], prior["sigma"]).sum()
    return total


CASE = Case(
    model=zoo.Abundance(),
    data=counts,
    log_likelihood=log_likelihood,
    log_prior=log_prior,
    recovered={"typical_sd": 0.02, "p_change": 0.05, "change_sd": 0.15},
    simulated=1500,
    variants=[
        {"data": ragged, "design": "~ group + age"},
        {"data": ragged, "design": "~ age", "baseline": "NK"},
        {"columns": ["B", "NK"]},
        {"priors": {"p_change": zoo.Prior("Beta", alpha=2, beta=20)}},
    ],
)
