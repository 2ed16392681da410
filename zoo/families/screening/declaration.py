"""Kirby's (1990, section 10.3) regression of the consensus at each stage, in PyMC.

    logit(consensus) ~ Normal(sigma * (effects . terms), sigma)

The terms are made from standardised features, and effects are in residual standard deviations,
which makes the default priors conjugate.
"""

from collections.abc import Mapping

import pymc as pm

from zoo.families.screening.data import ScreeningData
from zoo.families.screening.estimate import Terms
from zoo.inference.priors import Prior


def declare(data: ScreeningData, terms: Terms, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the model. A stage's design has zeros for the terms of the other."""
    coords = {"stage": data.stages, "object": data.units.tolist(), "term": terms.names(data)}
    each = ("stage", "object")
    with pm.Model(coords=coords) as model:
        design = pm.Data("design", terms.design(data.training.features), dims=(*each, "term"))
        given = pm.Data("given", data.observed()[1].T, dims=each)

        effects = priors["effects"].declare("effects", dims="term")
        variance = priors["variance"].declare("variance", dims="stage")
        sigma = pm.Deterministic("sigma", pm.math.sqrt(variance), dims="stage")

        standardised = sigma[terms.stage] * effects
        pm.Deterministic("coefficients", pm.math.dot(terms.in_units, standardised), dims="term")
        mean = pm.math.dot(design, standardised)
        pm.LogitNormal("consensus", mu=mean, sigma=sigma[:, None], observed=given, dims=each)
    return model
