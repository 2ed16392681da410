"""Dawid and Skene's (1979) model, in PyMC.

    class of an item             ~ Categorical(prevalence)
    each rating of it by rater k ~ Categorical(confusion[k, class])

`LatentClass` sums over the class, so that NUTS can sample the rest.
"""

from collections.abc import Mapping

import pymc as pm

from zoo.families.raters.data import Ratings
from zoo.families.raters.distribution import LatentClass
from zoo.inference.priors import Prior


def declare(data: Ratings, classes: int | None, priors: Mapping[str, Prior]) -> pm.Model:
    """Declare the model. An item's ratings are its turns, filled up with -1."""
    who, what = data.padded(data.rater), data.padded(data.rating)
    coords = data.coords(classes) | {"item": data.units.tolist(), "turn": range(who.shape[1])}
    with pm.Model(coords=coords) as model:
        raters = pm.Data("raters", who, dims=("item", "turn"))
        given = pm.Data("given", what, dims=("item", "turn"))

        prevalence = priors["prevalence"].declare("prevalence", dims="class")
        confusion = priors["confusion"].declare("confusion", dims=("rater", "class", "rating"))
        LatentClass("ratings", prevalence, confusion, raters, observed=given, dims=("item", "turn"))

        if coords["class"] == coords["rating"]:
            correct = confusion.diagonal(axis1=1, axis2=2)
            pm.Deterministic("error_rate", 1 - correct, dims=("rater", "class"))
    return model
