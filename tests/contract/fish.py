import numpy as np
import pandas as pd
from scipy.special import gammaln

import zoo
from tests.contract.case import Case
from zoo.families.fish.likelihood import multinomial


def coefficients(fit):
    counts = fit.data.counts
    return gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum()


def log_likelihood(fit, values):
    proportions = fit.data.pure
    proportions[fit.data.free] = values["proportions"].ravel()
    matrix = fit.error_model.matrix(np.array([values[name] for name in fit.error_model.parameters]))
    rows = multinomial.log_likelihood(fit.data.counts, proportions @ matrix.T, values.get("rho", 0))
    return rows.sum() + coefficients(fit)


def lopsided(miss, extra=0.01):
    kept = np.exp(-extra)
    return [[kept, miss / 2], [1 - kept, 1 - miss / 2]]


def table(columns, **rows):
    return lambda: pd.DataFrame.from_dict(rows, orient="index", columns=columns)


CASE = Case(
    model=zoo.Fish(background={"normal": 2}, target=3),
    data=lambda: zoo.datasets.load("cml"),
    log_likelihood=log_likelihood,
    constant=coefficients,
    optimum=lambda fit: {name: np.maximum(v, 1e-13) for name, v in fit.parameters.items()},
    recovered={"alpha": 0.02, "beta": 0.007, "gamma": 0.006},
    simulated=5,
    integrates_units=True,
    variants=[
        {"errors": "geometric", "support": (2, 3)},
        {"overdispersion": True, "support": (2, 3)},
        {"priors": {"alpha": zoo.Prior("Beta", alpha=3, beta=40)}, "support": (1, 2, 3)},
        {"data": table(range(5), normal=[4, 40, 900, 20, 9], a=[2, 9, 200, 80, 3])},
        {
            "errors": "binary",
            "background": {"male": "Y"},
            "target": "Y",
            "data": table(["none", "Y"], male=[25, 475], a=[60, 140]),
        },
        {
            "errors": lopsided,
            "background": {"no": "A", "yes": "B"},
            "target": "B",
            "data": table(["A", "B"], no=[490, 10], yes=[25, 475], a=[60, 140]),
        },
    ],
)
