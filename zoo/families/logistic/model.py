"""Logistic discrimination (Hirst 1988, section 2.5.1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from zoo.classification.cases import read_cases
from zoo.classification.model import FeatureClassifier
from zoo.common.errors import choose
from zoo.common.types import Array
from zoo.families.logistic.estimate import (
    ConditionalCases,
    LogisticRule,
    design_of,
    learn,
    require_estimable,
)
from zoo.families.logistic.results import INTERVALS, LogisticFit, LogisticPosterior
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.logistic.sampler import LogisticSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Logistic(FeatureClassifier[ConditionalCases, LogisticFit, LogisticPosterior]):
    """Which class is this case of, if the log odds are linear in features of any distribution?

    Rows whose target is empty are allocated.

    Options
    -------
    target : the column that holds the class.
    columns : the features; by default, every other numeric column.
    log : whether to use the features' natural logs, or the features to log.
    class_priors : "proportional", "equal", or a weight for each class. It moves the intercepts.
    costs : for a true class, the cost of missing it, or of each wrong class; 1 by default.
    doubt : the cost of not deciding. With unit costs, 0.3 doubts any probability below 0.7.
    together : a column whose cases are left out together in error rates, such as their cell.
    pair : the classes whose log odds are given, the event first. By default they are the first
        and the second or, among more, each case's two likeliest.
    interval : "wald", or "profile" likelihood, which refits for every case.
    level : of the intervals.
    priors : replacements for "baselines" or "effects". A fit uses them only under separation.
    """

    family = "logistic"
    title = "Logistic discrimination"
    reference = "Hirst 1988, section 2.5.1"

    data_type = ConditionalCases
    estimate_type = LogisticRule
    fit_type = LogisticFit
    posterior_type = LogisticPosterior

    interval: str = "wald"

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("interval", self.interval, INTERVALS)

    def declare(self, data: ConditionalCases) -> pm.Model:
        import pymc as pm

        x, priors = data.features, self.priors_for(data)
        standardised = design_of(x, x.mean(axis=0), x.std(axis=0))[:, 1:]
        coords = {"case": data.labels.tolist(), "class": data.classes, "feature": data.columns}
        with pm.Model(coords=coords) as model:
            baselines = priors["baselines"].declare("baselines", dims="class")
            effects = priors["effects"].declare("effects", dims=("class", "feature"))
            scores = baselines + standardised @ effects.T
            pm.Categorical("classes", logit_p=scores, observed=data.membership, dims="case")
        return model

    def default_priors(self, data: ConditionalCases) -> dict[str, Prior]:
        """Every class has its own, so none is special; two differ with sd 5 and 2.5."""
        return {
            "baselines": Prior("Normal", mu=0, sigma=5 / np.sqrt(2)),
            "effects": Prior("Normal", mu=0, sigma=2.5 / np.sqrt(2)),
        }

    def prepare(self, table: Table) -> ConditionalCases:
        cases = read_cases(table, self.target, self.columns, self.log, self.together)
        data = ConditionalCases(**{f.name: getattr(cases, f.name) for f in fields(cases)})
        self.check_decisions(data.classes, data.counts)
        self.pair_indices(data)
        return data

    def estimate(self, data: ConditionalCases, rng: np.random.Generator) -> LogisticRule:
        require_estimable(data)
        return learn(data.features, data.membership, data, self.prior_moments(data))

    def sampler(self, fit: LogisticFit) -> LogisticSampler:
        from zoo.families.logistic.sampler import LogisticSampler

        return LogisticSampler(fit)

    def normal_priors(self, data: ConditionalCases) -> Mapping[str, Prior]:
        """The user's priors where they are normal, and otherwise the defaults."""
        defaults = self.default_priors(data)
        return defaults | {k: v for k, v in self.priors.items() if v.is_like(defaults[k])}

    def prior_moments(self, data: ConditionalCases) -> Array:
        """Their means and sds, (2, classes, terms)."""
        from zoo.inference.prior_densities import arguments

        priors, shape = self.normal_priors(data), (len(data.classes), len(data.columns))
        baselines = arguments(priors, "baselines", shape[:1], "mu", "sigma")
        return np.dstack([baselines, arguments(priors, "effects", shape, "mu", "sigma")])
