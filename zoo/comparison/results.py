"""Which of several models of the same data predicts best."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.errors import DataError, choose, require_count
from zoo.common.words import counted
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result, to_json_value
from zoo.diagnostics.assessment import Check
from zoo.report.outline import Chart, Outline
from zoo.report.reportable import Reportable
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from zoo.comparison.ranking import Ranking

SCORES = dict.fromkeys(["auto", "likelihood", "class"])
VERDICTS = {
    True: "Every model converged.",
    False: "A model did NOT converge: do not rely on this ranking.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable):
    """Results in order, the best first: what `compare` returns.

    Attributes
    ----------
    results : dict of str to Fit or Posterior
        As they were given.
    converged : bool
        Whether every result, and every refit, converged.
    warnings : list of str
        What is in doubt about the results or their ranking.
    """

    results: dict[str, Result]
    converged: bool
    warnings: list[str]
    _checks: list[Check]
    _rankings: list[Ranking]  # the first decides; classifiers may have a second, by the class

    @property
    def best(self) -> str:
        """The name of the first result in the ranking."""
        return str(self._rankings[0].table.index[0])

    @property
    def criterion(self) -> str:
        """How the results are ranked: "bic", "loo" or "kfold"."""
        return self._rankings[0].criterion

    @property
    def score(self) -> str:
        """What they are ranked on: the "likelihood", or the "class" given the features."""
        return self._rankings[0].score

    def table(self) -> pd.DataFrame:
        """Tabulate the ranking.

        Returns
        -------
        pandas.DataFrame
            A row for each result, the best first. `class_...` columns are of a second ranking.
        """
        return self.build_table().to_pandas()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each result's difference from the best; in elpd, with two standard errors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from zoo.report.plotting import axes_or_new

        self._rankings[0].draw(ax := axes_or_new(ax))
        return ax

    def to_dict(self) -> dict[str, Any]:
        """Collect the ranking: what `--json` prints.

        Returns
        -------
        dict
            JSON values.
        """
        table = self.build_table()
        models = {
            str(name): {key: to_json_value(values[row]) for key, values in table.columns.items()}
            for row, name in enumerate(table.index)
        }
        return {
            "criterion": self.criterion,
            "score": self.score,
            "best": self.best,
            "converged": self.converged,
            "assessment": self.assessment,
            "models": models,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return self.summary()

    def build_table(self) -> Table:
        """Compute `table`, without importing pandas.

        Returns
        -------
        Table
            A row for each result.
        """
        table, *others = (ranking.table for ranking in self._rankings)
        for other in others:
            rows = np.array([other.index.tolist().index(name) for name in table.index])
            more = {f"class_{key}": values[rows] for key, values in other.columns.items()}
            table = replace(table, columns=table.columns | more)
        return table

    @override
    def assess(self) -> list[Check]:
        return self._checks

    @override
    def charts(self) -> list[Chart]:
        with_bars = any(ranking.criterion != "bic" for ranking in self._rankings)
        caption = "Bars are two standard errors each way." * with_bars
        return [Chart("Differences from the best", caption, [r.draw for r in self._rankings])]

    @override
    def facts(self) -> dict[str, str]:
        fits = {name: result.fast_fit for name, result in self.results.items()}
        return {name: f"{fit.model!r}, seed {fit.seed}" for name, fit in fits.items()}

    @override
    def outline(self) -> Outline:
        data = self.results[self.best].fast_fit.data
        return Outline(
            title="Comparison of models",
            subtitle=f"{self._rankings[0].method}; {counted(data.n_used, 'row')} of {data.source}",
            answer=" ".join(ranking.answer() for ranking in self._rankings),
            assessment=self.assessment,
            verdict=VERDICTS[self.converged],
            warnings=self.warnings,
            listings=[ranking.listing() for ranking in self._rankings],
        )


def compare(
    results: Mapping[str, Result],
    *,
    score: str = "auto",
    folds: int | None = None,
    seed: int = 1,
    progress: bool = True,
) -> Comparison:
    """Rank results of the same data: posteriors by PSIS-LOO, and fits by BIC.

    Parameters
    ----------
    results : mapping of str to Fit, or of str to Posterior
        Two or more, by name.
    score : {"auto", "likelihood", "class"}, default "auto"
        Classifiers are ranked twice: by their "likelihood", where those compare, and by the "class"
        given the features. This keeps one of the two.
    folds : int, optional
        Fit each model again without each of so many folds, which needs no Pareto k.
    seed : int, default 1
        Assigns the units to folds.
    progress : bool, default True
        Whether to show the refits' progress on standard error.

    Returns
    -------
    Comparison
        With `best`, `table`, `summary`, `plot` and `report`.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise DataError("Give two or more results by name: zoo.compare({'a': one, 'b': other}).")
    named = {str(name): result for name, result in results.items()}
    if not any(all(isinstance(r, kind) for r in named.values()) for kind in (Fit, Posterior)):
        raise DataError(
            "Compare fits with fits, or posteriors with posteriors. A posterior's own fit is its "
            "attribute `fit`."
        )
    choose("score", score, SCORES)
    require_count("seed", seed, least=0)
    if folds is not None:
        require_count("folds", folds, least=2)
    from zoo.comparison.scoring import Scorer

    found = Scorer(named, folds, seed, progress).rank(score)
    converged = found.converged and all(result.converged for result in named.values())
    concerns = {
        name: [
            Check(check.name, check.status, f"{name}: {check.message}")
            for check in result.assessment.concerns
            # A refit owes nothing to the importance weights that Pareto k judges.
            if not (folds and check.name == "influence")
        ]
        for name, result in named.items()
    }
    # That the losers fit badly is no fault of the ranking; that the winner does, users must know.
    best = str(found.rankings[0].table.index[0])
    checks = [
        Check("convergence", "pass" if converged else "fail", VERDICTS[converged]),
        *concerns[best],
        *(Check("ranking", "caution", caution) for caution in found.cautions),
    ]
    said = [check.message for own in concerns.values() for check in own]
    warnings = list(dict.fromkeys(said + found.cautions + found.notes))
    return Comparison(named, converged, warnings, checks, found.rankings)
