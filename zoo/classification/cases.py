"""Cases with numeric features and a class: what a classifier learns from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, override

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.core.data import Data
from zoo.tables.labels import levels_of
from zoo.tables.table import Table

MAX_FEATURES, MAX_CLASSES = 2000, 500


@dataclass(frozen=True, kw_only=True, eq=False)
class Cases(Data):
    """Labelled cases to learn from, and any unlabelled ones to allocate."""

    unit = "case"

    target: str
    classes: list[str]
    columns: list[str]
    logged: Array  # whether each feature is modelled in natural logs
    values: Array  # (cases, features), as given
    membership: Array  # each case's position in `classes`
    labels: Array
    label_name: str
    new_values: Array  # the rows without a class, which are to be allocated
    new_labels: Array
    together: Array | None = None  # each case's group, if groups are left out whole
    candidates: Array | None = None  # on the model's scale, if the features were selected
    candidate_names: list[str] | None = None

    @property
    @override
    def n_used(self) -> int:
        return len(self.values)

    @property
    @override
    def units(self) -> Array:
        return self.labels

    @cached_property
    def features(self) -> Array:
        """The labelled cases on the model's scale, (cases, features)."""
        return self.modelled(self.values)

    @property
    def counts(self) -> Array:
        """The number of cases in each class."""
        return np.bincount(self.membership, minlength=len(self.classes))

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        return [*self.columns, self.target], np.column_stack([self.values, self.membership])

    def fingerprint(self) -> str:
        """Digest the observations, marking that the likelihood leaves out the classes' shares."""
        return f"{super().fingerprint()} conditional"

    @override
    def strata_and_groups(self) -> tuple[Array, Array | None]:
        return self.membership, self.together

    @override
    def without(self, held: Array) -> Self:
        rest = self.drop_units(held, "values", "membership", "labels", "together", "candidates")
        for empty in np.flatnonzero(rest.counts == 0):
            raise DataError(f"There is no case of class {self.classes[empty]!r} to learn from.")
        require_varying(self.columns, rest.values)
        return rest

    def modelled(self, values: Array) -> Array:
        """Values as given, on the model's scale."""
        return np.log(values, out=values.copy(), where=self.logged) if self.logged.any() else values

    def read(self, table: Table) -> tuple[Array, Table]:
        """Return new cases' features, NaN where missing, and the table with its row labels."""
        table = table.named_like(self.columns).with_labels(keep=[*self.columns, self.target])
        return self.modelled(
            positive_where_logged(table, table.find_all(self.columns), self.logged)
        ), table


def read_cases(
    table: Table,
    target: str | None,
    columns: Sequence[str] | None,
    log: bool | Sequence[str],
    together: str | None = None,
) -> Cases:
    """Check a table of cases, with the options of `FeatureClassifier`."""
    if target is None:
        raise DataError(
            f"Name the column that holds the class, with --target or target=. {table.source} has "
            f"{listing(table.columns, most=12)}."
        )
    target, notes = table.find(target), list(table.notes)
    chosen = table.find_all(columns or ())
    if target in chosen:
        raise DataError(f"The class, {target!r}, cannot also be a feature.")
    roles = [target] if together is None else [target, table.find(together)]
    table = table.with_labels(keep=[*roles, *chosen])
    names = chosen or table.numeric_columns(notes, besides=roles)
    if len(names) > MAX_FEATURES:
        raise DataError(f"{len(names):,} features are too many: the limit is {MAX_FEATURES:,}.")
    in_logs = (names if log else []) if isinstance(log, bool) else table.find_all(log)
    for name in sorted(set(in_logs) - set(names)):
        raise DataError(f"{name!r} is to be logged, but it is not among the features.")
    logged = np.isin(names, in_logs)

    values = positive_where_logged(table, names, logged)
    classes, membership = levels_of(table, target, notes)
    labelled, complete = membership >= 0, ~np.isnan(values).any(axis=1)
    used = labelled & complete
    _require_classes(classes, np.bincount(membership[used], minlength=len(classes)), target)
    require_varying(names, values[used])
    incomplete = table.index[labelled & ~complete]
    return Cases(
        source=table.source,
        dropped={f"with a missing value ({listing(incomplete)})": len(incomplete)}
        if len(incomplete)
        else {},
        notes=notes,
        target=target,
        classes=classes,
        columns=names,
        logged=logged,
        values=values[used],
        membership=membership[used],
        labels=table.index[used],
        label_name=table.index_name or "case",
        new_values=values[~labelled],
        new_labels=table.index[~labelled],
        together=groups_of(table.take(used), together, notes),
    )


def groups_of(table: Table, column: str | None, notes: list[str]) -> Array | None:
    """Each row's group, numbered from 0, if a column names the groups."""
    if column is None:
        return None
    names, group = levels_of(table, table.find(column), notes)
    for row in np.flatnonzero(group < 0):
        raise DataError(f"{table.place(row, column)}: the case has no group. Give it one.")
    if len(names) < 2:
        raise DataError(f"The column {column!r} holds one group, so none can be left out.")
    return group


def positive_where_logged(table: Table, names: Sequence[str], logged: Array) -> Array:
    """(rows, columns) of numbers, as given."""
    values = np.reshape([table.numbers(name) for name in names], (len(names), len(table))).T
    for row, j in np.argwhere((values <= 0) & logged) if logged.any() else ():
        raise DataError(
            f"{table.place(row, names[j])}: {values[row, j]:g} has no logarithm. Correct it, or "
            "do not log this column."
        )
    return values


def require_varying(names: Sequence[str], values: Array) -> None:
    """Refuse a constant column of `values` (cases, features)."""
    for j in np.flatnonzero(np.ptp(values, axis=0) == 0).tolist():
        raise DataError(f"The feature {names[j]!r} is constant. Leave it out with `columns`.")


def _require_classes(classes: Sequence[str], counts: Array, target: str) -> None:
    if len(classes) < 2:
        found = f"only one class, {classes[0]!r}" if classes else "no class"
        raise DataError(f"The column {target!r} holds {found}. A rule needs two or more.")
    if len(classes) > MAX_CLASSES:
        raise DataError(
            f"The column {target!r} has {len(classes):,} different values, and the limit is "
            f"{MAX_CLASSES} classes. Is it the right column?"
        )
    for empty in np.flatnonzero(counts == 0).tolist():
        raise DataError(f"Every case of class {classes[empty]!r} has a missing value.")
