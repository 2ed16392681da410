"""A plan that was made from labelled cases."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.classification.cases import Cases
from zoo.classification.checks import single_cases
from zoo.common.types import Array
from zoo.common.words import counted, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.diagnostics.assessment import Check
from zoo.families.discriminant.results import (
    DiscriminantFit,
    DiscriminantPosterior,
    DiscriminantResult,
)
from zoo.families.sequential.characteristics import Characteristics
from zoo.families.sequential.data import discriminant_of, fitted_problem
from zoo.families.sequential.plan import Plan
from zoo.families.sequential.problem import Schedule
from zoo.report.outline import Listing
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    import xarray as xr

    from zoo.families.sequential.model import Sequential  # noqa: F401


class SequentialResult(Result):
    """What a fit and a posterior share."""

    plots_module = "zoo.families.sequential.plots"
    fast_fit: SequentialFit

    @property
    @abstractmethod
    def discriminant(self) -> DiscriminantResult:
        """The fit or posterior of the two normal classes, from which the plan is made."""

    @cached_property
    def plan(self) -> Plan:
        """The order, the thresholds, and their costs and error rates."""
        fit = self.fast_fit
        problem = fitted_problem(fit.model, fit.discriminant)
        return Plan(fit.model, Characteristics(fit.model, problem, fit.estimate, self.discriminant))

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        return self.discriminant.parameters

    @override
    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"plan": self.plan.to_dict()}

    @override
    def data_checks(self) -> list[Check]:
        return self.plan.data_checks

    @override
    def fit_checks(self) -> list[Check]:
        return self.plan.fit_checks

    @override
    def cautions(self) -> list[str]:
        return single_cases(self.plan.data_checks)

    @override
    def build_table(self) -> Table:
        data = self.fast_fit.data
        if len(data.new_labels):
            x, labels = data.modelled(data.new_values), data.new_labels
        else:
            x, labels = data.features, data.labels
        return labelled(data.label_name, labels, self.plan.characteristics.allocate(x))

    @override
    def predict_table(self, table: Table) -> Table:
        return self.plan.predict_table(table)

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        return self.discriminant.simulate_table(n, rng)

    @override
    def answer(self) -> str:
        if not (n := len(self.fast_fit.data.new_labels)):
            return self.plan.answer()
        waiting = int(np.ma.count(self.build_table().columns["measure_next"]))
        rest = f" and {waiting:,} must be measured further" if waiting else ""
        allocated = f"Of {counted(n, 'new case')}, {n - waiting:,} can be allocated{rest}."
        return f"{self.plan.answer()} {allocated}"

    @override
    def listings(self) -> list[Listing]:
        data = self.fast_fit.data
        if not len(data.new_labels):
            return self.plan.listings()
        caption = "'stage' counts the stages passed; the probabilities are as of the last."
        formats = {f"p_{name}": probability for name in data.classes}
        return [*self.plan.listings(), Listing("New cases", self.build_table(), caption, formats)]


class SequentialFit(SequentialResult, Fit["Sequential", Cases, Schedule]):
    """The plan for the estimated means and covariance."""

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the features, given the classes."""
        return self.discriminant.log_likelihood

    @property
    @override
    def n_parameters(self) -> int:
        return self.discriminant.n_parameters

    @property
    @override
    def converged(self) -> bool:
        return self.discriminant.converged

    @cached_property
    @override
    def discriminant(self) -> DiscriminantFit:
        return discriminant_of(self.model).fit_quietly(self.data, self.seed)

    @override
    def describe_method(self) -> str:
        return self.plan.describe_method()


@dataclass(frozen=True, eq=False, repr=False)
class SequentialPosterior(SequentialResult, Posterior[SequentialFit]):
    """The fit's plan, with the posterior of its true cost and error rates."""

    @cached_property
    @override
    def current_idata(self) -> xr.DataTree:
        return self.discriminant.current_idata

    @cached_property
    @override
    def discriminant(self) -> DiscriminantPosterior:
        return DiscriminantPosterior(self.fit.discriminant, self.idata)

    @override
    def describe_method(self) -> str:
        return f"{self.plan.describe_method()}. {super().describe_method()}"

    @override
    def main_variables(self) -> list[str]:
        return ["means"]
