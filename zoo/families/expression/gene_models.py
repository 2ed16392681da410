"""The models of a gene, and what is asked of any of them: priors, a likelihood, and changes."""

from collections.abc import Sequence

import numpy as np

from zoo.common.types import Array
from zoo.families.expression.adaptive.changes import changes_of
from zoo.families.expression.adaptive.hierarchy import Adaptive
from zoo.families.expression.adaptive.likelihood import AdaptiveLikelihood
from zoo.families.expression.calls import Changes, changes_by_pattern
from zoo.families.expression.data import Genes
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.families.expression.hierarchies.base import Hierarchy, Spread, Values
from zoo.families.expression.likelihood import Likelihood
from zoo.inference.priors import Prior

type GeneModel = Adaptive | Hierarchy
type GeneLikelihood = AdaptiveLikelihood | Likelihood

MODELS: dict[str, type[Adaptive] | type[Hierarchy]] = {"adaptive": Adaptive, **HIERARCHIES}
# Under a wider prior, these simulate intensities that no instrument could read.
TAIL_PARAMETERS = "alpha", "prior_shape", "k", "sd_below", "sd_above"
MOST_DRIFT = 0.04  # unchanged genes may differ by a standard deviation of 4%, or by `least`
# Small changes and none look alike, so the prior leans to none, as in Stephens (2017). It weighs
# as much as this share of the genes, so that it still tells when they are many.
LEANING = 0.03


def default_priors(
    hierarchy: GeneModel, data: Genes, share_prior: bool, least: float
) -> dict[str, Prior]:
    """Centre the priors on rough estimates. `least` is the smallest log change of interest."""
    spread = Spread.of(data.logs, data.design)
    priors = {
        name: Prior("Normal", mu=value, sigma=3 * max(np.sqrt(spread.between), 1))
        if name in hierarchy.real
        else Prior("LogNormal", mu=np.log(value), sigma=0.75 if name in TAIL_PARAMETERS else 1.5)
        for name, value in hierarchy.start(spread).items()
    }
    unchanged = 2.0
    if isinstance(hierarchy, Adaptive):
        priors["drift"] = Prior("Uniform", lower=0, upper=max(MOST_DRIFT, least))
        priors["size_weights"] = Prior("Dirichlet", a=np.ones(len(hierarchy.coords["size"])))
        unchanged += LEANING * data.n_used
    priors["p_change"] = Prior("Beta", alpha=1 + share_prior, beta=unchanged if share_prior else 1)
    if len(data.patterns) > 2:
        priors["split"] = Prior("Dirichlet", a=np.ones(len(data.patterns) - 1))
    return priors


def likelihood_of(hierarchy: GeneModel, logs: Array) -> GeneLikelihood:
    """Prepare the likelihood of normalised natural logs (samples, genes)."""
    if isinstance(hierarchy, Adaptive):
        return AdaptiveLikelihood(hierarchy, logs)
    return Likelihood(hierarchy, logs)


def infer(
    likelihood: GeneLikelihood,
    logs: Array,
    sets: Sequence[Values],
    contrast: Sequence[str] | None,
    least: float,
) -> list[Changes]:
    """Infer each test's changes in the `logs` of a likelihood, averaged over sets of parameters."""
    if isinstance(likelihood, AdaptiveLikelihood):
        return changes_of(likelihood, sets, least)
    pair = likelihood.hierarchy.design.contrast(contrast)
    return [changes_by_pattern(likelihood, sets, logs, pair)]
