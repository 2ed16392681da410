"""Tables out."""

import csv
from pathlib import Path

import numpy as np

from zoo.common.chunks import slices
from zoo.common.errors import DataError
from zoo.common.files import replacing
from zoo.common.types import Array, FilePath
from zoo.io.sources import is_standard_input
from zoo.tables.numerals import parse_number
from zoo.tables.table import Table

ROWS_AT_ONCE = 50_000
_NEVER_WRITTEN = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", ".pdf")


def require_plain_name(path: FilePath) -> None:
    """Refuse an output whose name promises what the file would not be."""
    if is_standard_input(path):
        raise DataError("An output needs a file's name, not -. For a pipe, use --json.")
    if (suffix := Path(path).suffix.lower()) in _NEVER_WRITTEN:
        raise DataError(
            f"Cannot write {path}: zoo writes no {suffix} files. A table is .csv or .tsv, a report "
            ".html, and a saved result .nc."
        )


def write_table(table: Table, path: FilePath) -> None:
    """Write UTF-8 CSV, or TSV if the name says so, with the row labels first."""
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(_inert, [table.index_name or "row", *table.columns]))
        for part in map(table.take, slices(len(table), ROWS_AT_ONCE)):
            writer.writerows(zip(*map(_cells, [part.index, *part.columns.values()]), strict=True))


def _cells(values: Array) -> list[object]:
    if values.dtype.kind in "TUO":
        return [_inert(cell) if isinstance(cell, str) else cell for cell in values.tolist()]
    if values.dtype.kind == "f":
        values = np.ma.masked_where(np.isnan(values), values)
    return values.tolist()


def _inert(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    risky = text.startswith(("=", "+", "-", "@", "\t", "\r")) and parse_number(text) is None
    return f"'{text}" if risky else text
