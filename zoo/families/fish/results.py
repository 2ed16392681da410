"""Fitted FISH counts."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from zoo.core.errors import DataError, choose, locate, require_count, require_fraction
from zoo.core.outline import Listing
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.core.table import Table, labelled
from zoo.core.types import Array
from zoo.core.words import counted, listing, percent, probability
from zoo.families.fish import checks, counting
from zoo.families.fish.data import FishData, read_counts, rows_named
from zoo.families.fish.estimate import FishEstimate
from zoo.families.fish.information import require_identifiable
from zoo.families.fish.intervals import INTERVALS
from zoo.families.fish.inversion import invert
from zoo.families.fish.misclassification import ERROR_MODELS, ErrorModel
from zoo.families.fish.planning import Planner
from zoo.families.fish.profiles import boundary_p_value

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.fish.model import Fish  # noqa: F401


DOUBT = 0.01  # a check with a smaller p-value draws a warning
LIKELY = 0.95


class FishResult(Result):
    """What a fit and a posterior share."""

    _plots_module = "zoo.families.fish.plots"

    @property
    @abstractmethod
    def _point(self) -> FishFit: ...

    @abstractmethod
    def _draw_chances(self, rng: np.random.Generator) -> tuple[Array, float]:
        """Each sample's chances of the categories, and rho: at the estimate, or at one draw."""

    @abstractmethod
    def _rates(self) -> Table: ...

    @abstractmethod
    def _interval_name(self) -> str: ...

    @abstractmethod
    def _again(self, fit: FishFit) -> Self:
        """The same kind of result, from another fit."""

    def rates(self) -> pd.DataFrame:
        """The error rates, with their standard errors."""
        return self._rates().to_pandas()

    def proportions(self) -> pd.DataFrame:
        """Each patient's proportion of every true type in the support."""
        data, shares = self._point.data, np.asarray(self.parameters["proportions"])
        columns = {data.categories[kind]: shares[:, j] for j, kind in enumerate(data.support)}
        return labelled(data.label_name, data.units, columns).to_pandas()

    def checks(self) -> pd.DataFrame:
        """Goodness of fit, and whether all samples share their error rates."""
        return self._point._check_table().to_pandas()

    def _predict(self, table: Table) -> Table:
        """New patients inform the rates too, so they join the fitted samples."""
        fit, data = self._point, self._point.data
        table = read_counts(table.named_like(data.categories))
        counts = np.column_stack([table.columns[name] for name in table.find_all(data.categories)])
        if len(table.columns) > len(data.categories):
            raise DataError(f"The fit has only the categories {listing(data.categories)}.")
        new = set(zip(map(str, table.index.tolist()), map(tuple, counts.tolist()), strict=True))
        old = zip(map(str, data.samples.tolist()), map(tuple, data.counts.tolist()), strict=True)
        repeated = np.array([sample in new for sample in old])  # and so not to be counted twice
        asked = np.ones(len(table), dtype=bool)
        for name in fit.model.background if table.has_labels else ():
            asked &= ~rows_named(name, table.index)
        if not asked.any():
            raise DataError(f"Every row of {table.source} is background: there is no patient.")
        joined = data.take(~(repeated & data.is_patient)).with_patients(
            table.index[asked], counts[asked]
        )
        found = self._again(fit._on(joined))._table().take(slice(-asked.sum(), None))
        return replace(found, index=table.index[asked])

    def _simulate(self, n: int, rng: np.random.Generator) -> Table:
        """The background, then `n` patients who take the fitted ones' proportions in turn."""
        data, (psi, rho) = self._point.data, self._draw_chances(rng)
        patients = np.resize(np.flatnonzero(data.is_patient), n)
        rows = np.concatenate([np.flatnonzero(~data.is_patient), patients])
        counts = counting.draw(data.counts[rows].sum(axis=1), psi[rows], rho, rng)
        labels = [
            *map(str, data.samples[~data.is_patient]),
            *(f"simulated {i + 1}" for i in range(n)),
        ]
        return labelled(data.label_name, labels, dict(zip(data.categories, counts.T, strict=True)))

    def _findings(self, chosen: Array) -> str:
        """The first few of these patients, each with estimate and interval."""
        table = self._table().take(chosen)
        shown = zip(
            table.index[:6],
            *(table.columns[c] for c in ("estimate", "lower", "upper")),
            strict=False,
        )
        described = [
            f"{who} at {percent(p)} ({percent(a)} to {percent(b)})" for who, p, a, b in shown
        ]
        return listing([*described, *table.index[6:]])

    def _listings(self) -> list[Listing]:
        fit, data = self._point, self._point.data
        shares = dict.fromkeys(["estimate", "se", "lower", "upper", "uncorrected"], percent)
        caption = (
            f"Intervals are {100 * fit.model.level:g}% {self._interval_name()} intervals. The "
            "p-value is from the likelihood-ratio test of no such cells; uncorrected is the share "
            "as counted."
        )
        if isinstance(self, Posterior):
            caption += f" p_exceeds is the probability of more than {percent(fit.model.threshold)}."
        errors = fit.model.errors
        meaning = ERROR_MODELS[errors].description if isinstance(errors, str) else "your own"
        listings = [
            Listing(
                f"Proportion of cells of type {data.categories[data.target]}",
                self._table(),
                caption,
                shares | dict.fromkeys(["p_value", "p_exceeds"], probability),
            ),
            Listing(
                "Error rates", self._rates(), f"The {fit._errors.name} model: {meaning}.", shares
            ),
            Listing(
                "Checks of the model",
                fit._check_table(),
                "A small p-value casts doubt on the model.",
                {"p_value": probability, "statistic": "{:.2f}".format},
            ),
        ]
        return [shown for shown in listings if len(shown.table)]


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

    @property
    def _point(self) -> Self:
        return self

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
        return self._changed(data=data, estimate=self.model._estimate(data))

    def _again(self, fit: FishFit) -> FishFit:
        return fit

    def _positive(self) -> Array:
        return boundary_p_value(self.estimate.statistic) < self._significance

    def _table(self) -> Table:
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

    def _interval_name(self) -> str:
        return INTERVALS[self.model.interval].title

    def _draw_chances(self, rng: np.random.Generator) -> tuple[Array, float]:
        found = self.estimate
        return found.proportions @ self._errors.matrix(found.rates).T, found.rho

    def _answer(self) -> str:
        data, positive = self.data, self._positive()
        answer = (
            f"Cells of type {data.categories[data.target]} are detected in {positive.sum():,} of "
            f"{counted(len(positive), 'patient')} (one-sided p < {self._significance:.3g})"
        )
        answer += f": {self._findings(positive)}." if positive.any() else "."
        return answer + ("" if positive.all() else f" Not detected: {self._findings(~positive)}.")

    def _remedy(self) -> str:
        return "The rates may be too large for the error model: check the background's true type."

    def _doubts(self) -> list[str]:
        data = self.data
        doubts = [
            f"{check.meaning} ({check.name.capitalize()}: p = {check.p_value:.2g}.)"
            for check in self._checks
            if check.p_value < DOUBT
            and not (self.model.overdispersion and check.method == "permutation")
        ]
        odd = ~data.is_patient & (data.counts.argmax(axis=1) != data.known)
        if odd.any():
            doubts.append(
                f"Most cells of the background {listing(map(repr, data.samples[odd].tolist()))} "
                "are not seen as its stated type. Check that type."
            )
        return doubts

    def _cautions(self) -> list[str]:
        cautions, rates, table = self._doubts(), self._rates(), self._table()
        for what, found in [("The estimate", table), ("The rate", rates)]:
            for end in (0, 1):
                if len(there := found.index[found.columns["estimate"] == end]):
                    cautions.append(
                        f"{what} is on the boundary, at exactly {end}, for {listing(there)}; a "
                        "standard error there is only a guide."
                    )
        return cautions


class FishPosterior(FishResult, Posterior[FishFit]):
    """The posterior of the error rates and every patient's proportions."""

    def exceeds(self, threshold: float) -> pd.Series:
        """The probability that each patient's proportion of the target type is above this."""
        require_fraction("threshold", threshold)
        return self.table().assign(p_exceeds=(self._shares > threshold).mean(axis=0))["p_exceeds"]

    @property
    def _point(self) -> FishFit:
        return self.fit

    @property
    def _shares(self) -> Array:
        return self._draws("proportions")[..., self.fit.data.support.index(self.fit.data.target)]

    def _again(self, fit: FishFit) -> FishPosterior:
        return self._resampled(fit)

    def _table(self) -> Table:
        table = self.fit._table()
        exceeds = {"p_exceeds": (self._shares > self.model.threshold).mean(axis=0)}
        return replace(table, columns=table.columns | self._summarise(self._shares) | exceeds)

    def _rates(self) -> Table:
        names = self.fit._rates().index
        draws = np.array([self._draws(name) for name in names]).reshape(-1, len(self._shares))
        return labelled("rate", names, self._summarise(draws.T))

    def _summarise(self, draws: Array) -> dict[str, Array]:
        lower, upper = np.quantile(draws, 0.5 + np.array([-0.5, 0.5]) * self.model.level, axis=0)
        return {
            "estimate": draws.mean(axis=0),
            "se": draws.std(axis=0),
            "lower": lower,
            "upper": upper,
        }

    def _interval_name(self) -> str:
        return "credible"

    def _draw_chances(self, rng: np.random.Generator) -> tuple[Array, float]:
        data, errors, draw = self.fit.data, self.fit._errors, rng.integers(len(self._shares))
        proportions = data.pure
        proportions[data.free] = self._draws("proportions")[draw].ravel()
        rates = np.array([self._draws(name)[draw] for name in errors.parameters])
        rho = self._draws("rho")[draw] if self.model.overdispersion else 0.0
        return proportions @ errors.matrix(rates).T, rho

    def _answer(self) -> str:
        data, chance = self.fit.data, self._table().columns["p_exceeds"]
        above, below = chance >= LIKELY, chance <= 1 - LIKELY
        answer = (
            f"In {above.sum():,} of {counted(len(chance), 'patient')}, more than "
            f"{100 * self.model.threshold:g}% of cells are of type {data.categories[data.target]} "
            f"with probability {LIKELY} or more"
        )
        answer += f": {self._findings(above)}." if above.any() else "."
        for words, chosen in [("Undecided", ~above & ~below), ("As surely below", below)]:
            answer += f" {words}: {self._findings(chosen)}." if chosen.any() else ""
        return answer

    def _headline(self) -> list[str]:
        return [*self.fit._rates().index.tolist(), "proportions"]
