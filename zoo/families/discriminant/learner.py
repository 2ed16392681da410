"""A fitted rule, set up to be learnt again from part of its cases."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zoo.classification.decisions import class_priors, log_normalise
from zoo.classification.model import Learner
from zoo.common.types import Array
from zoo.families.discriminant.estimate import learn
from zoo.families.discriminant.normal.leave_one_out import left_out_densities
from zoo.families.discriminant.selection import forward_selection

if TYPE_CHECKING:
    from zoo.families.discriminant.results import DiscriminantFit


def learner_of(fit: DiscriminantFit) -> Learner:
    """Set a fit up for cross-validation; each refit chooses features, zeros and shrinkage again."""
    data, model, membership = fit.data, fit.model, fit.data.membership

    @np.errstate(divide="ignore")  # a hierarchy may lose a class's only case, and so the class
    def refit(train: Array, test: Array) -> Array:
        x, spec = data.features, fit.specification
        if model.select and data.candidates is not None:
            steps = forward_selection(
                data.candidates[train], membership[train], model.select, model.significance
            )
            kept = sorted(step.feature for step in steps)
            x, spec = data.candidates[:, kept], replace(spec, features=list(map(str, kept)))
        rule = learn(spec, x[train], membership[train])
        priors = class_priors(model.class_priors, data.classes, rule.counts)
        return log_normalise(rule.log_densities(x[test], model.is_predictive) + np.log(priors))

    def left_out() -> Array:
        densities = left_out_densities(fit.estimate, data.features, membership, model.is_predictive)
        weights = fit.class_priors
        if model.class_priors == "proportional":
            weights = data.counts - (membership[:, None] == np.arange(len(weights)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return log_normalise(densities + np.log(weights))

    updates = (
        fit.specification.structure.conjugate and not fit.estimate.shrinkage and not model.select
    )
    return Learner(
        membership,
        fit.class_priors,
        fit.decision,
        refit,
        left_out if updates else None,
        data.together,
    )
