"""What a study found."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.errors import DataError, locate
from zoo.common.words import counted, listing
from zoo.diagnostics.assessment import Check, Status
from zoo.report.outline import Chart, Listing, Outline
from zoo.report.reportable import Reportable
from zoo.tables.table import as_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

KEYS = ["data", "model", "measure"]
MOST_CHARTS = 12
MOST_COLOURS = 6


@dataclass(frozen=True, slots=True)
class Replicate:
    """One model on one replicate of a data set."""

    data: str
    model: str
    replicate: int
    values: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    error: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Reportable):
    """Means over replicates. Unconverged fits are among them; failed ones are counted beside."""

    title: str
    seed: int
    _models: dict[str, str]
    _rows: list[Replicate]

    def replicates(self) -> pd.DataFrame:
        """List every value that was measured.

        Returns
        -------
        pandas.DataFrame
            The columns `data`, `model`, `measure`, `replicate`, `value` and `converged`.
        """
        return self._long.copy()

    def failures(self) -> pd.DataFrame:
        """List the fits that failed.

        Returns
        -------
        pandas.DataFrame
            The columns `data`, `model`, `replicate` and `error`.
        """
        import pandas as pd

        rows = [(r.data, r.model, r.replicate, r.error) for r in self._rows if r.error]
        return pd.DataFrame(rows, columns=["data", "model", "replicate", "error"])

    def table(self, versus: str | None = None) -> pd.DataFrame:
        """Average each measure over the replicates.

        Parameters
        ----------
        versus : str, optional
            A model. The values are then paired differences from its own.

        Returns
        -------
        pandas.DataFrame
            A row for each data set, model and measure: the `mean`, its Monte Carlo standard error
            `mcse`, the `n` values behind them, and the fits that `failed` or are `unconverged`.
        """
        import pandas as pd

        long = self._long
        if versus is not None:
            name = list(self._models)[locate("model", versus, self._models, "the study")]
            pairing = ["data", "measure", "replicate"]
            base = long[long["model"] == name].set_index(pairing)["value"].rename("base")
            long = long.assign(value=long["value"] - long.join(base, on=pairing)["base"])
        found = long.groupby(KEYS)["value"].agg(mean="mean", mcse="sem", n="count")
        grid = pd.MultiIndex.from_product([self._data, list(self._models), self._measures or [""]])
        table = found.reindex(grid.set_names(KEYS)).reset_index()
        cells = list(zip(table["data"], table["model"], strict=True))
        failed = Counter((r.data, r.model) for r in self._rows if r.error)
        unconverged = Counter((r.data, r.model) for r in self._rows if not r.converged)
        table = table.assign(
            failed=[failed[cell] for cell in cells],
            unconverged=[unconverged[cell] for cell in cells],
        )
        table = table[table["n"].notna() | (table["failed"] > 0)].reset_index(drop=True)
        return table.assign(n=table["n"].fillna(0).astype(int))

    def plot(self, measure: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot one measure's means, with two Monte Carlo standard errors each way.

        Parameters
        ----------
        measure : str, optional
            By default, the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from zoo.report.plotting import axes_or_new, colour, literal, name_rows

        if not self._measures:
            raise DataError("Every fit failed, so there is nothing to plot. See failures().")
        name = self._measures[0 if measure is None else locate("measure", measure, self._measures)]
        ax, table = axes_or_new(ax), self.table().query("measure == @name")
        together = len(self._data) > 1 and len(self._models) <= max(len(self._data), MOST_COLOURS)
        rows, series = ("data", "model") if together else ("model", "data")
        labels, groups = list(table[rows].unique()), table.groupby(series, sort=False)
        marks = []
        for j, (_, part) in enumerate(groups):
            y = part[rows].map(labels.index) + 0.6 * ((j + 0.5) / len(groups) - 0.5)
            error = 2 * part["mcse"].fillna(0)
            marks.append(ax.errorbar(part["mean"], y, xerr=error, fmt="o", ms=4, c=colour(j)))
        name_rows(ax, labels)
        ax.grid(axis="y", alpha=0.2)
        ax.set_xlabel(literal(name))
        names = [literal(label) for label, _ in groups]
        ax.legend(marks, names, frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
        return ax

    def __repr__(self) -> str:
        return self.summary()

    @cached_property
    def _long(self) -> pd.DataFrame:
        import pandas as pd

        rows = [
            (r.data, r.model, measure, r.replicate, value, r.converged)
            for r in self._rows
            for measure, value in r.values.items()
        ]
        frame = pd.DataFrame(rows, columns=[*KEYS, "replicate", "value", "converged"])
        return frame.astype({"value": float})

    @cached_property
    def _data(self) -> list[str]:
        return list(dict.fromkeys(row.data for row in self._rows))

    @cached_property
    def _measures(self) -> list[str]:
        return list(dict.fromkeys(measure for row in self._rows for measure in row.values))

    def _answer(self) -> str:
        if not self._measures:
            return "No fit succeeded."
        first, table = self._measures[0], self.table().dropna(subset="mean")
        parts = []
        for name, part in table[table["measure"] == first].groupby("data", sort=False):
            low, high = (part.iloc[at(part["mean"])] for at in (np.argmin, np.argmax))
            span = f"runs from {low['mean']:.4g} ({low['model']}) to {high['mean']:.4g} "
            span = f"is {low['mean']:.4g} " if len(part) == 1 else span
            parts.append(f"On {name}, {first} {span}({high['model']}).")
        more = [f"{counted(len(parts) - 3, 'more data set is', 'more data sets are')} below."]
        return " ".join(parts[:3] + more * (len(parts) > 3))

    @override
    def assess(self) -> list[Check]:
        verdict, warnings = self._verdict_and_warnings()
        status: Status = "fail" if not self._measures else "caution" if warnings else "pass"
        return [Check("fits", status, verdict)]

    def _verdict_and_warnings(self) -> tuple[str, list[str]]:
        errors = Counter((row.model, row.error) for row in self._rows if row.error)
        unconverged = Counter(row.model for row in self._rows if not row.converged)
        warnings = [
            f"{model} failed {counted(n, 'time')}: {error}"
            for (model, error), n in errors.most_common(10)
        ]
        warnings += [f"{m} did not converge {counted(n, 'time')}." for m, n in unconverged.items()]
        verdict = f"All {len(self._rows):,} fits succeeded and converged."
        if warnings:
            verdict = (
                f"Of {counted(len(self._rows), 'fit')}, {errors.total():,} failed and "
                f"{unconverged.total():,} did not converge. The means include the unconverged "
                "fits; where some failed, a mean may flatter its model."
            )
        return verdict, warnings

    @override
    def outline(self) -> Outline:
        verdict, warnings = self._verdict_and_warnings()
        sizes = [
            counted(len(self._models), "model"),
            counted(len(self._data), "data set"),
            counted(max(row.replicate for row in self._rows), "replicate"),
        ]
        caption = "mcse is the Monte Carlo standard error of the mean of n values."
        listings = [
            Listing(name, as_table(part.drop(columns="measure").set_index("data")), caption)
            for name, part in self.table().groupby("measure", sort=False)
        ]
        return Outline(
            title=self.title,
            subtitle=listing(sizes),
            answer=self._answer(),
            assessment=self.assessment,
            verdict=verdict,
            warnings=warnings,
            listings=listings,
        )

    @override
    def charts(self) -> list[Chart]:
        def draw(measure: str, ax: Axes) -> Any:
            return self.plot(measure, ax=ax)

        caption = "Means, with two Monte Carlo standard errors each way."
        return [Chart(m, caption, [partial(draw, m)]) for m in self._measures[:MOST_CHARTS]]

    @override
    def facts(self) -> dict[str, str]:
        return {**self._models, "Seed": str(self.seed)}
