"""A file as a DataFrame."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from zoo.core.numerals import parse_numbers
from zoo.core.types import Array, FilePath
from zoo.io.cytometry import Reading, read_events

if TYPE_CHECKING:
    import pandas as pd


def read(
    path: FilePath,
    *,
    values: str = "scaled",
    dataset: int | None = None,
    compensate: bool | FilePath = False,
    transform: str | Mapping[str, str] | None = None,
    time: bool = False,
) -> pd.DataFrame:
    """Read an FCS file, or a CSV, TSV or whitespace-separated file, gzipped or not.

    The encoding, the delimiter and the decimal mark are detected. A column becomes numeric if
    every cell is a number or missing, unless a leading zero shows that it holds identifiers.

    values: an FCS file's "scaled" values, or its "channel" values as stored.
    dataset: which of an FCS file's data sets, from 1; None is the first.
    compensate: True for an FCS file's own spillover matrix, or a CSV file of one.
    transform: such as "arcsinh:150" or "logicle", for every fluorescence channel or by channel.
    time: whether to keep an FCS file's time channel.
    """
    reading = Reading(
        values=values, dataset=dataset, compensate=compensate, transform=transform, time=time
    )
    table = read_events(path, reading)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    columns = {name: _typed(cells, table.decimal) for name, cells in table.columns.items()}
    index = table.index if table.has_labels else np.arange(len(table))
    return replace(table, columns=columns, index=index).to_pandas()


def _typed(cells: Array, decimal: str) -> Array:
    if cells.dtype.kind == "f":
        return cells
    values, words = parse_numbers(cells, decimal)
    padded = np.strings.startswith(cells, "0") & np.strings.isdigit(cells) & (cells != "0")
    if len(words) or padded.any() or (np.abs(values[np.strings.isdigit(cells)]) > 2**53).any():
        return np.where(cells == "", np.array(None), cells.astype(object))
    whole = np.isfinite(values).all() and (values == values.round()).all()
    typed_whole = (
        whole and (np.strings.find(cells, decimal) < 0).all() and abs(values).max() < 2**53
    )
    return values.astype(int) if typed_whole else values
