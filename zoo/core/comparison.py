"""Which of several models of the same data predicts best."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.core.errors import DataError
from zoo.core.outline import Chart, Listing, Outline, Reportable, standing
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result, plain
from zoo.core.table import Table, labelled
from zoo.core.words import counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CLEAR_ELPD = 4  # smaller differences are small whatever their error (Sivula et al. 2025)
CLEAR_BIC = 10  # very strong evidence (Kass and Raftery 1995)
FEW_UNITS = 100  # below this, the standard error of a difference is itself unreliable

_CAPTIONS = {
    "loo": "elpd is the expected log density of a left-out unit, summed over the units: higher is "
    "better. The difference is from the best model; the weights are for stacking.",
    "bic": "Lower AIC and BIC are better. The difference is in BIC, from the best model; the "
    "weights are the model probabilities that BIC implies.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable):
    """Results ranked by PSIS-LOO (`criterion` is "loo") or by BIC ("bic"), the best first."""

    results: dict[str, Result]
    criterion: str
    warnings: list[str]
    _ranking: Table

    @property
    def best(self) -> str:
        """The name of the first result in the ranking."""
        return str(self._ranking.index[0])

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.results.values())

    def table(self) -> pd.DataFrame:
        """A row for each result, the best first."""
        return self._ranking.to_pandas()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Each result's difference from the best; for posteriors, with two standard errors."""
        from zoo.core.plotting import ACCENT, MUTED, axes_or_new, name_rows

        ax, columns = axes_or_new(ax), self._ranking.columns
        error = 2 * columns["se_difference"] if self.criterion == "loo" else None
        ax.axvline(0, color=MUTED, linewidth=1)
        ax.errorbar(columns["difference"], range(len(self.results)), xerr=error, fmt="o", c=ACCENT)
        name_rows(ax, self._ranking.index)
        ax.set_xlabel(f"difference in {'elpd' if self.criterion == 'loo' else 'BIC'} from the best")
        return ax

    def to_dict(self) -> dict[str, Any]:
        """The ranking as JSON values."""
        models = {
            str(name): {key: plain(values[row]) for key, values in self._ranking.columns.items()}
            for row, name in enumerate(self._ranking.index)
        }
        return {
            "criterion": self.criterion,
            "best": self.best,
            "converged": self.converged,
            "models": models,
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return self.summary()

    def _table(self) -> Table:
        return self._ranking

    def _charts(self) -> list[Chart]:
        caption = "Bars are two standard errors each way." if self.criterion == "loo" else ""
        return [Chart("Differences from the best", caption, [lambda ax: self.plot(ax=ax)])]

    def _facts(self) -> dict[str, str]:
        fits = {name: result._point for name, result in self.results.items()}
        return {name: f"{fit.model!r}, seed {fit.seed}" for name, fit in fits.items()}

    def _answer(self) -> str:
        second, gap = self._ranking.index[1], abs(self._ranking.columns["difference"][1])
        if self.criterion == "loo":
            error = self._ranking.columns["se_difference"][1]
            clear = gap > max(CLEAR_ELPD, 2 * error)
            margin = f"{gap:,.1f} in elpd (standard error {error:,.1f})"
        else:
            clear, margin = gap > CLEAR_BIC, f"{gap:,.1f} in BIC"
        if clear:
            return f"{self.best!r} is clearly best: it leads {second!r} by {margin}."
        return f"No model is clearly best: {self.best!r} leads {second!r} by only {margin}."

    def _outline(self) -> Outline:
        method = "Leave-one-out cross-validation (PSIS)" if self.criterion == "loo" else "BIC"
        data = self.results[self.best]._point.data
        unsound = "A model did NOT converge: do not rely on this ranking."
        return Outline(
            title="Comparison of models",
            subtitle=f"{method}; {counted(data.n_used, 'row')} of {data.source}",
            answer=self._answer(),
            standing=standing(self.converged, bool(self.warnings)),
            verdict="Every model converged." if self.converged else unsound,
            warnings=self.warnings,
            listings=[
                Listing(
                    "Ranking", self._ranking, _CAPTIONS[self.criterion], {"weight": "{:.3f}".format}
                )
            ],
        )


def compare(results: Mapping[str, Result]) -> Comparison:
    """Rank named results of the same data: posteriors by PSIS-LOO, fits by BIC (with AIC)."""
    if not isinstance(results, Mapping) or len(results) < 2:
        raise DataError("Give two or more results by name: zoo.compare({'a': one, 'b': other}).")
    named = {str(name): result for name, result in results.items()}
    fits = {name: result for name, result in named.items() if isinstance(result, Fit)}
    posteriors = {name: result for name, result in named.items() if isinstance(result, Posterior)}
    if len(named) not in (len(fits), len(posteriors)):
        raise DataError(
            "Compare fits with fits, or posteriors with posteriors. A posterior's own fit is its "
            "attribute `fit`."
        )
    _require_same_data(named)
    cautions = [f"{name}: {r.verdict}" for name, r in named.items() if not r.converged]
    cautions += [f"{name}: {doubt}" for name, r in named.items() for doubt in r._doubts()]
    if fits:
        return Comparison(named, "bic", cautions, _by_bic(fits))
    return Comparison(named, "loo", cautions + _loo_cautions(posteriors), _by_loo(posteriors))


def _require_same_data(results: Mapping[str, Result]) -> None:
    (first, one), *others = ((name, result._point.data) for name, result in results.items())
    for name, other in others:
        if other.fingerprint() == one.fingerprint() and len(other.units) == len(one.units):
            continue
        shapes = [" x ".join(f"{n:,}" for n in d.observed()[1].shape) for d in (one, other)]
        reason = "their values, order or roles differ"
        if shapes[0] != shapes[1]:
            reason = f"one used {shapes[0]} values and the other {shapes[1]}"
        raise DataError(
            f"{first!r} and {name!r} are not of the same data: {reason}. Fit both to the same "
            "rows and columns."
        )


def _by_bic(fits: Mapping[str, Fit[Any, Any, Any]]) -> Table:
    names = sorted(fits, key=lambda name: fits[name].bic)
    figures = ["log_likelihood", "n_parameters", "aic", "bic"]
    columns = {key: np.array([getattr(fits[name], key) for name in names]) for key in figures}
    difference = columns["bic"] - columns["bic"][0]
    odds = np.exp(-difference / 2)
    return labelled(
        "model", names, columns | {"difference": difference, "weight": odds / odds.sum()}
    )


def _by_loo(posteriors: Mapping[str, Posterior[Any]]) -> Table:
    import arviz as az

    loo = {name: posterior.loo for name, posterior in posteriors.items()}
    # Stacking exponentiates pointwise values, which can underflow; a common shift changes nothing.
    top = np.max([result.elpd_i for result in loo.values()], axis=0)
    shifted = {name: replace(result, elpd_i=result.elpd_i - top) for name, result in loo.items()}
    with warnings.catch_warnings(action="ignore"):
        ranked = az.compare(shifted, method="stacking", round_to="none")
    names = list(ranked.index)
    columns = {
        "elpd": ranked["elpd"].to_numpy(),
        "se": ranked["se"].to_numpy(),
        "p_loo": ranked["p"].to_numpy(),
        "difference": ranked["elpd"].to_numpy() - ranked["elpd"].max(),
        "se_difference": ranked["dse"].to_numpy(),
        "weight": ranked["weight"].to_numpy().clip(0, 1),
        "high_pareto_k": [int((~(loo[name].pareto_k <= loo[name].good_k)).sum()) for name in names],
    }
    return labelled("model", names, columns)


def _loo_cautions(posteriors: Mapping[str, Posterior[Any]]) -> list[str]:
    from zoo.core.diagnostics import pointwise_note

    cautions = list(dict.fromkeys(pointwise_note(result.idata) for result in posteriors.values()))
    data = next(iter(posteriors.values())).fit.data
    if len(data.units) < FEW_UNITS:
        few = counted(len(data.units), data.unit)
        cautions.append(f"With only {few}, the standard errors are rough and tend to be too small.")
    return [caution for caution in cautions if caution]
