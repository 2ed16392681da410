"""Objects with features and a consensus probability, and the specimens that they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, override

import numpy as np
from scipy.special import logit

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.core.data import Data
from zoo.tables.labels import levels_of
from zoo.tables.table import TEXT, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Objects:
    """Rows of a table, with NaN where a number is missing."""

    features: Array  # (objects, features), the automatic ones first
    consensus: Array
    labels: Array
    label_name: str
    specimens: Array | None = None  # each object's specimen, unless it is one itself

    @cached_property
    def grouping(self) -> tuple[Array, Array]:
        """The specimens in order of appearance, and each object's position among them."""
        if self.specimens is None:
            return self.labels, np.arange(len(self.labels))
        _, first, group = np.unique(self.specimens, return_index=True, return_inverse=True)
        return self.specimens[np.sort(first)], first.argsort().argsort()[group]

    @property
    def complete(self) -> Array:
        """A mask of the objects that have a consensus and every feature."""
        return ~np.isnan(self.features).any(axis=1) & ~np.isnan(self.consensus)

    def take(self, rows: Array) -> "Objects":
        """Select objects by position or by a mask."""
        return Objects(
            features=self.features[rows],
            consensus=self.consensus[rows],
            labels=self.labels[rows],
            label_name=self.label_name,
            specimens=None if self.specimens is None else self.specimens[rows],
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ScreeningData(Objects, Data):
    """Every row of the input: those to learn from, and those without a consensus, to screen."""

    unit = "object"

    target: str
    columns: list[str]
    operator: list[str]
    specimen: str | None
    floor: float

    @cached_property
    def training(self) -> Objects:
        """The complete objects, to which the regressions are fitted."""
        return self.take(self.complete)

    @cached_property
    def asked(self) -> Objects:
        """The objects to screen: those without a consensus, or else the training set."""
        unrated = np.isnan(self.consensus)
        return self.take(unrated) if unrated.any() else self.training

    @property
    @override
    def n_used(self) -> int:
        return len(self.units)

    @property
    @override
    def units(self) -> Array:
        return self.training.labels

    @property
    def names(self) -> list[str]:
        """The features, the automatic ones first."""
        return [*self.columns, *self.operator]

    @property
    def widths(self) -> list[int]:
        """How many features each stage may use."""
        return sorted({len(self.columns), len(self.names)})

    @property
    def stages(self) -> list[str]:
        """The stages' names. There is a second only if the operator has features."""
        return ["first", "second"][: len(self.widths)]

    @cached_property
    def bounded(self) -> Array:
        """The consensus, kept `floor` away from 0 and 1."""
        return self.training.consensus.clip(self.floor, 1 - self.floor)

    @property
    def logits(self) -> Array:
        """The regressions' response: the logits of `bounded`."""
        return logit(self.bounded)

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        names = [f"{self.target} ({stage} stage)" for stage in self.stages]
        return names, np.tile(self.bounded[:, None], len(names))

    @override
    def strata_and_groups(self) -> tuple[Array, Array | None]:
        groups = None if self.specimens is None else self.training.grouping[1]
        return super().strata_and_groups()[0], groups

    @override
    def without(self, held: Array) -> Self:
        consensus = self.consensus.copy()
        consensus[np.flatnonzero(self.complete)[held]] = np.nan
        return replace(self, consensus=consensus)

    def read(self, table: Table, rated: bool = False) -> Objects:
        """Read new objects. Unless they must be `rated`, the operator's columns may be absent."""
        roles = [self.target, *self.names, *filter(None, [self.specimen])]
        table = table.named_like(self.names).with_labels(keep=roles)
        if rated:
            objects = _objects(table, table.find(self.target), self.names, self.specimen)
            for row in np.flatnonzero(~objects.complete):
                raise DataError(
                    f"{table.source}, row {table.index[row]}: a value is missing. Error rates "
                    "need every object's consensus and features: fill it in, or remove the row."
                )
            return objects
        awaited = [name for name in self.operator if not _has(table, name)]
        return _objects(table, None, self.names, self.specimen, awaited)


def read_training(
    table: Table,
    target: str | None,
    columns: Sequence[str] | None,
    operator: Sequence[str],
    specimen: str | None,
    floor: float,
) -> ScreeningData:
    """Check a table with a row for each object. The other arguments are `Screening`'s options."""
    if target is None or columns is None:
        raise DataError(
            "Name the column of consensus probabilities with `target`, and the automatic features "
            f"with `columns`. {table.source} has {listing(table.columns, most=12)}."
        )
    roles = table.find_all([target, *columns, *operator, *filter(None, [specimen])])
    target, columns, operator = table.find(target), *map(table.find_all, (columns, operator))
    specimen, notes = specimen and table.find(specimen), list(table.notes)
    table = table.with_labels(keep=roles)
    objects = _objects(table, target, [*columns, *operator], specimen, notes=notes)
    for j in np.flatnonzero(np.isnan(np.c_[objects.consensus, objects.features]).all(axis=0)):
        raise DataError(f"The column {roles[j]!r} of {table.source} is empty. Name another.")

    rated, group = ~np.isnan(objects.consensus), objects.grouping[1]
    for row in np.flatnonzero(~rated & np.isin(group, group[rated])):
        raise DataError(
            f"{table.place(row, target)}: the consensus is missing, though others of its specimen "
            "have one. Fit the rated objects alone, and then predict whole specimens."
        )
    incomplete = objects.labels[rated & ~objects.complete]
    why = f"with a missing feature ({listing(incomplete)})"
    if unready := int(np.isnan(objects.features[~rated, : len(columns)]).any(axis=1).sum()):
        notes.append(f"An automatic feature is missing in {counted(unready, 'row')} to screen.")
    return ScreeningData(
        source=table.source,
        dropped={why: len(incomplete)} if len(incomplete) else {},
        notes=notes + _bounding(objects.consensus[objects.complete], floor),
        features=objects.features,
        consensus=objects.consensus,
        labels=objects.labels,
        label_name=objects.label_name,
        specimens=objects.specimens,
        target=target,
        columns=columns,
        operator=operator,
        specimen=specimen,
        floor=floor,
    )


def _objects(
    table: Table,
    target: str | None,
    names: Sequence[str],
    specimen: str | None,
    awaited: Sequence[str] = (),
    notes: list[str] | None = None,
) -> Objects:
    blank = np.full(len(table), np.nan)
    features = [blank if name in awaited else table.numbers(table.find(name)) for name in names]
    consensus = blank if target is None else table.numbers(target)
    for row in np.flatnonzero((consensus < 0) | (consensus > 1)):
        raise DataError(
            f"{table.place(row, str(target))}: {consensus[row]:g} is not a probability. Give a "
            "fraction from 0 to 1."
        )
    specimens = None
    if specimen is not None:
        levels, group = levels_of(table, table.find(specimen), [] if notes is None else notes)
        for row in np.flatnonzero(group < 0):
            raise DataError(f"{table.place(row, specimen)}: the specimen is missing. Name it.")
        specimens = np.array(levels, dtype=TEXT)[group]
    return Objects(
        features=np.column_stack(features),
        consensus=consensus,
        labels=table.index,
        label_name=table.index_name or ("object" if specimen else "specimen"),
        specimens=specimens,
    )


def _has(table: Table, name: str) -> bool:
    try:
        table.find(name)
    except DataError:
        return False
    return True


def _bounding(consensus: Array, floor: float) -> list[str]:
    moved = int(((consensus < floor) | (consensus > 1 - floor)).sum())
    note = (
        f"Moved {counted(moved, 'consensus probability', 'consensus probabilities')} to {floor:g} "
        f"from 0 or 1, to bound the logits: {(consensus == 0).sum():,} exactly 0 and "
        f"{(consensus == 1).sum():,} exactly 1. Error rates use the values as given."
    )
    return [note] if moved else []
