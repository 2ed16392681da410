"""The maximum-likelihood fit of FISH counts."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError, choose, locate, require_count, require_fraction
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.core.results import Fit
from zoo.families.fish import checks
from zoo.families.fish.data import FishData
from zoo.families.fish.estimate import FishEstimate
from zoo.families.fish.information import require_identifiable
from zoo.families.fish.intervals import INTERVALS
from zoo.families.fish.inversion import invert
from zoo.families.fish.misclassification import ErrorModel
from zoo.families.fish.planning import Planner
from zoo.families.fish.presentation import FishResult
from zoo.families.fish.profiles import boundary_p_value
from zoo.families.fish.widening import Widening
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.fish.model import Fish  # noqa: F401


DOUBT = 0.01  # a check with a smaller p-value draws a warning

MANY_PATIENTS = 30


class FishFit(FishResult, Fit["Fish", FishData, FishEstimate]):
    """The joint maximum-likelihood estimate of the error rates and every patient's proportions."""

    @property
    def parameters(self) -> dict[str, float | Array]:
        found = self.estimate
        rates = dict(zip(self._errors.parameters, found.rates.tolist(), strict=True))
        rho = {"rho": found.rho} if self.model.overdispersion else {}
        shares = found.proportions[self.data.is_patient][:, self.data.support]
        return {**rates, **rho, "proportions": shares}

    @property
    def log_likelihood(self) -> float:
        """Without the multinomial coefficients, as in Thall (1996)."""
        return self.estimate.log_likelihood

    @property
    def n_parameters(self) -> int:
        shares = len(self.data.units) * (len(self.data.support) - 1)
        return len(self.estimate.rates) + self.model.overdispersion + shares

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    def separately(self) -> pd.DataFrame:
        """The table, with each patient analysed alone with the background."""
        import pandas as pd

        data = self.data
        background = np.flatnonzero(~data.is_patient)
        alone = (data.take(np.r_[background, row]) for row in np.flatnonzero(data.is_patient))
        return pd.concat([self._on(one).table() for one in alone])

    def inversion(self) -> pd.DataFrame:
        """The estimator of Thall (1996, eqs. 6-8); not `admissible` where it leaves the simplex."""
        errors = self.model._error_model(self.data, all_types=True)
        return invert(errors, self.data, self.estimate.rho).to_pandas()

    def power(
        self,
        cells: int | Iterable[int],
        proportion: float | Iterable[float],
        *,
        replicates: int = 4000,
    ) -> pd.DataFrame:
        """The chance that a new patient is called positive, for each pair, by simulation."""
        require_count("replicates", replicates)
        lists = (x if isinstance(x, Iterable) else [x] for x in (cells, proportion))
        pairs: list[Any] = list(product(*lists))
        for n, share in pairs:
            require_count("cells", n)
            if share != 0:
                require_fraction("proportion", share)
        power = np.array([self._planner.power(n, share, replicates) for n, share in pairs])
        columns = {
            "cells": np.array([n for n, _ in pairs]),
            "proportion": np.array([share for _, share in pairs], dtype=float),
            "power": power,
            "se": np.sqrt(power * (1 - power) / replicates),
        }
        return Table(columns, np.arange(len(pairs))).to_pandas()

    def cells_needed(self, proportion: float, *, power: float = 0.8, replicates: int = 4000) -> int:
        """The cells to count in a new patient to detect this proportion with this power."""
        require_fraction("proportion", proportion)
        require_fraction("power", power)
        require_count("replicates", replicates)
        return self._planner.cells_needed(proportion, power, replicates)

    def smallest_positive(
        self, cells: int | None = None, *, patient: Any = None, by: str = "test"
    ) -> int:
        """The fewest cells seen in the target category that are called positive.

        Give the `cells` counted in a new, otherwise typical sample, or a fitted `patient`. The
        call is `by` the "test", or by the lower end of the "interval".
        """
        rules: dict[str, Callable[[FishFit], Array]] = {
            "test": FishFit._positive,
            "interval": lambda fit: fit.estimate.lower > 0,
        }
        rule, data = choose("rule", by, rules), self.data
        if (cells is None) == (patient is None):
            raise DataError("Give either the number of cells or a fitted patient.")
        if cells is None:
            row = np.flatnonzero(data.is_patient)[
                locate("patient", patient, data.units, "this fit")
            ]
            others, counts = data.take(np.arange(data.n_used) != row), data.counts[row]
        else:
            require_count("cells", cells)
            others, counts = data.take(~data.is_patient), self._planner.typical_counts(cells)

        def is_positive(moved: Array) -> bool:
            return bool(rule(self._on(others.with_patients(np.array(["new"]), moved[None])))[-1])

        return self._planner.smallest_positive(counts, is_positive)

    @cached_property
    def _errors(self) -> ErrorModel:
        return self.model._error_model(self.data)

    @property
    def _significance(self) -> float:
        return (1 - self.model.level) / 2

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self._errors, self.data, self.estimate, self._significance, self.seed)

    @cached_property
    def _checks(self) -> list[checks.Check]:
        data, rng = self.data, np.random.default_rng(self.seed)
        found = [checks.goodness_of_fit(self._errors, data, self.estimate, rng)]
        if self._errors.parameters:
            found.append(checks.agreement(self._errors, data, self.estimate))
        repeated = np.flatnonzero(data.pure.sum(axis=0) > 1)
        return found + [checks.homogeneity(data, kind, rng) for kind in repeated.tolist()]

    def _check_table(self) -> Table:
        names = ["statistic", "df", "p_value", "method"]
        columns = {name: [getattr(check, name) for check in self._checks] for name in names}
        return labelled("check", [check.name for check in self._checks], columns)

    def _on(self, data: FishData) -> FishFit:
        require_identifiable(self._errors, data)
        return self.with_fields(data=data, estimate=self.model.estimate(data))

    def _again(self, fit: FishFit) -> FishFit:
        return fit

    def _positive(self) -> Array:
        return boundary_p_value(self.estimate.statistic) < self._significance

    def build_table(self) -> Table:
        data, found = self.data, self.estimate
        counts = data.counts[data.is_patient]
        columns = {
            "estimate": found.proportions[data.is_patient, data.target],
            "se": found.se[:, data.target],
            "lower": found.lower,
            "upper": found.upper,
            "p_value": boundary_p_value(found.statistic),
            "positive": self._positive(),
            "uncorrected": counts[:, data.target] / counts.sum(axis=1),
            "cells": counts.sum(axis=1),
        }
        return labelled(data.label_name, data.units, columns)

    def _rates(self) -> Table:
        names, rates, se = self._errors.parameters, self.estimate.rates, self.estimate.rate_se
        if self.model.overdispersion:
            names, rates, se = (*names, "rho"), np.r_[rates, self.estimate.rho], np.r_[se, np.nan]
        return labelled("rate", np.array(names, dtype="T"), {"estimate": rates, "se": se})

    def interval_name(self) -> str:
        return INTERVALS[self.model.interval].title

    def _draw_chances(self, rng: np.random.Generator) -> tuple[Array, float]:
        found = self.estimate
        return found.proportions @ self._errors.matrix(found.rates).T, found.rho

    def answer(self) -> str:
        data, positive = self.data, self._positive()
        answer = (
            f"Cells of type {data.categories[data.target]} are detected in {positive.sum():,} of "
            f"{counted(len(positive), 'patient')} (one-sided p < {self._significance:.3g})"
        )
        answer += f": {self._findings(positive)}." if positive.any() else "."
        return answer + ("" if positive.all() else f" Not detected: {self._findings(~positive)}.")

    def remedy(self) -> str:
        return "The rates may be too large for the error model: check the background's true type."

    def doubts(self) -> list[str]:
        data = self.data
        doubts = [
            f"{check.meaning} ({check.name.capitalize()}: p = {check.p_value:.2g}.)"
            for check in self._checks
            if check.p_value < DOUBT
            and not (self.model.overdispersion and check.method == "permutation")
        ]
        if len(data.units) > MANY_PATIENTS and len(data.support) == len(data.categories):
            doubts.append(
                f"With over {MANY_PATIENTS} patients and every type allowed, joint estimates of "
                "the error rates are too low, and healthy patients are called positive too often. "
                "Narrow the support, or use the fit's method `separately`."
            )
        if self.model.overdispersion and not Widening.of(data, len(self.estimate.rates)).df:
            doubts.append(
                "These counts leave no degrees of freedom to estimate the overdispersion from, so "
                "the intervals do not allow for it. Add samples, or narrow the support."
            )
        odd = ~data.is_patient & (data.counts.argmax(axis=1) != data.known)
        if odd.any():
            doubts.append(
                f"Most cells of the background {listing(map(repr, data.samples[odd].tolist()))} "
                "are not seen as its stated type. Check that type."
            )
        return doubts

    def cautions(self) -> list[str]:
        cautions, rates, table = self.doubts(), self._rates(), self.build_table()
        for what, found in [("The estimate", table), ("The rate", rates)]:
            for end in (0, 1):
                if len(there := found.index[found.columns["estimate"] == end]):
                    cautions.append(
                        f"{what} is on the boundary, at exactly {end}, for {listing(there)}; a "
                        "standard error there is only a guide."
                    )
        return cautions
