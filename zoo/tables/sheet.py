"""Sample sheets: a row for each sample, with its name and whatever is known of it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zoo.common.errors import DataError, fold, locate
from zoo.common.words import listing
from zoo.tables.labels import NO_LABEL
from zoo.tables.numerals import parse_number
from zoo.tables.table import TEXT, Table, as_table, is_identifier, require_distinct

# Columns of text, the samples' names first. "" is missing, and numbers have a decimal point.
type Sheet = dict[str, list[str]]

FEW_GROUPS, MANY_GROUPS = 5, 12


def sheet_of(samples: Any, known: Collection[str] = (), source: str | None = None) -> Sheet:
    """Convert a table of samples to a sheet.

    Parameters
    ----------
    samples : Table, DataFrame or mapping of columns
        A row for each sample, named by the index or by a column. A sheet is left as it is.
    known : collection of str
        The names of the samples in the data, which show where the sheet has its names.
    source : str, optional
        What messages call the sheet. By default a table's own source.

    Returns
    -------
    Sheet
        The names, then the other columns in their order.
    """
    table = as_table(samples)
    table = replace(table, source=source or (table.source if table is samples else "the sheet"))
    if table.annotations is not None:
        table = replace(table, columns={name: table.columns[name] for name in table.annotations})
    table = _with_names(table, set(map(fold, known)))
    heading, names = table.index_name or "row", table.index.astype(TEXT).tolist()
    names = [name.strip() for name in names]
    if "" in names:
        numbered = replace(table, index=np.arange(1, len(table) + 1))
        raise DataError(f"{numbered.place(names.index(''), heading)}: the sample has no name.")
    require_distinct(names, "sample", table.source)
    columns = {name: _cells(table, name) for name in table.columns}
    heading = "sample" if heading == "row" else heading
    while columns.get(heading, names) != names:
        heading += " name"
    return {heading: names} | columns


def groups_in(sheet: Sheet, column: str | None, source: str, notes: list[str]) -> dict[str, str]:
    """Find each sample's group.

    Parameters
    ----------
    sheet : Sheet
        The samples.
    column : str or None
        The column of groups. None if there is only one beside the names.
    source : str
        What messages call the sheet.
    notes : list of str
        Gains a note on groups of one sample.

    Returns
    -------
    dict of str to str
        The group, empty if missing, by the sample's name.
    """
    heading, *others = sheet
    if not others:
        raise DataError(f"{source} needs two columns: the sample's name, then its group.")
    if column is None and len(others) > 1:
        raise DataError(
            f"{source} has several columns of groups ({listing(others)}). "
            "Choose one with --group-column, or give a --design."
        )
    groups = sheet[others[locate("column", column or others[0], others, source)]]
    notes.extend(lone_groups(groups))
    return dict(zip(sheet[heading], groups, strict=True))


def take_rows(sheet: Sheet, rows: Sequence[int]) -> Sheet:
    """Keep some of a sheet's rows, in the order given."""
    return {name: [cells[row] for row in rows] for name, cells in sheet.items()}


def lone_groups(groups: Sequence[str]) -> list[str]:
    """Note groups with one sample beside larger ones, as a misspelling makes."""
    sizes = Counter(map(fold, groups))
    lone = [repr(group) for group in groups if sizes[fold(group)] == 1]
    note = f"Only one sample is in {listing(lone)}. Check the spelling in the sheet."
    return [note] if 0 < len(lone) < len(groups) else []


def require_groups(groups: Sequence[str]) -> None:
    """Refuse groups that are the values of a measurement, such as age.

    These are numbers with over 5 values and under two samples to a value; or, since in a large
    study even ages repeat, with over 12 values of which some are rare.
    """
    values = [parse_number(str(group)) for group in groups]
    numbers = [value for value in values if value is not None and np.isfinite(value)]
    sizes = list(Counter(numbers).values())
    if len(sizes) <= FEW_GROUPS or len(numbers) <= values.count(None):
        return
    uneven = len(sizes) > MANY_GROUPS and min(sizes) <= max(1, np.median(sizes) / 3)
    if uneven or len(numbers) < 2 * len(sizes):
        raise DataError(
            f"The groups are {len(sizes)} different numbers among {len(groups)} samples, like a "
            'measurement. For a slope, name its column of the sheet in a design: design="~ age", '
            'or --design "~ age". If they are groups, write "~ C(age)".'
        )


def _with_names(table: Table, known: set[str]) -> Table:
    """Label the rows by sample. Row labels from R or pandas are names, unless they only count."""
    texts = {name: table.text(name).tolist() for name in table.columns}
    found = {name: len(known.intersection(map(fold, cells))) for name, cells in texts.items()}
    in_labels = len(known.intersection(map(fold, table.index.astype(TEXT).tolist())))
    most = max(found.values(), default=0)
    if not texts or (table.has_names and in_labels >= most):
        return table
    if table.has_labels and in_labels > most:
        return table
    first = next(iter(texts))
    if most:
        first = max(found, key=found.__getitem__)
    elif len(set(texts[first])) < len(table):
        distinct = (name for name, cells in texts.items() if len(set(cells)) == len(cells))
        first = next(filter(is_identifier, texts), None) or next(distinct, first)
    if fold(first) in known and not is_identifier(first) and not table.anonymous:
        raise DataError(
            f"{table.source} starts with the sample {first!r}. "
            "Add a header that names every column, such as sample,group."
        )
    return table.indexed_by(first)


def _cells(table: Table, name: str) -> list[str]:
    values = table.columns[name]
    if values.dtype.kind == "f":
        return ["" if np.isnan(value) else str(value).removesuffix(".0") for value in values]
    return [_with_point(cell.strip(), table.decimal) for cell in table.text(name).tolist()]


def _with_point(cell: str, decimal: str) -> str:
    """Respell a number, keeping the digits of a code such as 007."""
    if fold(cell) in NO_LABEL:
        return ""
    value = parse_number(cell, decimal)
    if value is None or not np.isfinite(value):
        return cell
    if re.fullmatch(rf"[-+0-9eE{decimal}]+", cell):
        return cell.replace(decimal, ".")
    return repr(value).removesuffix(".0")
