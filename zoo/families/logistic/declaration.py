"""Multinomial logistic regression in PyMC (Hirst 1988, section 2.5.1)."""

from collections.abc import Mapping

import pymc as pm
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.families.logistic.estimate import ConditionalCases
from zoo.inference.priors import Prior


def declare(data: ConditionalCases, priors: Mapping[str, Prior], class_offsets: Array) -> pm.Model:
    """Declare class ~ Categorical(softmax(baselines + effects z)), z being standardised features.

    `class_offsets` (classes,) move the reported intercepts from the sample's shares of the classes
    to the class priors. They do not enter the likelihood.
    """
    centre, spread = data.features.mean(axis=0), data.features.std(axis=0)
    coords = {"case": data.labels.tolist(), "class": data.classes, "feature": data.columns}
    with pm.Model(coords=coords | {"event": data.classes[:-1], "term": data.terms}) as model:
        features = pm.Data("features", data.features, dims=("case", "feature"))
        membership = pm.Data("membership", data.membership, dims="case")

        baselines = priors["baselines"].declare("baselines", dims="class")
        effects = priors["effects"].declare("effects", dims=("class", "feature"))
        scores = baselines + (features - centre) / spread @ effects.T
        pm.Categorical("classes", logit_p=scores, observed=membership, dims="case")

        # Each class against the last, in the features' own units
        slopes = effects / spread
        intercepts = baselines - slopes @ centre + class_offsets
        by_class = pt.concatenate([intercepts[:, None], slopes], axis=1)
        pm.Deterministic("coefficients", by_class[:-1] - by_class[-1], dims=("event", "term"))
    return model
