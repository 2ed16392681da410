"""Each item's consensus and each rater's error rates, from the fit or from the posterior."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.types import Array
from zoo.common.words import counted, listing, percent
from zoo.core.posterior import Posterior
from zoo.core.results import Fit, Result, to_json_value
from zoo.diagnostics.assessment import Check
from zoo.families.raters import checks
from zoo.families.raters.data import Ratings, read_ratings
from zoo.families.raters.estimate import Rates, membership, pooled
from zoo.families.raters.identifiability import Identifiability, count_parameters, identify
from zoo.families.raters.intervals import MOST_JOINT, intervals
from zoo.families.raters.simulate import draw_ratings
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table, labelled

if TYPE_CHECKING:
    import pandas as pd

    from zoo.families.raters.model import DawidSkene  # noqa: F401 - named in RatersFit's base

SURE, MOST_DRAWS = 0.9, 1000
INTERVAL_COLUMNS = ("estimate", "lower", "upper")


class RatersResult(Result):
    """`table()` has a row for each item: its `consensus`, and `p_<class>` for every class."""

    plots_module = "zoo.families.raters.plots"
    fast_fit: RatersFit

    @property
    @abstractmethod
    def parameter_sets(self) -> Sequence[tuple[Array, Array]]:
        """The prevalence and the confusion matrices: as estimated, or in each of some draws."""

    @property
    @abstractmethod
    def _intervals(self) -> tuple[Array, Array]:
        """The lower and upper ends (2, ...) of the prevalence and of the confusion matrices."""

    @property
    @abstractmethod
    def identifiability(self) -> Identifiability:
        """Whether these raters can determine so many parameters, judged at the fast estimate."""

    def prevalence(self) -> pd.DataFrame:
        """Estimate each class's share of the population.

        Returns
        -------
        pandas.DataFrame
            A row for each class, with its `estimate` and the interval `lower` to `upper`.
        """
        return self._prevalence.to_pandas()

    def error_rates(self) -> pd.DataFrame:
        """Estimate each rater's chance of a wrong rating, for items of each true class.

        Returns
        -------
        pandas.DataFrame
            A row for each rater and class, with the `correct` rating, the `estimate` of the chance
            of any other, and the interval `lower` to `upper`.
        """
        return self._error_rates.to_pandas().set_index("class", append=True)

    def confusion(self) -> pd.DataFrame:
        """Estimate each rater's confusion matrix: the chance of each rating, given the true class.

        Returns
        -------
        pandas.DataFrame
            A row for each rater, class and rating, with its `estimate` and the interval `lower` to
            `upper`.
        """
        data, values = self.fast_fit.data, self._with_interval("confusion")
        rater, true, rating = np.indices(values.shape[1:]).reshape(3, -1)
        columns = {"class": self.class_names[true], "rating": _text(data.categories)[rating]}
        columns |= dict(zip(INTERVAL_COLUMNS, values.reshape(3, -1), strict=True))
        table = labelled("rater", _text(data.raters)[rater], columns)
        return table.to_pandas().set_index(["class", "rating"], append=True)

    @override
    def to_dict(self) -> dict[str, Any]:
        point, found = self.fast_fit, self.identifiability
        check = {"identified": found.identified, "rank": found.rank}
        return super().to_dict() | {
            "classes": self.class_names.tolist(),
            "raters": point.data.raters,
            "categories": point.data.categories,
            "error_rates": dict(
                zip(INTERVAL_COLUMNS, to_json_value(self.error_estimates), strict=True)
            ),
            "identifiability": check | {"n_probabilities": to_json_value(found.n_probabilities)},
        }

    @property
    def class_names(self) -> Array:
        """The true classes: the categories, or numbers if they are not as many."""
        return _text(self.fast_fit.data.class_names(self.fast_fit.model.classes))

    def _with_interval(self, name: str) -> Array:
        """Stack a parameter's estimate with its lower and upper ends."""
        return np.array([self.parameters[name], *self._intervals[name == "confusion"]])

    @cached_property
    def _correct(self) -> Array:
        """Each class's own category or, where the classes are not the categories, its commonest."""
        chances = pooled(self.fast_fit.estimate.confusion, self.fast_fit.data)
        return np.arange(len(chances)) if len(chances) == len(chances.T) else chances.argmax(axis=1)

    @cached_property
    def error_estimates(self) -> Array:
        """The error rates, then their lower and upper ends: (3, raters, classes)."""
        right = self._with_interval("confusion")[..., np.arange(len(self._correct)), self._correct]
        return 1 - right[[0, 2, 1]]

    @property
    def _prevalence(self) -> Table:
        columns = dict(zip(INTERVAL_COLUMNS, self._with_interval("prevalence"), strict=True))
        return labelled("class", self.class_names, columns)

    @property
    def _error_rates(self) -> Table:
        data, (rater, true) = (
            self.fast_fit.data,
            np.indices(self.error_estimates.shape[1:]).reshape(2, -1),
        )
        correct = _text(data.categories)[self._correct]
        columns = {"class": self.class_names[true], "correct": correct[true]}
        columns |= dict(zip(INTERVAL_COLUMNS, self.error_estimates.reshape(3, -1), strict=True))
        return labelled("rater", _text(data.raters)[rater], columns)

    def _membership_of(self, data: Ratings) -> Array:
        """Compute the posterior probability (items, classes) of each class (10.8)."""
        counts, sets = data.patterns.counts, self.parameter_sets
        total = sum(membership(counts, *one) for one in sets)
        return np.take(total, data.patterns.of_item, axis=0) / len(sets)

    @cached_property
    def membership(self) -> Array:
        """The posterior probability (items, classes) of each class, for the fitted items."""
        return self._membership_of(self.fast_fit.data)

    def _item_table(self, data: Ratings, shares: Array) -> Table:
        names = np.array(self.class_names.tolist())  # text of a fixed width is far quicker to index
        consensus = names[shares.argmax(axis=1)].astype(TEXT)
        ratings = np.bincount(data.item, minlength=len(data.items))
        chances = {f"p_{name}": p for name, p in zip(self.class_names, shares.T, strict=True)}
        return labelled("item", data.items, {"consensus": consensus, **chances, "ratings": ratings})

    @override
    def build_table(self) -> Table:
        return self._item_table(self.fast_fit.data, self.membership)

    @override
    def predict_table(self, table: Table) -> Table:
        fit = self.fast_fit
        new = read_ratings(table.named_like(fit.data.raters), fit.model).coded_like(fit.data)
        return self._item_table(new, self._membership_of(new))

    @override
    def simulate_table(self, n: int, rng: np.random.Generator) -> Table:
        # A row for each rating. The new items take turns at having a fitted item's raters.
        data, model = self.fast_fit.data, self.fast_fit.model
        designs = data.designs.counts[data.designs.of_item[np.resize(data.rated, n)]].tocoo()
        item, rater = (np.repeat(v, designs.data.astype(int)) for v in designs.coords)
        rating = draw_ratings(
            *self.parameter_sets[int(rng.integers(len(self.parameter_sets)))], item, rater, rng
        )
        columns = {
            model.item or "item": item.astype(int) + 1,
            model.rater or "rater": _text(data.raters)[rater],
            model.rating or "rating": _text(data.categories)[rating],
        }
        return Table(columns, np.arange(len(item)))

    @override
    def answer(self) -> str:
        data, shares = self.fast_fit.data, np.asarray(self.parameters["prevalence"])
        classes = [f"{c} ({percent(p)})" for c, p in zip(self.class_names, shares, strict=True)]
        sure = int((self.membership[data.rated].max(axis=1) >= SURE).sum())
        overall = self.error_estimates[0] @ shares
        best, worst = (
            f"{percent(overall[k])} (rater {data.raters[k]})"
            for k in (overall.argmin(), overall.argmax())
        )
        errors = f"rates run from {best} to {worst}" if best != worst else f"rate is {best}"
        return (
            f"By {counted(len(data.item), 'rating')} from {counted(len(data.raters), 'rater')}, "
            f"the true classes are {listing(classes)}. The consensus is at least {SURE:.0%} sure "
            f"for {sure:,} of {counted(data.sample_size, 'item')}. The overall error {errors}."
        )

    @override
    def listings(self) -> list[Listing]:
        data, level = self.fast_fit.data, f"{100 * self.fast_fit.model.level:g}%"
        doubtful = data.rated[np.argsort(self.membership[data.rated].max(axis=1), kind="stable")]
        items = self.build_table().take(doubtful[:10])
        fractions = [*INTERVAL_COLUMNS, *(f"p_{name}" for name in self.class_names)]
        formats = dict.fromkeys(fractions, "{:.3f}".format)
        errors = f"The chance of any other rating than the correct one, with {level} intervals."
        return [
            Listing("Prevalence", self._prevalence, str(self.identifiability), formats),
            Listing("Error rates, by true class", self._error_rates, errors, formats),
            Listing("The least certain items", items, formats=formats),
        ]

    @override
    def cautions(self) -> list[str]:
        data, cautions = self.fast_fit.data, []
        if self.identifiability.identified is None:
            cautions.append(str(self.identifiability))
        if self.identifiability.identified and self.identifiability.saturated:
            cautions.append(checks.untestable(self.identifiability).message)
        if len(self.class_names) != len(data.categories):
            cautions.append(
                "The classes are not the categories, so they are numbered in order of mean rating, "
                "and each one's commonest rating counts as correct."
            )
        if unrated := len(data.items) - len(data.rated):
            cautions.append(
                f"Only the prevalence decides the consensus of {counted(unrated, 'item')} that "
                "nobody rated."
            )
        return cautions


class RatersFit(RatersResult, Fit["DawidSkene", Ratings, Rates]):
    """The maximum-likelihood estimate."""

    @property
    @override
    def parameters(self) -> dict[str, float | Array]:
        return {"prevalence": self.estimate.prevalence, "confusion": self.estimate.confusion}

    @property
    @override
    def log_likelihood(self) -> float:
        """The log of Kirby's 10.1, which has no multinomial coefficients."""
        return self.estimate.log_likelihood

    @property
    @override
    def n_parameters(self) -> int:
        return count_parameters(*self.estimate.confusion.shape)

    @property
    @override
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    @override
    def parameter_sets(self) -> Sequence[tuple[Array, Array]]:
        return [(self.estimate.prevalence, self.estimate.confusion)]

    @cached_property
    @override
    def identifiability(self) -> Identifiability:
        return identify(self.data.designs.counts, self.estimate.confusion)

    @cached_property
    @override
    def _intervals(self) -> tuple[Array, Array]:
        prevalence, confusion = intervals(self.data.patterns, self.estimate, self.model.level)
        if self.identifiability.identified is False:
            return prevalence * np.nan, confusion * np.nan
        return prevalence, confusion

    @cached_property
    def _checked(self) -> tuple[Ratings, Rates, checks.Bootstrap]:
        """The ratings that are checked, their estimate, and refits of simulations like them."""
        # A stream of its own, since simulated data may have been made from the same seed
        (rng,) = np.random.default_rng(self.seed).spawn(1)
        data, rates = checks.subsample(self.data, self.estimate, rng)
        return data, rates, checks.bootstrap(data, rates, rng)

    @override
    def data_checks(self) -> list[Check]:
        return [
            *super().data_checks(),
            checks.identifiability(self.identifiability, sampled=False),
            checks.classes(self.data, self.estimate, self.class_names),
        ]

    @override
    def computation_checks(self) -> list[Check]:
        data, _, simulated = self._checked
        return [*super().computation_checks(), checks.certainty(data, simulated)]

    @override
    def fit_checks(self) -> list[Check]:
        if self.identifiability.saturated:
            return [checks.untestable(self.identifiability)]
        data, rates, simulated = self._checked
        return [
            checks.pairs(data, rates, self.class_names),
            checks.hard_items(data, rates, simulated),
        ]

    @override
    def cautions(self) -> list[str]:
        cautions, confusion = super().cautions(), self.estimate.confusion
        if confusion.size >= MOST_JOINT:
            cautions.append(
                "The raters' intervals were found in groups, with the other raters held fixed, so "
                "they may be somewhat narrow."
            )
        return cautions

    @override
    def describe_method(self) -> str:
        return "Maximum likelihood by EM"

    @override
    def remedy(self) -> str:
        return "The likelihood is nearly flat: use fewer classes, or sample the posterior."


class RatersPosterior(RatersResult, Posterior[RatersFit]):
    """The posterior of the rates. Each item's probabilities are averaged over it."""

    @cached_property
    @override
    def parameter_sets(self) -> Sequence[tuple[Array, Array]]:
        prevalence, confusion = self.draws_of("prevalence"), self.draws_of("confusion")
        return [(prevalence[i], confusion[i]) for i in self.thinned_positions(MOST_DRAWS)]

    @cached_property
    @override
    def _intervals(self) -> tuple[Array, Array]:
        tails = (1 + np.array([-1, 1]) * self.model.level) / 2
        prevalence, confusion = self.draws_of("prevalence"), self.draws_of("confusion")
        return np.quantile(prevalence, tails, axis=0), np.quantile(confusion, tails, axis=0)

    @property
    @override
    def identifiability(self) -> Identifiability:
        return self.fit.identifiability

    @override
    def data_checks(self) -> list[Check]:
        own = checks.identifiability(self.identifiability, sampled=True)
        return [own if check.name == own.name else check for check in super().data_checks()]

    @override
    def main_variables(self) -> list[str]:
        return ["prevalence", "confusion"]


def _text(labels: Sequence[str]) -> Array:
    return np.array(labels, dtype=TEXT)
