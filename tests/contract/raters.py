import numpy as np

import zoo
from tests.contract.case import Case
from tests.families.raters.panels import long, panel
from zoo.families.raters.density import e_step


def ragged():
    """Three categories, with ratings missing and repeated."""
    table = long(panel(80, [[0.1, 0.2, 0.15]] * 4, [0.5, 0.3, 0.2]))
    return table.replace({"rater": {"D": "A"}}).sample(frac=0.85, random_state=0)


def log_likelihood(fit, values):
    return e_step(values["prevalence"], values["confusion"], *fit.data.patterns.arrays)[0]


CASE = Case(
    model=zoo.DawidSkene(),
    data=lambda: panel(150, [[0.1, 0.3], [0.1, 0.1], [0.3, 0.1], [0.2, 0.15]], [0.6, 0.4]),
    log_likelihood=log_likelihood,
    optimum=lambda fit: {name: np.maximum(v, 1e-13) for name, v in fit.parameters.items()},
    recovered={"prevalence": 0.02, "confusion": 0.02},
    simulated=20_000,
    variants=[
        {"data": ragged},
        {"data": ragged, "classes": 2},
        {"priors": {"confusion": zoo.Prior("Dirichlet", a=[2, 0.7])}},
    ],
)
