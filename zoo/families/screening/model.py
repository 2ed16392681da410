"""Two-stage screening from consensus probabilities (Kirby 1990, sections 10.3 to 10.7)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, choose, require_fraction
from zoo.core.model import Model
from zoo.families.screening.data import ScreeningData, read_training
from zoo.families.screening.estimate import (
    NEGLIGIBLE,
    Regressions,
    learn,
    require_estimable,
)
from zoo.families.screening.results import ScreeningFit, ScreeningPosterior
from zoo.families.screening.rule import POOLINGS, Rule
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.screening.sampler import ScreeningSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Screening(Model[ScreeningData, ScreeningFit, ScreeningPosterior]):
    """Which specimens can a machine decide alone, and at what cost in errors?

    Rows whose target is empty are screened.

    Options
    -------
    target : the column of consensus probabilities of being abnormal.
    columns : the features measured automatically, for the first stage.
    operator : the features that need an operator, which the second stage adds.
    specimen : the column that groups objects into specimens; by default, each row is one.
    pooling : "any" calls a specimen abnormal if any object is; "mean" averages its objects.
    lower, upper : below and above these probabilities, the first stage decides alone.
    cutoff : from this probability up, the second stage calls a specimen abnormal.
    select : "auto" chooses features, then their squares and products, by forward selection.
    floor : how near 0 or 1 a consensus may be when its logit is taken.
    priors : replacements for "effects" or "variance". A fit uses the vague prior instead.
    """

    family = "screening"
    title = "Two-stage screening"
    reference = "Kirby 1990, sections 10.3 to 10.7"

    data_type = ScreeningData
    estimate_type = Regressions
    fit_type = ScreeningFit
    posterior_type = ScreeningPosterior

    target: str | None = None
    columns: Sequence[str] | None = None
    operator: Sequence[str] | None = None
    specimen: str | None = None
    pooling: str = "any"
    lower: float = 0.05
    upper: float = 0.9
    cutoff: float = 0.5
    select: str | None = None
    floor: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.select is not None:
            choose("selection", self.select, {"auto": None})
        self.set_labels("columns", "operator")
        choose("pooling", self.pooling, POOLINGS)
        self._rule()
        require_fraction("floor", self.floor)
        if not 1e-15 <= self.floor < 0.5:
            raise DataError(f"floor must be at least 1e-15 and below 0.5, not {self.floor:g}.")

    def declare(self, data: ScreeningData) -> pm.Model:
        import pymc as pm

        fitted, priors = self._regress(data), self.priors_for(data)
        design = fitted.design(data.training.features)
        coords = {"stage": data.stages, "object": data.units.tolist(), "term": fitted.names(data)}
        with pm.Model(coords=coords) as model:
            effects = priors["effects"].declare("effects", dims="term")
            sigma = pm.math.sqrt(priors["variance"].declare("variance", dims="stage"))[:, None]
            pm.LogitNormal(
                "consensus",
                mu=sigma * pm.math.dot(design, effects),
                sigma=sigma,
                observed=data.observed()[1].T,
                dims=("stage", "object"),
            )
        return model

    def default_priors(self, data: ScreeningData) -> dict[str, Prior]:
        """Effects are in residual standard deviations, which makes these conjugate."""
        return {
            "effects": Prior("Normal", mu=0, sigma=100),
            "variance": Prior("InverseGamma", alpha=0.5, beta=data.logits.var() / 200),
        }

    def prepare(self, table: Table) -> ScreeningData:
        operator = self.operator or ()
        return read_training(table, self.target, self.columns, operator, self.specimen, self.floor)

    def estimate(self, data: ScreeningData, rng: np.random.Generator) -> Regressions:
        return self._regress(data)

    def sampler(self, fit: ScreeningFit) -> ScreeningSampler:
        from zoo.families.screening.sampler import ScreeningSampler

        return ScreeningSampler(fit)

    def _regress(self, data: ScreeningData) -> Regressions:
        require_estimable(data, bool(self.select))
        fitted = learn(data.training.features, data.logits, data.widths, bool(self.select))
        if fitted.variance.min() < NEGLIGIBLE * data.logits.var():
            raise DataError(
                f"The features give the logit of {data.target!r} exactly. Leave out any that was "
                "computed from the ratings."
            )
        return fitted

    def _rule(self) -> Rule:
        return Rule(self.lower, self.upper, self.cutoff)
