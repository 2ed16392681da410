"""A result that allocates cases: its tables, and its answer in words."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from zoo.core.judging import Judged
from zoo.core.outline import Listing
from zoo.core.table import Table, as_table, labelled
from zoo.core.types import Array
from zoo.core.words import counted, listing, probability

if TYPE_CHECKING:
    import pandas as pd

MOST_CLASSES_SHOWN = 6
CASES_AT_ONCE = 3000


class Allocator(Judged):
    """Its model is a `FeatureClassifier`, its data are `Cases`, and its fit has a `_trial`."""

    @abstractmethod
    def _log_probabilities(self, x: Array) -> Array:
        """(n, C), for complete cases on the model's scale."""

    @abstractmethod
    def _columns(self, x: Array) -> dict[str, Array]:
        """The decision's columns, then log_odds, lower, upper, event, against, and any more."""

    @abstractmethod
    def _interval_name(self) -> str: ...

    def probabilities(self, data: Any = None) -> pd.DataFrame:
        """A column for each class, and nothing else: the quickest way to predict."""
        classes = self._point.data.classes

        def columns(x: Array) -> dict[str, Array]:
            return dict(zip(classes, np.exp(self._log_probabilities(x)).T, strict=True))

        return self._by_case(columns, data).to_pandas()

    @cached_property
    def _allocations(self) -> Table:
        return self._by_case(self._columns, None)

    def _table(self) -> Table:
        return self._allocations

    def _predict(self, table: Table) -> Table:
        return self._by_case(self._columns, table)

    def _by_case(self, compute: Callable[[Array], dict[str, Array]], new: Any) -> Table:
        """Columns for new cases; without any, for the unlabelled rows, or else the labelled."""
        data = self._point.data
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
            warnings.warn(_unallocated(labels[absent]), stacklevel=4)
        found = _in_blocks(compute, np.where(absent[:, None], data.features[0], x))
        blanked = {
            key: np.where(absent, np.nan, v)
            if v.dtype.kind == "f"
            else np.ma.masked_array(v, absent)
            for key, v in found.items()
        }
        return labelled(name, labels, blanked)

    def _answer(self) -> str:
        data = self._point.data
        if len(data.new_labels) == 0:
            return (
                f"There are {len(data.classes)} classes of {data.target}. {self._error_in_words()}"
            )
        table = self._table().take(~np.isnan(data.new_values).any(axis=1))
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
        return f"{answer} {self._error_in_words()}"

    def _case_in_words(self, table: Table, row: int) -> str:
        case = {name: values[row] for name, values in table.columns.items()}
        if f"p_{case['predicted']}" not in case:
            return f"{table.index[row]} to doubt"
        chance = f"probability {probability(case['p_' + case['predicted']])}"
        if len(self._class_priors) == 2 and not np.isnan(case["lower"]):
            ends = expit(
                np.array([case["lower"], case["upper"]])
                * (1 if case["predicted"] == case["event"] else -1)
            )
            chance += ", between {} and {}".format(
                *map(probability, np.sort(ends).clip(max=1 - 1e-9))
            )
        return f"{table.index[row]} to {self._point.data.target} {case['predicted']} ({chance})"

    def _uncertain(self) -> Array:
        fit = self._point
        found = fit._changed(model=replace(fit.model, pair=None))._columns(fit.data.features)  # type: ignore[attr-defined]
        return ~((found["lower"] > 0) | (found["upper"] < 0))

    def _listings(self) -> list[Listing]:
        data, table = self._point.data, self._table()
        shares = [f"p_{name}" for name in data.classes]
        columns = dict(table.columns)
        if len(shares) > MOST_CLASSES_SHOWN:
            best = np.max([columns.pop(name) for name in shares], axis=0)
            columns = {"predicted": columns["predicted"], "highest_p": best} | columns
        caption = (
            "The log odds are of the class under 'event' over that under 'against', with "
            f"{100 * self._point.model.level:g}% intervals: {self._interval_name()}."
        )
        title = (
            "Cases to allocate" if len(data.new_labels) else "The labelled cases, allocated again"
        )
        formats = dict.fromkeys([*shares, "highest_p", "atypicality"], probability)
        cases = Listing(title, labelled(data.label_name, table.index, columns), caption, formats)
        return [cases, self._error_listing([self._usual_method, "resubstitution"])]

    def _cautions(self) -> list[str]:
        data = self._point.data
        absent = data.new_labels[np.isnan(data.new_values).any(axis=1)]
        return self._doubts() + ([_unallocated(absent)] if len(absent) else [])


def _in_blocks(compute: Callable[[Array], dict[str, Array]], x: Array) -> dict[str, Array]:
    """Many cases are split among threads, which also bounds the memory."""
    if len(x) < 2 * CASES_AT_ONCE:
        return compute(x)
    from zoo.core.threads import in_threads, serial_blas

    with serial_blas():
        parts = in_threads(compute, np.array_split(x, len(x) // CASES_AT_ONCE))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _unallocated(labels: Array) -> str:
    return (
        f"Left {counted(len(labels), 'case')} with a missing value unallocated: {listing(labels)}."
    )
