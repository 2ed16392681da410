"""Counts of cells by sample and population, and what is known of the samples."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, override

import numpy as np

from zoo.common.errors import DataError, fold, locate, unknown
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.core.data import Data
from zoo.families.abundance.ratios import Components, Ratios, components, log_ratios
from zoo.tables.design import LinearDesign, design_of
from zoo.tables.formula import parse_formula
from zoo.tables.sheet import Sheet, require_groups, sheet_of, take_rows
from zoo.tables.table import TEXT, Table, require_distinct

if TYPE_CHECKING:
    from zoo.families.abundance.model import Abundance

_ENDING = re.compile(r"\.(fcs|lmd|csv|tsv|txt)(\.gz)?$")
_TOTAL = re.compile(r"(total|all|n)([ _.]?(cells|events|counts?))?|events|sum")
_ABOUT_SAMPLES = re.compile(
    r"age|sex|bmi|weight|dose|time(point)?|day|week|visit|batch|run|plate|donor|patient|subject"
    r"|mouse|pair|rep(licate)?|group|condition|treatment"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Counts(Data):
    """The counts (population, sample), with the samples in the sheet's order.

    `baseline` is the population that is taken not to change, if there is one.
    """

    unit = "population"

    populations: list[str]
    counts: Array
    sheet: Sheet
    design: LinearDesign
    baseline: str | None = None

    @property
    @override
    def n_used(self) -> int:
        return self.counts.shape[1]

    @property
    @override
    def units(self) -> Array:
        return np.array(self.populations, dtype=TEXT)[self.seen]

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        return self.populations, self.counts.T

    @override
    def fingerprint(self) -> str:
        """Digest the design too, since a restricted likelihood is of what the design leaves."""
        design = self.design.matrix.tobytes() + self.design.contrasts.tobytes()
        return hashlib.sha256(super().fingerprint().encode() + design).hexdigest()

    @property
    def samples(self) -> list[str]:
        """The samples' names."""
        return next(iter(self.sheet.values()))

    @property
    def seen(self) -> Array:
        """Whether each population has any cell. Only these are modelled."""
        return self.counts.any(axis=1)

    @property
    def shares(self) -> Array:
        """Each population's share of each sample's cells."""
        return self.counts / self.counts.sum(axis=0)

    @property
    def may_change(self) -> Array:
        """For each modelled population, False if it is the baseline."""
        return np.array([name != self.baseline for name in self.units])

    @property
    def groups(self) -> list[str]:
        """Each sample's level of the term of interest, with a number cut at its median."""
        return self.design.groups

    @cached_property
    def ratios(self) -> Ratios:
        """The modelled populations' log ratios."""
        return log_ratios(self.counts[self.seen], self.design.matrix)

    @cached_property
    def components(self) -> Components:
        """What the likelihood is of."""
        return components(self.ratios, self.design)


def read_counts(table: Table, model: Abundance) -> Counts:
    """Check a table with a row for each sample, and join it to the sheet and the design."""
    notes, dropped = list(table.notes), {}
    table = table.with_labels(keep=model.columns or ())
    labels = [label.strip() for label in table.index.astype(TEXT).tolist()]
    require_distinct(labels, "sample", table.source)
    sheet = sheet_of(replace(table, index_name="sample", index=np.array(labels, dtype=TEXT)))
    given: Sheet = {}
    if model.samples is not None:
        spellings = [_stem(label) + end for label in labels for end in ("", ".fcs", ".csv")]
        given = sheet_of(model.samples, [*labels, *spellings])
        rows = _rows_of(next(iter(given.values())), labels, table.source)
        if left := [label for row, label in enumerate(labels) if row not in rows]:
            dropped["that the sheet does not list"] = len(left)
            notes.append(f"The sheet does not list {listing(left)}.")
        table = table.take(np.array(rows))
        sheet = given | {k: v for k, v in take_rows(sheet, rows).items() if k not in given}

    formula = model.design or _only_grouping(table, sheet, given, notes)
    in_design = [column for column, _ in parse_formula(formula, list(sheet)).variables.values()]
    names = _populations(table, model.columns, [*in_design, *given], notes)
    counts = np.array([_whole_numbers(table, name) for name in names])
    about = [name for name in table.columns if _describes_samples(table, name)]
    kept = {next(iter(sheet)), *given, *in_design, *about} - set(names)
    sheet = {name: cells for name, cells in sheet.items() if name in kept}
    if clash := [name for name in in_design if name in names]:
        raise DataError(f"{clash[0]!r} is both a population and in the design. Leave one out.")
    if (seen := counts.any(axis=1)).sum() < 2:
        raise DataError(
            f"{table.source} needs two populations or more with cells, since only their ratios can "
            "be compared. Add a column that counts all the other cells."
        )
    if not seen.all():
        notes.append(f"No sample has a cell of {listing(np.compress(~seen, names))}: not tested.")
    if not (filled := counts.any(axis=0)).all():
        dropped["with no cells"] = int((~filled).sum())
        sheet, counts = take_rows(sheet, np.flatnonzero(filled).tolist()), counts[:, filled]
    return Counts(
        source=table.source,
        dropped=dropped,
        notes=notes,
        populations=names,
        counts=counts,
        sheet=sheet,
        design=design_of(sheet, formula, model.contrast, notes),
        baseline=_baseline(model.baseline, names, counts, notes),
    )


def _stem(name: str) -> str:
    return _ENDING.sub("", re.split(r"[\\/]", fold(name))[-1])


def _rows_of(names: list[str], labels: list[str], source: str) -> list[int]:
    """Find the sheet's samples among the rows, forgiving a file's folder and ending."""
    rows, stems = [], [_stem(label) for label in labels]
    for name in names:
        if name not in labels and stems.count(_stem(name)) != 1:
            raise unknown("sample", name, labels, source)
        rows.append(labels.index(name) if name in labels else stems.index(_stem(name)))
    require_distinct([labels[row] for row in rows], "sample", "the sheet")
    return rows


def _only_grouping(table: Table, sheet: Sheet, given: Sheet, notes: list[str]) -> str:
    """Write the design where there is but one column that could hold the groups."""
    own = [name for name in table.columns if name in sheet and _describes_samples(table, name)]
    found = [name for name in list(given)[1:] or own if len(set(sheet[name])) < len(table)]
    if len(found) != 1:
        cause = f"The groups could be {listing(found, 'or')}" if found else "No column has groups"
        raise DataError(
            f'{cause}. Name them in a design, such as --design "~ group + donor", whose columns '
            "are beside the counts or in a sheet given as --samples."
        )
    require_groups(sheet[found[0]])
    notes.append(f"Took the groups from the column {found[0]!r}.")
    return f"~ C(`{found[0]}`)" if _is_numeric(sheet[found[0]]) else f"~ `{found[0]}`"


def _is_numeric(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[-+.\d]*", cell) for cell in cells)


def _describes_samples(table: Table, name: str) -> bool:
    if table.annotations is not None:
        return name in table.annotations
    return bool(_ABOUT_SAMPLES.fullmatch(fold(name))) or not table.holds_numbers(name)


def _populations(
    table: Table, chosen: Sequence[str] | None, besides: list[str], notes: list[str]
) -> list[str]:
    if chosen:
        return table.find_all(chosen)
    words = [name for name in table.columns if not table.holds_numbers(name)]
    names = table.numeric_columns(notes, [*besides, *words])
    values = {name: table.parsed(name)[0] for name in names if not _describes_samples(table, name)}
    whole = np.sum(list(values.values()), axis=0)
    totals = [
        name
        for name, own in values.items()
        if (_TOTAL.fullmatch(fold(name)) and all((own >= v).all() for v in values.values()))
        or (len(values) > 2 and (2 * own == whole).all())
    ]
    if others := [name for name in names if name not in values or name in totals]:
        notes.append(
            f"Took {listing(others)} to describe the samples, or to be totals. To count one as a "
            "population, name the populations in `columns`."
        )
    return [name for name in names if name not in others]


def _whole_numbers(table: Table, name: str) -> Array:
    values = table.numbers(name)
    for row in np.flatnonzero(np.isnan(values)):
        raise DataError(
            f"{table.place(row, name)}: the count is missing. Write 0 if there were no such cells, "
            "or leave out the sample or the population."
        )
    for row in np.flatnonzero((values < 0) | (values % 1 != 0)):
        raise DataError(
            f"{table.place(row, name)}: {values[row]:g} is not a count. Give numbers of cells, not "
            "shares; if this column is no population, name those that are in `columns`."
        )
    return values


def _baseline(chosen: str | None, names: list[str], counts: Array, notes: list[str]) -> str | None:
    if chosen is not None:
        at = locate("population", chosen, names)
        if not counts[at].any():
            raise DataError(f"The baseline {names[at]!r} has no cells. Choose another.")
        return names[at]
    if counts.any(axis=1).sum() > 2:
        return None
    larger = names[counts.sum(axis=1).argmax()]
    notes.append(
        f"Two populations cannot show which of them changed. The larger, {larger!r}, is taken as "
        "the baseline, so the other's change is a log odds ratio."
    )
    return larger
