"""Sequential measurement of features (Kirby 1990, chapter 11)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.classification.cases import Cases
from zoo.classification.decisions import with_text_keys
from zoo.common.errors import DataError, choose, require_fraction
from zoo.core.model import Model
from zoo.families.discriminant import Discriminant
from zoo.families.discriminant.results import DiscriminantFit, DiscriminantResult
from zoo.families.sequential.data import (
    cross_validated,
    fitted_problem,
    given_cases,
    known_problem,
    require_cost,
    require_two,
)
from zoo.families.sequential.estimate import schedule_of
from zoo.families.sequential.plan import CRITERIA, Plan
from zoo.families.sequential.problem import Problem, Schedule
from zoo.families.sequential.results import SequentialFit, SequentialPosterior
from zoo.inference.priors import Prior
from zoo.tables.table import Table, as_table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.inference.sampler import Sampler

ORDERS = dict.fromkeys(["auto", "best", "greedy"])
SPLITS = dict.fromkeys(["even", "cheapest"])
OF_THE_DATA = ("target", "columns", "log", "together", "priors")


@dataclass(frozen=True, kw_only=True, repr=False)
class Sequential(Model[Cases, SequentialFit, SequentialPosterior]):
    """Which feature should be measured next, and when is a case's class clear enough to stop?

    There are two classes. Rows whose target is empty are taken as far as their values allow.

    Options
    -------
    target : the column that holds the class.
    columns : the features; by default, every other numeric column.
    log : whether to model the features' natural logs, or the features to log.
    feature_costs : the cost of measuring each feature, or one cost for all.
    criterion : "extra-error" bounds the errors that stopping early adds; "fu" weighs their costs.
    extra_error : what stopping early may add to the error rate of each class; 0.01 by default.
    split : of the extra error among the stages: "even" or "cheapest".
    order : "best", "greedy", or the features in order. "auto" is the best where that is quick.
    scoring_cost : the cost of calculating a score. Above 0, the plan chooses when to score.
    score_after : with a given order, the features after which to score.
    empirical : whether to set the thresholds by held-out cases, instead of by normal theory.
    together : a column whose cases are held out together.
    class_priors : "proportional" (the default), "equal", or a weight for each class.
    costs : for a true class, the cost of missing it; 1 by default.
    level : of the posterior intervals.
    priors : replacements for the discriminant's "means", "log_sd" or "mixing".
    """

    family = "sequential"
    title = "Sequential measurement"
    reference = "Kirby 1990, chapter 11"

    data_type = Cases
    estimate_type = Schedule
    fit_type = SequentialFit
    posterior_type = SequentialPosterior

    target: str | None = None
    columns: Sequence[str] | None = None
    log: bool | Sequence[str] = False
    feature_costs: float | Mapping[Any, float] = field(default=1.0, hash=False)
    criterion: str = "extra-error"
    extra_error: float | Mapping[Any, float] | None = field(default=None, hash=False)
    split: str = "even"
    order: str | Sequence[str] = "auto"
    scoring_cost: float = 0.0
    score_after: Sequence[str] | None = None
    empirical: bool = False
    together: str | None = None
    class_priors: str | Mapping[Any, float] | None = field(default=None, hash=False)
    costs: Mapping[Any, Any] | None = field(default=None, hash=False)
    level: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("feature_costs", "extra_error", "class_priors", "costs"):
            self.set_option(name, with_text_keys(getattr(self, name)))
        checked = self._discriminant
        for name in OF_THE_DATA:
            self.set_option(name, getattr(checked, name))
        self.set_option("criterion", str(self.criterion).replace("_", "-"))
        choose("criterion", self.criterion, CRITERIA)
        choose("split", self.split, SPLITS)
        if isinstance(self.order, str) or self.order is None:
            choose("order", self.order, ORDERS)
            if self.score_after is not None:
                raise DataError("score_after needs the order too: list the features in `order`.")
        else:
            self.set_labels("order", "score_after")
        require_cost("scoring_cost", self.scoring_cost)
        for cost in _values(self.feature_costs):
            require_cost("Each of feature_costs, which maps features to costs,", cost)
        for allowance in () if self.extra_error is None else _values(self.extra_error):
            require_fraction("extra_error", allowance)
        if self.criterion == "fu" and (self.extra_error or self.split != "even" or self.empirical):
            raise DataError(
                "extra_error, split and empirical belong to the extra-error criterion. Leave them "
                "out with Fu's."
            )

    def plan(
        self,
        discriminant: Any = None,
        *,
        means: Any = None,
        covariance: Any = None,
        test: Any = None,
    ) -> Plan:
        """The plan for a fitted `Discriminant`, or for known `means` (2, p) and `covariance`.

        A discriminant's class priors and costs hold unless this model has its own, and its
        posterior gives the plan's uncertainty. `test` is labelled cases for an empirical plan.
        """
        if test is not None and not self.empirical:
            raise DataError("Test cases are for an empirical plan. Set empirical=True.")
        if discriminant is None and means is not None and covariance is not None:
            problem = known_problem(self, means, covariance)
            return Plan(self, problem, self._schedule(problem, None, test))
        if not isinstance(discriminant, DiscriminantResult) or not (means is covariance is None):
            raise DataError(
                "Give plan either a fitted zoo.Discriminant, or both means= and covariance=. For "
                "a table of cases, use fit."
            )
        fit = discriminant.fast_fit
        for name in OF_THE_DATA:
            if getattr(self, name) and getattr(self, name) != getattr(fit.model, name):
                raise DataError(f"The discriminant was fitted with another `{name}`. Leave it out.")
        if fit.model.doubt is not None:
            raise DataError("A plan allocates every case. Fit the discriminant without `doubt`.")
        problem = fitted_problem(self, fit)
        return Plan(self, problem, self._schedule(problem, fit, test), discriminant)

    @property
    def _discriminant(self) -> Discriminant:
        return Discriminant(
            **{name: getattr(self, name) for name in (*OF_THE_DATA, "costs", "level")},
            class_priors="proportional" if self.class_priors is None else self.class_priors,
        )

    def _schedule(
        self, problem: Problem, fit: DiscriminantFit | None, test: Any = None
    ) -> Schedule:
        cases = None
        if test is not None:
            target = fit.data.target if fit else self.target
            cases = given_cases(problem, as_table(test), target)
        elif self.empirical and fit:
            cases = cross_validated(problem, fit)
        elif self.empirical:
            raise DataError("An empirical plan needs labelled cases. Give them as test=.")
        return schedule_of(self, problem, cases)

    def prepare(self, table: Table) -> Cases:
        data = self._discriminant.prepare(table)
        require_two(data.classes)
        return data

    def estimate(self, data: Cases, rng: np.random.Generator) -> Schedule:
        fit = self._discriminant.fit_quietly(data, int(rng.integers(2**31)))
        return self._schedule(fitted_problem(self, fit), fit)

    def default_priors(self, data: Cases) -> dict[str, Prior]:
        return self._discriminant.default_priors(data)

    def declare(self, data: Cases) -> pm.Model:
        return self._discriminant.declare(data)

    def sampler(self, fit: SequentialFit) -> Sampler[Any]:
        return self._discriminant.sampler(fit._discriminant)


def _values(option: Any) -> list[Any]:
    return list(option.values()) if isinstance(option, Mapping) else [option]
