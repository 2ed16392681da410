"""The posterior of a user's PyMC model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, override

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import listing, number
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result
from zoo.diagnostics.assessment import Check
from zoo.families.custom.data import Observations
from zoo.report.outline import Listing
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    import xarray as xr

MOST_TOLD = 3


@dataclass(frozen=True)
class BestDraw:
    """The draw with the highest likelihood, which stands in for a fast estimate."""

    values: dict[str, Any]  # of the free variables, as lists
    log_likelihood: float

    @classmethod
    def of(cls, idata: xr.DataTree, data: Observations) -> Self:
        """Find it among the draws that were scored."""
        summed = idata["log_likelihood"]["observed"].sum(data.unit)
        at: Any = summed.isel(summed.argmax(["chain", "draw"]))
        draw = idata["posterior"].to_dataset().sel(chain=at["chain"], draw=at["draw"])
        return cls({name: draw[name].to_numpy().tolist() for name in data.priors}, float(at))


class CustomResult(Result):
    """What the posterior shares with its best draw."""

    plots_module = "zoo.families.custom.plots"

    @override
    def answer(self) -> str:
        table = self.build_table()
        mean, lower, upper = (table.columns[name] for name in ("mean", "lower", "upper"))
        told = [
            f"{name} is {number(mean[i])} ({number(lower[i])} to {number(upper[i])})"
            for i, name in enumerate(table.index[:MOST_TOLD])
        ]
        more = f" {len(table) - len(told):,} more are below." * (len(table) > len(told))
        return f"With 95% intervals, {listing(told)}.{more}"

    @override
    def listings(self) -> list[Listing]:
        caption = "Posterior means and standard deviations, with central 95% intervals."
        return [Listing("Parameters", self.build_table(), caption)]

    @override
    def build_table(self) -> Table:
        raise DataError("This is one draw of a PyMC model. Use the posterior that it came from.")

    @override
    def predict_table(self, table: Table) -> Table:
        raise DataError(
            "A result of zoo.sample keeps the draws, not the PyMC model. To predict, call "
            "pm.set_data on that model, and pm.sample_posterior_predictive on this result's idata."
        )

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        return self.predict_table(self.build_table())


class CustomFit(CustomResult, Fit[Any, Observations, BestDraw]):
    """The best draw: `Posterior.fit`, for a model that has no fast path."""

    converged = True

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        return {name: np.asarray(value)[()] for name, value in self.estimate.values.items()}

    @property
    @override
    def log_likelihood(self) -> float:
        return self.estimate.log_likelihood

    @property
    @override
    def n_parameters(self) -> int:
        return sum(map(np.size, self.estimate.values.values()))


class CustomPosterior(CustomResult, Posterior[CustomFit]):
    """What `zoo.sample` returns. Its `idata` already has every group that the model allows."""

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        return {name: self.draws_of(name).mean(axis=0) for name in self.main_variables()}

    @cached_property
    @override
    def loo(self) -> Any:
        if not self.fit.data.variables:
            raise DataError("The model has no observed variable, so nothing can be left out.")
        return super().loo

    @override
    def main_variables(self) -> list[str]:
        posterior = self.idata["posterior"].to_dataset()
        return sorted(map(str, posterior), key=lambda name: posterior[name].size)

    @override
    def build_table(self) -> Table:
        from zoo.diagnostics.convergence import element_names

        variables = [self.idata["posterior"][name] for name in self.main_variables()]
        draws = np.hstack([1.0 * v.to_numpy().reshape(np.prod(v.shape[:2]), -1) for v in variables])
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
        names = [name for variable in variables for name in element_names(variable)]
        return labelled("parameter", names, columns | {"lower": lower, "upper": upper})

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        data = self.fit.data
        if "posterior_predictive" not in self.idata or n != len(data.labels):
            raise DataError("zoo.sample keeps only replicates of the data that the model observed.")
        drawn = rng.choice(self._replicates)
        names = data.variables if len(data.variables) == len(data.columns) == 1 else data.columns
        return labelled(data.unit, data.labels, dict(zip(names, drawn.T, strict=True)))

    @override
    def fit_checks(self) -> list[Check]:
        from zoo.diagnostics.predictive import loo_pit, uniformity

        if "posterior_predictive" not in self.idata:
            message = (
                "The model cannot simulate data, so its fit is unchecked. Declare the likelihood "
                "as an observed distribution that has random draws."
            )
            return [Check("predictions", "caution", message)]
        data, rng = self.fit.data, np.random.default_rng(self.seed)
        logs = self.idata["log_likelihood"]["observed"].to_numpy().reshape(-1, len(data.labels))
        transforms = loo_pit(data.values, self._replicates, logs, rng)
        return [uniformity({name: transforms[at] for name, at in self._columns()}, len(logs))]

    @override
    def to_arviz(self) -> xr.DataTree:
        tree, kept = self.idata.copy(), self.idata["log_likelihood"]["draw"].to_numpy()
        for group in ("posterior", "sample_stats"):
            tree[group] = tree[group].to_dataset().sel(draw=kept)
        return tree

    @override
    def predictive_columns(self, group: str) -> Iterator[tuple[str, Array, Array]]:
        if group in self.idata:
            values = self.fit.data.values
            drawn = self.idata[group]["observed"].to_numpy().reshape(-1, *values.shape)
            yield from ((name, values[at], drawn[:, *at]) for name, at in self._columns())

    @override
    def log_prior_and_likelihood(self, draws: xr.Dataset, summed: Array) -> tuple[Array, Array]:
        priors = self.idata["log_prior"].to_dataset().sel(draw=draws["draw"])
        return priors.to_dataarray().sum("variable").to_numpy(), summed

    @override
    def describe_priors(self) -> dict[str, str]:
        return self.fit.data.priors

    @override
    def appendices(self) -> dict[str, Any]:
        sections = super().appendices()
        del sections["The fast estimate beside the posterior"]
        return sections

    @property
    def _replicates(self) -> Array:
        drawn = self.idata["posterior_predictive"]["observed"].to_numpy()
        return drawn.reshape(-1, *self.fit.data.values.shape)

    def _columns(self) -> Iterator[tuple[str, tuple[Array, int]]]:
        """Name each column of each observed variable, and index it in (unit, column)."""
        data = self.fit.data
        for v, name in enumerate(data.variables):
            rows = np.flatnonzero(data.variable == v)
            own = np.flatnonzero(~np.isnan(data.values[rows]).all(axis=0))
            for j in own.tolist():
                yield f"{name}[{data.columns[j]}]" if len(own) > 1 else name, (rows, j)
