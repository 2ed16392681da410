"""Rows of totals under a table, which must not be taken for cases."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.tables.numerals import parse_number

if TYPE_CHECKING:
    from zoo.tables.table import Table

MOST_ROWS, MOST_CHECKED = 6, 20  # of summaries; of their columns

_TOTAL = re.compile(r"(grand |column |overall )?totals?( ?\(.*\))?|gesamt|totale|totaal|合计|合計")
_SUMMARY = re.compile(
    r"sums?|summe|somme|all|overall|n|count|cells|mean|average|avg|median|sd|std|st\.? ?dev"
    r"|min(imum)?|max(imum)?"
)


def without_totals(table: Table) -> Table:
    """Drop a table's last rows, if their numbers are totals or means of the rows above."""
    n = len(table)
    while n > max(1, len(table) - MOST_ROWS) and _is_named_as_summary(_label(table, n - 1)):
        n -= 1
    # A gene may be called MAX and a class ALL, so the numbers decide.
    for first in range(n, len(table)):
        if all(_summarises(table, row, first) for row in range(first, len(table))):
            names = ", ".join(repr(_label(table, row)) for row in range(first, len(table)))
            return _cut(table, first, names)
    for row in range(n, len(table)):
        if _TOTAL.fullmatch(_bare(label := _label(table, row))) and not _is_a_class(table, row):
            raise DataError(
                f"The row {label!r} of {table.source} is not the sum of those above it. Remove it, "
                "or rename it if it is a case."
            )
    if len(table) > 2 and not _label(table, -1) and _is_bare_sum(table):
        return _cut(table, len(table) - 1, "its last row")
    return table


def _cut(table: Table, n: int, names: str) -> Table:
    note = f"Ignored the totals at the foot of {table.source}: {names}."
    return replace(table.take(slice(n)), notes=(*table.notes, note))


def _texts(table: Table) -> list[Array]:
    """List the row labels and the columns of text, where a summary's name would be."""
    return [v for v in [table.index, *table.columns.values()] if v.dtype.kind == "T"]


def _label(table: Table, row: int) -> str:
    """Find the first word in a row."""
    words = (v[row] for v in _texts(table) if parse_number(v[row], table.decimal) is None)
    return next(words, "")


def _bare(label: str) -> str:
    return fold(label).rstrip(": ")


def _is_named_as_summary(label: str) -> bool:
    return bool(_TOTAL.fullmatch(_bare(label)) or _SUMMARY.fullmatch(_bare(label)))


def _is_a_class(table: Table, row: int) -> bool:
    """As `total` is beside `partial`: other rows have the label too."""
    label = _label(table, row)
    return any(v[row] == label and (v[:row] == label).any() for v in _texts(table))


def _numbers(table: Table, row: int, n: int) -> list[tuple[float, Array]]:
    """Pair some of a row's numbers with those in the first `n` rows of their columns."""
    found = []
    for name, cells in table.columns.items():
        value = parse_number(str(cells[row]), table.decimal)
        if value is not None and np.isfinite(value):
            above = table.parsed(name)[0][:n]
            if np.isfinite(above).any():
                found.append((value, above[np.isfinite(above)]))
        if len(found) == MOST_CHECKED:
            break
    return found


def _agrees(value: float, expected: float, slack: float = 0) -> bool:
    """Equal to as many decimals as the value has."""
    decimals = len(np.format_float_positional(value, trim="-").partition(".")[2])
    return abs(value - expected) <= 0.5 * 10.0**-decimals + 1e-6 * abs(expected) + slack


def _summarises(table: Table, row: int, n: int) -> bool:
    label = _bare(_label(table, row))
    if _is_a_class(table, row):
        return False

    def statistics(above: Array) -> list[float]:
        if label.startswith(("min", "max", "med")):
            return [{"min": np.min, "max": np.max, "med": np.median}[label[:3]](above)]  # type: ignore[operator]
        if label.startswith(("sd", "st")):
            return [above.std(), above.std(ddof=min(1, len(above) - 1))]
        return [above.sum(), above.mean(), len(above)]

    def fits(value: float, above: Array) -> bool:
        # A spreadsheet adds the values before they are rounded for saving.
        slack = 1e-3 * np.abs(above).mean() * np.sqrt(len(above)) if (above % 1).any() else 0
        return _agrees(value, above.sum(), slack) or any(
            _agrees(value, s) for s in statistics(above)
        )

    agreed = [fits(*pair) for pair in _numbers(table, row, n)]
    needed = len(agreed) / 2 if _TOTAL.fullmatch(label) else len(agreed) - 1
    return sum(agreed) > max(needed, 0)


def _is_bare_sum(table: Table) -> bool:
    """Whether a last row without a name is the sum of the others in every column."""
    last, head = table.take(slice(-1, None)), table.take(slice(min(100, len(table) - 1)))
    names = list(table.columns)[:MOST_CHECKED]
    values = {name: abs(last.parsed(name)[0][0]) for name in names}
    unnamed = np.isnan(list(values.values())).any() or str(table.index[-1]) == ""
    outsize = [
        value > np.nan_to_num(np.abs(head.parsed(name)[0])).max()
        for name, value in values.items()
        if value > 0
    ]
    if sum(outsize) < max(2, len(outsize) / 2) or not (unnamed or len(table) > 5):
        return False
    pairs = _numbers(table, -1, len(table) - 1)
    return all(_agrees(value, above.sum()) for value, above in pairs)
