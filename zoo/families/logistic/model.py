"""Logistic discrimination (Hirst 1988, section 2.5.1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, override

import numpy as np

from zoo.classification.cases import read_cases
from zoo.classification.decisions import class_priors
from zoo.classification.model import FeatureClassifier
from zoo.common.errors import choose
from zoo.common.types import Array
from zoo.families.logistic.estimate import (
    ConditionalCases,
    LogisticRule,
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
    """Multinomial logistic regression, with intervals for the log odds and a check for separation.

    Which class is this case of, if the log odds are linear in features of any distribution? `fit`
    maximises the likelihood or, where the classes are separated, the posterior density.

    The data have a row for each case: its class, and numeric features. Rows whose class is empty
    are allocated. A labelled row with a missing value is left out and counted.
    Code a category as columns of 0 and 1, less one.

    Parameters
    ----------
    target : str
        The column that holds the class.
    columns : sequence of str, optional
        The features; by default, every other numeric column.
    log : bool or sequence of str, default False
        Whether to take the natural logs of all features, or the features to log.
    class_priors : {"proportional", "equal"} or mapping, default "proportional"
        The classes' prior probabilities, or a weight for each class. They move the intercepts.
    costs : mapping, optional
        For a true class, the cost of missing it, or a mapping with the cost of each wrong class.
        Costs are 1 by default.
    doubt : float, optional
        The cost of not deciding. With unit costs, 0.3 doubts any probability below 0.7.
    together : str, optional
        A column whose cases are left out together in error rates, such as their patient.
    pair : sequence of two classes, optional
        The classes whose log odds are given, the event first. By default they are the first and
        the second or, among more, each case's two likeliest.
    interval : {"wald", "profile"}, default "wald"
        The fit's interval for the log odds. Profile likelihood refits for every case.
    level : float, default 0.95
        The level of the intervals.
    priors : mapping of str to Prior, optional
        Replacements for "baselines" or "effects", which are of the standardised features. By
        default they are normal, and two classes differ with standard deviations 5 and 2.5. `fit`
        uses them only under separation.

    See Also
    --------
    Discriminant : Needs fewer cases if the classes are close to normal.

    Notes
    -----
    The results of `fit` and `sample` have `summary`, `report` and `save`, and:

    - `table` and `predict`: each case's `predicted` class, `p_<class>`, and the `log_odds` of
      `event` over `against` with `lower` and `upper` ends. `probabilities` is quicker.
    - `coefficients`: each term's estimate and odds ratio, with intervals.
    - `error_rate`, `error_rates`, `confusion` and `scores`: how well the rule does.
    - `plot`: "intervals", "coefficients" or "confusion".

    A fit's `separation` is None, "complete" or "quasi-complete".

    References
    ----------
    Hirst, D. (1988). Uncertainty in Discriminant Analysis. PhD thesis, University of Glasgow.
    Section 2.5.1.

    Examples
    --------
    Smoking about doubles the odds of a low birth weight.

    >>> import zoo
    >>> model = zoo.Logistic(target="low", columns=["age", "lwt", "smoke"], pair=[1, 0])
    >>> fit = model.fit(zoo.datasets.load("birthwt"))
    >>> fit.coefficients().loc[["smoke"], ["odds_ratio", "ratio_lower", "ratio_upper"]].round(2)
           odds_ratio  ratio_lower  ratio_upper
    term
    smoke        1.96         1.03          3.7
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

    @override
    def declare(self, data: ConditionalCases) -> pm.Model:
        from zoo.families.logistic.declaration import declare

        return declare(data, self.priors_for(data), self.class_offsets(data))

    @override
    def default_priors(self, data: ConditionalCases) -> dict[str, Prior]:
        # Every class has its own, so none is special; two differ with sd 5 and 2.5.
        return {
            "baselines": Prior("Normal", mu=0, sigma=5 / np.sqrt(2)),
            "effects": Prior("Normal", mu=0, sigma=2.5 / np.sqrt(2)),
        }

    @override
    def prepare(self, table: Table) -> ConditionalCases:
        cases = read_cases(table, self.target, self.columns, self.log, self.together)
        data = ConditionalCases(**{f.name: getattr(cases, f.name) for f in fields(cases)})
        self.check_decisions(data.classes, data.counts)
        self.pair_indices(data)
        return data

    @override
    def estimate(self, data: ConditionalCases, rng: np.random.Generator) -> LogisticRule:
        require_estimable(data)
        return learn(data.features, data.membership, data, self.prior_moments(data))

    @override
    def sampler(self, fit: LogisticFit) -> LogisticSampler:
        from zoo.families.logistic.sampler import LogisticSampler

        return LogisticSampler(fit)

    def class_offsets(self, data: ConditionalCases) -> Array:
        """Compute what the class priors add to each class's score.

        Parameters
        ----------
        data : ConditionalCases
            The checked data.

        Returns
        -------
        ndarray of shape (classes,)
            The log of each class's prior over its share of the sample.
        """
        priors = class_priors(self.class_priors, data.classes, data.counts)
        return np.log(priors / (data.counts / data.n_used))

    def normal_priors(self, data: ConditionalCases) -> Mapping[str, Prior]:
        """Choose the normal priors that the fit uses under separation.

        Parameters
        ----------
        data : ConditionalCases
            The checked data.

        Returns
        -------
        mapping of str to Prior
            The user's priors where they are normal, and otherwise the defaults.
        """
        defaults = self.default_priors(data)
        return defaults | {k: v for k, v in self.priors.items() if v.is_like(defaults[k])}

    def prior_moments(self, data: ConditionalCases) -> Array:
        """Tabulate the means and standard deviations of `normal_priors`.

        Parameters
        ----------
        data : ConditionalCases
            The checked data.

        Returns
        -------
        ndarray of shape (2, classes, terms)
            The means, then the standard deviations. The first term is the intercept.
        """
        from zoo.inference.prior_densities import arguments

        priors, shape = self.normal_priors(data), (len(data.classes), len(data.columns))
        baselines = arguments(priors, "baselines", shape[:1], "mu", "sigma")
        return np.dstack([baselines, arguments(priors, "effects", shape, "mu", "sigma")])
