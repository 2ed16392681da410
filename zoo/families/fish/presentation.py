"""What a fit and a posterior of FISH counts share: tables, prediction and simulation."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import listing, percent, probability
from zoo.core.posterior import Posterior
from zoo.core.results import Result
from zoo.families.fish import counting
from zoo.families.fish.data import read_counts, rows_named
from zoo.families.fish.misclassification import ERROR_MODELS
from zoo.report.outline import Listing
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.fish.results import FishFit


class FishResult(Result):
    """What a fit and a posterior share."""

    plots_module = "zoo.families.fish.plots"
    fast_fit: FishFit

    @abstractmethod
    def _draw_chances(self, rng: np.random.Generator) -> tuple[Array, float]:
        """Each sample's chances of the categories, and rho: at the estimate, or at one draw."""

    @abstractmethod
    def _rates(self) -> Table: ...

    @abstractmethod
    def interval_name(self) -> str: ...

    @abstractmethod
    def _again(self, fit: FishFit) -> Self:
        """The same kind of result, from another fit."""

    def rates(self) -> pd.DataFrame:
        """The error rates, with their standard errors."""
        return self._rates().to_pandas()

    def proportions(self) -> pd.DataFrame:
        """Each patient's proportion of every true type in the support."""
        data, shares = self.fast_fit.data, np.asarray(self.parameters["proportions"])
        columns = {data.categories[kind]: shares[:, j] for j, kind in enumerate(data.support)}
        return labelled(data.label_name, data.units, columns).to_pandas()

    def checks(self) -> pd.DataFrame:
        """Goodness of fit, and whether all samples share their error rates."""
        return self.fast_fit._check_table().to_pandas()

    def predict_table(self, table: Table) -> Table:
        """New patients inform the rates too, so they join the fitted samples."""
        fit, data = self.fast_fit, self.fast_fit.data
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
        found = self._again(fit._on(joined)).build_table().take(slice(-asked.sum(), None))
        return replace(found, index=table.index[asked])

    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        """The background, then `n` patients who take the fitted ones' proportions in turn."""
        data, (psi, rho) = self.fast_fit.data, self._draw_chances(rng)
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
        table = self.build_table().take(chosen)
        shown = zip(
            table.index[:6],
            *(table.columns[c] for c in ("estimate", "lower", "upper")),
            strict=False,
        )
        described = [
            f"{who} at {percent(p)} ({percent(a)} to {percent(b)})" for who, p, a, b in shown
        ]
        return listing([*described, *table.index[6:]])

    def listings(self) -> list[Listing]:
        fit, data = self.fast_fit, self.fast_fit.data
        shares = dict.fromkeys(["estimate", "se", "lower", "upper", "uncorrected"], percent)
        caption = (
            f"Intervals are {100 * fit.model.level:g}% {self.interval_name()} intervals. The "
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
                self.build_table(),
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
