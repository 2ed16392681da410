"""FISH counts subject to misclassification, in PyMC (Thall 1996).

    patient i's counts      ~  Multinomial(n_i, Lambda(rates) proportions_i)
    background of type j    ~  Multinomial(m, column j of Lambda(rates))

With overdispersion they are Dirichlet-multinomial, and two cells of a sample have correlation rho.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from zoo.families.fish.data import FishData
from zoo.families.fish.density import LEAST_CHANCE
from zoo.families.fish.likelihood.misclassification import ErrorModel
from zoo.inference.priors import Prior


def declare(data: FishData, errors: ErrorModel, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the counts of the patients and the background. `priors` may include `rho`."""
    patients, controls = data.is_patient.nonzero()[0], (~data.is_patient).nonzero()[0]
    coords = {
        "specimen": data.samples.tolist(),  # ArviZ keeps "sample" for draws
        "patient": data.units.tolist(),
        "background_sample": data.samples[controls].tolist(),
        "category": data.categories,
        "true_type": [data.categories[j] for j in data.support],
        "error_rate": errors.parameters,
    }
    with pm.Model(coords=coords) as model:
        counts = pm.Data("sample_counts", data.counts, dims=("specimen", "category"))

        rates = [priors[name].declare(name) for name in errors.parameters]
        rho = priors["rho"].declare("rho") if "rho" in priors else None
        proportions = priors["proportions"].declare("proportions", dims=("patient", "true_type"))

        # All samples share the rates. To let them differ, replace this variable with `pm.do`.
        by_sample = pt.broadcast_to(pt.as_tensor(rates), (data.n_used, len(rates)))
        if rates:
            by_sample = pm.Deterministic("sample_rates", by_sample, dims=("specimen", "error_rate"))

        in_support = np.eye(len(data.categories))[data.support]
        true_shares = pt.as_tensor(data.pure)[patients].set(proportions @ in_support)
        psi = (_misclassification(errors, by_sample) * true_shares[:, None]).sum(axis=-1)

        _observe("counts", counts[patients], psi[patients], rho, "patient")
        if len(controls):
            _observe("background", counts[controls], psi[controls], rho, "background_sample")
    return model


def _misclassification(errors: ErrorModel, rates: Any) -> Any:
    """Build Lambda (sample, category, true type) from the rates (sample, rate)."""
    formulas = [formula for row in errors.entries for formula in row]
    values = errors.evaluate([rates[:, j, None, None] for j in range(len(errors.parameters))], pt)
    # One term for each distinct formula compiles far sooner than a stack of all the entries.
    matrix = sum(
        value * np.array([[entry == formula for entry in row] for row in errors.entries], float)
        for formula, value in dict(zip(formulas, values, strict=True)).items()
    )
    # Rates so large that a column overflows are brought back to probabilities.
    matrix = pt.maximum(matrix, LEAST_CHANCE)
    return matrix / matrix.sum(axis=-2, keepdims=True)


def _observe(name: str, counts: Any, psi: Any, rho: Any, dim: str) -> None:
    seen = {"n": counts.sum(axis=1), "observed": counts, "dims": (dim, "category")}
    if rho is None:
        pm.Multinomial(name, p=psi, **seen)
    else:
        pm.DirichletMultinomial(name, a=psi * (1 - rho) / rho, **seen)
