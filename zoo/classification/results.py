"""A result that allocates cases: its tables, and its answer in words."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, override

import numpy as np
from scipy.special import expit

from zoo.classification import checks
from zoo.classification.error_rates import ClassifierResult
from zoo.common.types import Array
from zoo.common.words import counted, listing, probability
from zoo.diagnostics.assessment import Check, rows_used
from zoo.report.outline import Listing
from zoo.tables.table import Table, as_table, labelled

if TYPE_CHECKING:
    import pandas as pd

MOST_CLASSES_SHOWN = 6
CASES_AT_ONCE = 3000


class FeatureClassifierResult(ClassifierResult):
    """Its model is a `FeatureClassifier`, its data are `Cases`, and its fit has a `learner`."""

    @abstractmethod
    def log_probabilities(self, x: Array) -> Array:
        """Compute the log probability of each class.

        Parameters
        ----------
        x : ndarray of shape (cases, features)
            Complete cases, on the model's scale.

        Returns
        -------
        ndarray of shape (cases, classes)
            With the class priors applied.
        """

    @abstractmethod
    def prediction_columns(self, x: Array) -> dict[str, Array]:
        """Compute the columns of `predict`.

        Parameters
        ----------
        x : ndarray of shape (cases, features)
            Complete cases, on the model's scale.

        Returns
        -------
        dict of str to ndarray
            The decision's columns, then log_odds, lower, upper, event, against, and any more.
        """

    @abstractmethod
    def interval_name(self) -> str:
        """Name the kind of interval, for a caption.

        Returns
        -------
        str
            A few words.
        """

    def probabilities(self, data: Any = None) -> pd.DataFrame:
        """Compute the classes' probabilities and nothing else: the quickest way to predict.

        Parameters
        ----------
        data : table, optional
            New cases; by default, the rows of `table`.

        Returns
        -------
        pandas.DataFrame
            A column for each class.
        """
        classes = self.fast_fit.data.classes

        def columns(x: Array) -> dict[str, Array]:
            return dict(zip(classes, np.exp(self.log_probabilities(x)).T, strict=True))

        return self.by_case(columns, data).to_pandas()

    @cached_property
    def allocation_table(self) -> Table:
        """The columns of `table`, computed once."""
        return self.by_case(self.prediction_columns, None)

    @override
    def build_table(self) -> Table:
        return self.allocation_table

    @override
    def predict_table(self, table: Table) -> Table:
        return self.by_case(self.prediction_columns, table)

    def by_case(self, compute: Callable[[Array], dict[str, Array]], new: Any) -> Table:
        """Compute columns for cases, leaving empty those with a missing value.

        Parameters
        ----------
        compute : callable
            From features (cases, features) to columns by name.
        new : table or None
            New cases. Without any, the unlabelled rows, or else the labelled.

        Returns
        -------
        Table
            A row for each case.
        """
        data = self.fast_fit.data
        if new is not None:
            x, table = data.read(as_table(new))
            name, labels = table.index_name or "case", table.index
        elif len(data.new_labels):
            x, name, labels = data.modelled(data.new_values), data.label_name, data.new_labels
        else:
            x, name, labels = data.features, data.label_name, data.labels
        absent = np.isnan(x).any(axis=1)
        if not absent.any():
            return labelled(name, labels, _in_blocks(compute, x))
        if new is not None:
            warnings.warn(checks.unallocated_in_words(labels[absent]), stacklevel=4)
        found = _in_blocks(compute, np.where(absent[:, None], data.features[0], x))
        blanked = {
            key: np.where(absent, np.nan, v)
            if v.dtype.kind == "f"
            else np.ma.masked_array(v, absent)
            for key, v in found.items()
        }
        return labelled(name, labels, blanked)

    @override
    def answer(self) -> str:
        data = self.fast_fit.data
        if len(data.new_labels) == 0:
            return (
                f"There are {len(data.classes)} classes of {data.target}. {self.error_in_words()}"
            )
        table = self.build_table().take(~np.isnan(data.new_values).any(axis=1))
        columns = table.columns
        unsure = (columns["lower"] < 0) & (columns["upper"] > 0)
        told = listing(
            [
                *(self._case_in_words(table, row) for row in range(min(len(table), 6))),
                *table.index[6:],
            ]
        )
        answer = f"{counted(len(table), 'case is', 'cases are')} allocated{told and ': '}{told}."
        if unsure.any():
            answer += f" For {listing(table.index[unsure])}, the interval allows either class."
        return f"{answer} {self.error_in_words()}"

    def _case_in_words(self, table: Table, row: int) -> str:
        case = {name: values[row] for name, values in table.columns.items()}
        if f"p_{case['predicted']}" not in case:
            return f"{table.index[row]} to doubt"
        chance = f"probability {probability(case['p_' + case['predicted']])}"
        if len(self.class_priors) == 2 and not np.isnan(case["lower"]):
            ends = expit(
                np.array([case["lower"], case["upper"]])
                * (1 if case["predicted"] == case["event"] else -1)
            )
            chance += ", between {} and {}".format(
                *map(probability, np.sort(ends).clip(max=1 - 1e-9))
            )
        return f"{table.index[row]} to {self.fast_fit.data.target} {case['predicted']} ({chance})"

    @override
    def uncertain_cases(self) -> Array:
        fit = self.fast_fit
        found = fit.with_fields(model=replace(fit.model, pair=None)).prediction_columns(
            fit.data.features
        )
        return ~((found["lower"] > 0) | (found["upper"] < 0))

    @override
    def listings(self) -> list[Listing]:
        data, table = self.fast_fit.data, self.build_table()
        shares = [f"p_{name}" for name in data.classes]
        columns = dict(table.columns)
        if len(shares) > MOST_CLASSES_SHOWN:
            best = np.max([columns.pop(name) for name in shares], axis=0)
            columns = {"predicted": columns["predicted"], "highest_p": best} | columns
        caption = (
            "The log odds are of the class under 'event' over that under 'against', with "
            f"{100 * self.fast_fit.model.level:g}% intervals: {self.interval_name()}."
        )
        title = (
            "Cases to allocate" if len(data.new_labels) else "The labelled cases, allocated again"
        )
        formats = dict.fromkeys([*shares, "highest_p", "atypicality"], probability)
        cases = Listing(title, labelled(data.label_name, table.index, columns), caption, formats)
        return [cases, self.error_listing([self.default_error_method, "resubstitution"])]

    @override
    def data_checks(self) -> list[Check]:
        data = self.fast_fit.data
        # Not super's: a posterior's would be its fit's, which has these already.
        found = [rows_used(self.n_used, data.dropped)]
        found.append(checks.independence(data.features, data.membership, data.together))
        if len(labels := data.new_labels):
            new = data.modelled(data.new_values)
            found.append(checks.unallocated(np.isnan(new).any(axis=1), labels))
            found.append(
                checks.new_cases(data.features, data.membership, new, labels, data.columns)
            )
        return found

    @override
    def cautions(self) -> list[str]:
        return checks.single_cases(self.assessment.checks)


def _in_blocks(compute: Callable[[Array], dict[str, Array]], x: Array) -> dict[str, Array]:
    """Many cases are split among threads, which also bounds the memory."""
    if len(x) < 2 * CASES_AT_ONCE:
        return compute(x)
    from zoo.common.threads import in_threads, serial_blas

    with serial_blas():
        parts = in_threads(compute, np.array_split(x, len(x) // CASES_AT_ONCE))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
