"""What is known of the samples: their groups, or a sheet and a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.families.expression.design import Design, patterns_of
from zoo.families.expression.reading.matrix import Matrix
from zoo.families.expression.reading.names import match_names
from zoo.tables.design import LinearDesign, contrast_pairs, design_of
from zoo.tables.labels import levels_of
from zoo.tables.sheet import Sheet, groups_in, require_groups, sheet_of, take_rows
from zoo.tables.table import TEXT, Table

if TYPE_CHECKING:
    from zoo.families.expression.model import Expression


@dataclass(frozen=True, eq=False)
class Plan:
    """The samples' conditions, and the linear design if there is a formula."""

    design: Design
    formula: LinearDesign | None


def named_samples(table: Table, model: Expression) -> tuple[list[str], Sheet | None]:
    """List the samples that the options name, if they name any, and give the user's sheet."""
    sheet = None if model.samples is None else sheet_of(model.samples, names_in(table))
    listed = model.groups if isinstance(model.groups, Mapping) else _names(sheet) if sheet else ()
    return list(model.columns or listed), sheet


def names_in(table: Table) -> list[str]:
    """List what may be the samples' names: the headings, or an AnnData's observations."""
    return list(table.columns) if table.annotations is None else table.index.astype(TEXT).tolist()


def plan_of(
    model: Expression,
    wanted: list[str],
    sheet: Sheet | None,
    matrix: Matrix,
    source: str,
    notes: list[str],
) -> Plan:
    """Describe the matrix's samples, which the options named as `wanted`."""
    names, groups = wanted or matrix.samples, model.groups
    if sheet is not None:
        sheet = _rows(sheet, names)
    elif matrix.sheet is not None:
        sheet = sheet_of(matrix.sheet)
    if model.design is not None:
        if groups is not None:
            sheet = (sheet or {"sample": names}) | {"group": _in_order(groups, names, source)}
        if sheet is None:
            raise DataError("A design needs a sheet with a row for each sample: give `samples`.")
        formula = design_of(sheet, model.design, contrast_pairs(model.contrast), notes)
        conditions, condition = _as_first_named(formula.groups)
        either = np.array([[0] * len(conditions), range(len(conditions))])
        return Plan(Design(conditions, condition, either), formula)

    names_a_column = isinstance(groups, Sequence) and len(groups) == 1
    if sheet is not None and (names_a_column or (groups is None and model.samples is not None)):
        column = next(iter(groups or [None]))
        groups = list(groups_in(sheet, column, "the sheet", notes).values())
    conditions, condition = _conditions(_in_order(groups, names, source), matrix.samples, notes)
    design = Design(conditions, condition, patterns_of(model.patterns, conditions, notes))
    design.contrast(model.contrast)  # refuses a name that is not a condition's
    return Plan(design, None)


def _names(sheet: Sheet) -> list[str]:
    return next(iter(sheet.values()))


def _rows(sheet: Sheet, names: list[str]) -> Sheet:
    """Take the sheet's rows for these samples, in their order."""
    listed = _names(sheet)
    found = match_names(names, dict(zip(listed, listed, strict=True)), "sample", "the sheet")
    return take_rows(sheet, [listed.index(name) for name in found])


def _in_order(
    groups: Sequence[str] | Mapping[str, str] | None, samples: list[str], source: str
) -> list[str]:
    if isinstance(groups, Mapping):
        folded = {fold(sample): group for sample, group in groups.items()}
        return [groups.get(sample, folded.get(fold(sample), "")) for sample in samples]
    if groups is None or len(groups) != len(samples):
        given = f"{len(groups)} are given" if groups else "none is given"
        raise DataError(
            f"Each sample needs a group, such as --groups a,a,b,b. {source} has "
            f"{counted(len(samples), 'sample')} ({listing(samples, most=12)}), and {given}. "
            "`columns` chooses among them."
        )
    return list(groups)


def _conditions(groups: list[str], samples: list[str], notes: list[str]) -> tuple[list[str], Array]:
    """List the conditions in the order in which they are first named, and find each sample's."""
    require_groups(groups)
    names, condition = levels_of(
        Table({"groups": np.array(groups, dtype=TEXT)}, np.arange(len(groups))), "groups", notes
    )
    if (condition < 0).any():
        raise DataError(
            f"There is no group for the sample {listing(np.compress(condition < 0, samples))}."
        )
    if len(names) < 2:
        raise DataError(
            f"All samples are in the group {names[0]!r}. Change needs two groups or more."
        )
    return _as_first_named([names[c] for c in condition])


def _as_first_named(groups: list[str]) -> tuple[list[str], Array]:
    names = list(dict.fromkeys(groups))
    return names, np.array([names.index(group) for group in groups])
