"""Tables out."""

import csv

import numpy as np

from zoo.core.files import replacing
from zoo.core.numerals import parse_number
from zoo.core.table import Table
from zoo.core.types import Array, FilePath

ROWS_AT_ONCE = 50_000


def write_table(table: Table, path: FilePath) -> None:
    """Write UTF-8 CSV, the row labels first. A missing value is an empty cell."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, [table.index_name or "row", *table.columns]))
        for start in range(0, len(table), ROWS_AT_ONCE):
            part = table.take(slice(start, start + ROWS_AT_ONCE))
            writer.writerows(zip(*map(_cells, [part.index, *part.columns.values()]), strict=True))


def _cells(values: Array) -> list[object]:
    if values.dtype.kind == "T":
        return [_inert(text or "") for text in values.tolist()]
    if values.dtype.kind == "f":
        values = np.ma.masked_where(np.isnan(values), values)
    return values.tolist()


def _inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and parse_number(text) is None
    return f"'{text}" if risky else text
