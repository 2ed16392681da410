import numpy as np
import pandas as pd
from scipy.special import expit

import zoo
from tests.contract.case import Case


def objects():
    """Simulated from the model, three to a specimen."""
    rng = np.random.default_rng(0)
    a, b, c = rng.normal([[1], [0], [-1]], 1, (3, 150))
    consensus = expit(-1.5 + a - 0.5 * b + 0.8 * c + 0.3 * a * b + rng.normal(0, 0.8, 150))
    return pd.DataFrame({"slide": np.arange(150) // 3, "p": consensus, "a": a, "b": b, "c": c})


def log_likelihood(fit, values):
    draws = {name: value[None] for name, value in values.items()}
    return fit.model.sampler(fit).pointwise(draws, np.arange(fit.n_used)).sum()


CASE = Case(
    model=zoo.Screening(target="p", columns=["a", "b"], operator=["c"]),
    data=objects,
    log_likelihood=log_likelihood,
    recovered={"coefficients": 0.03, "sigma": 0.03},
    simulated=30_000,
    variants=[{"select": "auto", "floor": 0.02}, {"operator": None, "specimen": "slide"}],
)
