"""A conditional Gaussian graphical model, in PyMC (Saldanha 1998, eq. 2.13).

    log f(i, y) = alpha(i) + beta(i)'y - y'Omega(i)y / 2

for a cell i of the discrete variables and standardised continuous values y. Each of alpha, beta and
Omega is a sum of the formula's terms. The pivots keep every Omega positive definite.
"""

from collections.abc import Mapping

import pymc as pm
import pytensor.tensor as pt

from zoo.families.graphical.data import Records
from zoo.families.graphical.regressions import Regressions, canonical_matrices
from zoo.families.graphical.variables import DIMS, MOMENTS, Variables
from zoo.inference.priors import Prior


def declare(variables: Variables, priors: Mapping[str, Prior], data: Records) -> pm.Model:
    """Declare the joint distribution of whole cases, under the formula of `variables`."""
    columns, values = data.observed()
    coords = variables.coords(data) | {"case": data.labels.tolist(), "column": list(columns)}
    with pm.Model(coords=coords) as model:
        observations = pm.Data("observations", values.astype(float), dims=("case", "column"))

        terms = {name: priors[name].declare(name, dims=DIMS[name]) for name in variables.places}
        cells = Regressions.of(data, canonical_matrices(variables, terms), terms.get("pivot"))

        probabilities = pt.exp(cells.log_probabilities[variables.kept_cells])
        pm.Deterministic("probabilities", probabilities, dims=MOMENTS["probabilities"])
        if data.continuous:
            means, covariances = cells.moments(variables.kept_cells)
            pm.Deterministic("means", means, dims=MOMENTS["means"])
            pm.Deterministic("covariances", covariances, dims=MOMENTS["covariances"])

        cells.cases("cases", observed=observations, dims=("case", "column"))
    return model
