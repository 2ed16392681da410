"""What every result offers, and the result of the fast path."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from zoo.common.errors import choose, require_count
from zoo.common.types import Array, FilePath
from zoo.common.words import counted
from zoo.core.compat import RESULT_HOOKS, alias_hooks
from zoo.core.data import Data
from zoo.core.model import Model
from zoo.report.outline import Chart, Facts, Listing, Outline, Sections, standing
from zoo.report.page import versions
from zoo.report.reportable import Reportable
from zoo.tables.table import Table, as_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result(Reportable, ABC):
    """A `Fit` or a `Posterior`."""

    # The family's module of plots, imported on first use. It has `KINDS`, its plots by name, each
    # taking the result and the axes; `charts(result)`; and `predictive_check(result)`.
    plots_module: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        alias_hooks(cls, RESULT_HOOKS)

    @property
    @abstractmethod
    def fast_fit(self) -> Fit[Any, Any, Any]:
        """The fast path's result: itself, or the one that a posterior started from."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float | Array]:
        """The estimates, or the posterior means, by name."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the optimiser or the sampler reached an answer."""

    @property
    @abstractmethod
    def verdict(self) -> str:
        """Whether the computation can be trusted and, if not, what to try."""

    @property
    def n_used(self) -> int:
        return self.fast_fit.data.n_used

    @property
    def n_dropped(self) -> int:
        return sum(self.fast_fit.data.dropped.values())

    @property
    def warnings(self) -> list[str]:
        """Everything dropped, changed, on a boundary or in doubt."""
        data = self.fast_fit.data
        dropped = [f"Left out {counted(n, 'row')} {why}." for why, n in data.dropped.items()]
        failure = [] if self.converged else [self.verdict]
        return [*failure, *self.cautions(), *dropped, *data.notes]

    def table(self) -> pd.DataFrame:
        """A row for each unit asked about, in the order of the input."""
        return self.build_table().to_pandas()

    def predict(self, data: Any) -> pd.DataFrame:
        """The columns of `table` for new data."""
        return self.predict_table(as_table(data)).to_pandas()

    def simulate(self, n: int | None = None, *, seed: int | None = None) -> pd.DataFrame:
        """New data of `n` units (as many as were fitted, by default), ready to be fitted."""
        n = len(self.fast_fit.data.units) if n is None else n
        require_count("n", n)
        return self.simulate_table(n, np.random.default_rng(seed)).to_pandas()

    def plot(self, kind: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw one of the family's plots (the first, by default) and return its axes."""
        from zoo.report.plotting import axes_or_new

        plots = self.plots().KINDS
        draw = choose("plot", next(iter(plots)) if kind is None else kind, plots)
        ax = axes_or_new(ax)
        draw(self, ax, **options)
        return ax

    def save(self, path: FilePath) -> None:
        """Write a netCDF file that `zoo.load` and ArviZ open."""
        from zoo.core.storage import save

        save(path, self.fast_fit, getattr(self, "idata", None))

    def to_dict(self) -> dict[str, Any]:
        """The headline figures as JSON values: what `--json` prints."""
        point = self.fast_fit
        return {
            "family": point.model.family,
            "n_used": self.n_used,
            "n_dropped": self.n_dropped,
            "log_likelihood": to_json_value(point.log_likelihood),
            "n_parameters": point.n_parameters,
            "converged": self.converged,
            "parameters": {name: to_json_value(value) for name, value in self.parameters.items()},
            "warnings": self.warnings,
            "seed": point.seed,
        }

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<{type(self).__name__} of {self.fast_fit.model!r}, {self.n_used:,} rows, {state}>"

    def outline(self) -> Outline:
        point = self.fast_fit
        return Outline(
            title=point.model.title,
            subtitle=f"{self.describe_method()}; {counted(self.n_used, 'row')} of {point.data.source}",
            answer=self.answer(),
            standing=standing(self.converged, bool(self.doubts())),
            verdict=self.verdict,
            warnings=[warning for warning in self.warnings if warning != self.verdict],
            listings=self.listings(),
        )

    def facts(self) -> dict[str, str]:
        fit = self.fast_fit
        dropped = "; ".join(f"{n:,} {reason}" for reason, n in fit.data.dropped.items())
        return {
            "Model": repr(fit.model),
            "Source": fit.model.reference,
            "Method": self.describe_method(),
            "Data": fit.data.source,
            "Rows used": f"{self.n_used:,}",
            "Rows dropped": dropped or "none",
            "Seed": str(fit.seed),
        }

    def appendices(self) -> Sections:
        return {
            "Predictive check": [self.plots().predictive_check(self)],
            "How this was made": [Facts("Model and data", self.facts()), versions()],
        }

    def plots(self) -> Any:
        return import_module(self.plots_module)

    def charts(self) -> list[Chart]:
        return self.plots().charts(self)

    def doubts(self) -> list[str]:
        """Signs that the model does not suit the data, though the computation worked."""
        return []

    def cautions(self) -> list[str]:
        """The doubts, and whatever else the family must say about its estimates."""
        return self.doubts()

    @abstractmethod
    def describe_method(self) -> str:
        """How the answer was computed, in a few words."""

    @abstractmethod
    def answer(self) -> str:
        """The answer to the user's question, in a sentence or two."""

    @abstractmethod
    def listings(self) -> list[Listing]: ...

    @abstractmethod
    def build_table(self) -> Table: ...

    @abstractmethod
    def predict_table(self, table: Table) -> Table: ...

    @abstractmethod
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table: ...


alias_hooks(Result, RESULT_HOOKS)


@dataclass(frozen=True, eq=False, repr=False)
class Fit[M: Model[Any, Any, Any], D: Data, E](Result):
    """A closed-form, maximum-likelihood or MAP estimate."""

    model: M
    data: D
    estimate: E
    seed: int

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate, on the scale of the data as given."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of free parameters."""

    @property
    def aic(self) -> float:
        """-2 log-likelihood + 2 parameters. Lower is better."""
        return -2 * self.log_likelihood + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        """-2 log-likelihood + parameters x log n. Lower is better."""
        return -2 * self.log_likelihood + self.n_parameters * math.log(self.data.sample_size)

    @property
    def verdict(self) -> str:
        reached = f"log-likelihood {self.log_likelihood:,.2f}, {self.n_parameters:,} parameters"
        if self.converged:
            return f"The fit converged ({reached})."
        return f"The fit did NOT converge ({reached}): do not rely on it. {self.remedy()}"

    @property
    def fast_fit(self) -> Self:
        return self

    def with_fields(self, **fields: Any) -> Self:
        return replace(self, **fields)

    def describe_method(self) -> str:
        return "Maximum likelihood"

    def remedy(self) -> str:
        """What to try when the fit does not converge."""
        return "Try a simpler model."


def to_json_value(value: Any) -> Any:
    """A number or an array as JSON values; JSON has no infinity or NaN, so they become null."""
    array = np.asarray(value)
    absent = ~np.isfinite(array) if array.dtype.kind == "f" else np.ma.getmaskarray(value)
    return np.where(absent, np.array(None), array.astype(object)).tolist()
