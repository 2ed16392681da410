"""A file as a DataFrame."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zoo.core.numerals import parse_numbers
from zoo.core.types import Array, FilePath
from zoo.io.delimited import read_table

if TYPE_CHECKING:
    import pandas as pd


def read(path: FilePath) -> pd.DataFrame:
    """Read a CSV, TSV or whitespace-separated file, gzipped or not.

    The encoding, the delimiter and the decimal mark are detected. A column becomes numeric if
    every cell is a number or missing, unless a leading zero shows that it holds identifiers.
    """
    table = read_table(path)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    columns = {name: _typed(cells, table.decimal) for name, cells in table.columns.items()}
    index = table.index if table.has_labels else np.arange(len(table))
    return replace(table, columns=columns, index=index).to_pandas()


def _typed(cells: Array, decimal: str) -> Array:
    values, words = parse_numbers(cells, decimal)
    padded = np.strings.startswith(cells, "0") & np.strings.isdigit(cells) & (cells != "0")
    if len(words) or padded.any() or (np.abs(values[np.strings.isdigit(cells)]) > 2**53).any():
        return np.where(cells == "", np.array(None), cells.astype(object))
    whole = np.isfinite(values).all() and (values == values.round()).all()
    typed_whole = (
        whole and (np.strings.find(cells, decimal) < 0).all() and abs(values).max() < 2**53
    )
    return values.astype(int) if typed_whole else values
