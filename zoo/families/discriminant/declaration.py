"""Normal discriminant analysis, in PyMC (Kirby 1990, chapter 5; Hirst 1988, chapter 1).

    x_i | class c  ~  Normal(mean_c, covariance_c)

The covariance structure says how the classes' matrices are built from shared variables.
"""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from zoo.classification.cases import Cases
from zoo.families.discriminant.distribution import ClassNormal
from zoo.families.discriminant.normal.parameterisations import DIMS, Parameterisation
from zoo.inference.priors import Prior


def declare(data: Cases, structure: Parameterisation, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the features' distribution, given the classes."""
    with pm.Model(coords=structure.coords) as model:
        features = pm.Data("features", data.values, dims=("case", "feature"))
        membership = pm.Data("membership", data.membership, dims="case")

        means, roots = normal_classes(structure, priors)
        ClassNormal(
            "cases",
            means,
            roots,
            membership,
            data.logged,
            observed=features,
            dims=("case", "feature"),
        )
    return model


def normal_classes(structure: Parameterisation, priors: Mapping[str, Prior]) -> tuple[Any, Any]:
    """Add the classes' means and covariances to the model in context, with `structure.coords`.

    Returns the means (class, feature), and square roots of the covariances for `ClassNormal`.
    """
    variables = {name: priors[name].declare(name, dims=DIMS[name]) for name in structure.priors()}
    roots = structure.roots(variables, pt)
    pm.Deterministic("covariances", roots @ roots.mT, dims=("class", "feature", "other_feature"))
    pm.Deterministic("sd", pt.sqrt((roots**2).sum(axis=-1)), dims=DIMS["sd"])
    return variables["means"], roots
