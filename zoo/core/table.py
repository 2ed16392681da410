"""A table of NumPy columns: the form in which data reach a family and results leave it.

Importing pandas takes longer than most fits, so it is needed only to hand a table to the user.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np

from zoo.core.errors import DataError, fold, locate
from zoo.core.numerals import parse_numbers
from zoo.core.types import Array
from zoo.core.words import counted, listing

if TYPE_CHECKING:
    import pandas as pd

TEXT = np.dtypes.StringDType()
_IDENTIFIER = re.compile(r"(sample|patient|subject|case|item|row|name|id)([ _.]?(id|no|name))?")


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, and a label for each row.

    A column read from a file stays text until a family asks for its numbers, so that an
    identifier such as `007` survives. In a result, a masked entry is a missing value.
    """

    columns: dict[str, Array]
    index: Array
    index_name: str | None = None
    source: str = "the data"
    lines: Array | None = None  # each row's line in its file
    decimal: str = "."
    notes: tuple[str, ...] = ()  # what the reader skipped or assumed
    anonymous: bool = False  # the columns came without names, and are called 1, 2, ...
    aliases: Mapping[str, str] = field(default_factory=dict)  # another name -> a column's own
    left_out: Mapping[str, str] = field(default_factory=dict)  # a column not read -> the reason

    def __len__(self) -> int:
        return len(self.index)

    def find(self, name: object) -> str:
        """A column's name as the table spells it, from that name or an alias."""
        if str(name) in self.columns:
            return str(name)
        for absent, reason in self.left_out.items():
            if fold(absent) == fold(str(name)):
                raise DataError(f"There is no column {name!r} in {self.source}: {reason}.")
        known = {own: own for own in self.columns}
        folded = {fold(own) for own in self.columns}
        for alias, own in self.aliases.items():
            if own in self.columns and fold(alias) not in folded:
                known[alias] = own
        return list(known.values())[locate("column", name, known, self.source)]

    def find_all(self, names: Sequence[object]) -> list[str]:
        found = [self.find(name) for name in names]
        require_distinct(found, "column", "the columns asked for")
        return found

    def place(self, row: SupportsIndex, column: str) -> str:
        """Where a cell is, for an error message."""
        row = int(row)
        label = f"row {self.index[row]}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {label}, column {column!r}"

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is meant to be numeric: it has more numbers than words."""
        values, words = self._parse(name)
        return bool((~np.isnan(values)).sum() > len(words))

    def numbers(self, name: str) -> Array:
        """A column as finite floats, NaN where a value is missing."""
        values, words = self._parse(name)
        bad = words if len(words) else np.flatnonzero(np.isinf(values))
        if len(bad):
            raise DataError(
                f"{self.place(bad[0], name)}: {str(self.columns[name][bad[0]])!r} is not a finite "
                "number. Correct it, or empty the cell if the value is missing."
            )
        return values

    def text(self, name: str) -> Array:
        """A column as labels, empty where a value is missing."""
        values = self.columns[name]
        if values.dtype.kind == "f":
            return np.array(["" if np.isnan(v) else f"{v:.15g}" for v in values], dtype=TEXT)
        return values.astype(TEXT)

    @property
    def has_labels(self) -> bool:
        """Whether the index names the rows, rather than only numbering them."""
        return self.index_name is not None or self.index.dtype.kind == "T"

    def indexed_by(self, name: str, heading: str | None = None) -> Table:
        """The table with one column taken as the row labels."""
        values = self.columns[name]
        index = values if values.dtype.kind in "iu" else self.text(name)
        rest = {key: column for key, column in self.columns.items() if key != name}
        return replace(self, columns=rest, index=index, index_name=heading or name)

    def with_labels(self, keep: Sequence[str] = ()) -> Table:
        """Take the first column as the row labels if it identifies them, unless it is kept."""
        first = next(iter(self.columns), None)
        if first is None or self.anonymous or self.has_labels or fold(first) in map(fold, keep):
            return self
        if _IDENTIFIER.fullmatch(fold(first)):
            return self.indexed_by(first)
        distinct = not self.holds_numbers(first) and len(np.unique(self.columns[first])) == len(
            self
        )
        return self.indexed_by(first) if distinct else self

    def numeric_columns(self, notes: list[str], besides: Sequence[str] = ()) -> list[str]:
        """The columns of numbers. A note names the others."""
        names = [name for name in self.columns if name not in besides and self.holds_numbers(name)]
        if not names:
            raise DataError(f"There is no numeric column to model in {self.source}.")
        if others := [name for name in self.columns if name not in (*names, *besides)]:
            notes.append(f"Ignored the columns that do not hold numbers: {listing(others)}.")
        return names

    def named_like(self, names: Sequence[str]) -> Table:
        """Give a bare array the names of the columns that were fitted."""
        if not self.anonymous:
            return self
        if len(names) != len(self.columns):
            raise DataError(
                f"The array has {counted(len(self.columns), 'column')}, and the fit has "
                f"{len(names)}: {listing(names)}. Give them all, or a DataFrame with names."
            )
        return replace(self, columns=dict(zip(names, self.columns.values(), strict=True)))

    def take(self, rows: Array | slice) -> Table:
        columns = {name: values[rows] for name, values in self.columns.items()}
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, columns=columns, index=self.index[rows], lines=lines)

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        def convert(values: Array) -> Any:
            plain = np.ma.getdata(values)
            plain = plain.astype(object) if plain.dtype.kind == "T" else plain
            if not np.ma.isMaskedArray(values):
                return plain
            nullable = pd.array(plain)
            nullable[np.ma.getmaskarray(values)] = pd.NA
            return nullable

        return pd.DataFrame(
            {name: convert(values) for name, values in self.columns.items()},
            index=pd.Index(convert(self.index), name=self.index_name),
        )

    def _parse(self, name: str) -> tuple[Array, Array]:
        values = self.columns[name]
        if values.dtype.kind == "T":
            return parse_numbers(values, self.decimal)
        return values.astype(float, copy=False), np.array([], dtype=int)


def labelled(index_name: str, index: Any, columns: Mapping[str, Any]) -> Table:
    """A table of results."""
    arrays = {name: _array(values) for name, values in columns.items()}
    return Table(arrays, _array(index), index_name)


def as_table(data: Any) -> Table:
    """A DataFrame, a Series, a mapping of columns or an array, as a table."""
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        raise DataError(f"Give the data, not a file's name: zoo.read({os.fspath(data)!r}).")
    if hasattr(data, "to_frame"):
        data = data.to_frame()
    named = isinstance(data, Mapping) or hasattr(data, "columns")
    if named:
        keys = list(data if isinstance(data, Mapping) else data.columns)
        require_distinct([str(key) for key in keys], "column", "the data")
        columns = {str(key): _array(data[key]) for key in keys}
    else:
        columns = {str(j + 1): _array(values) for j, values in enumerate(_matrix(data).T)}

    shapes = {values.shape for values in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise DataError("The columns of the data must be one-dimensional and of equal length.")
    if not shapes or shapes == {(0,)}:
        raise DataError("The data are empty.")
    if hasattr(data, "iloc"):
        name = data.index.name
        return Table(columns, _array(data.index), None if name is None else str(name))
    return Table(columns, np.arange(shapes.pop()[0]), anonymous=not named)


def require_distinct(labels: Sequence[object], what: str, where: str) -> None:
    repeated = [label for label, times in Counter(labels).items() if times > 1]
    if repeated:
        raise DataError(
            f"The {what} {repeated[0]!r} appears more than once in {where}. Give each {what} "
            "a name of its own."
        )


def _matrix(data: Any) -> Array:
    try:
        matrix = np.asarray(data)
    except ValueError as error:
        raise DataError("The rows of the data must be of equal length.") from error
    if matrix.ndim not in (1, 2):
        raise DataError(f"The data must be rows by columns, not of shape {matrix.shape}.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _array(values: Any) -> Array:
    """Numbers as they are; anything else as text, empty where missing."""
    array = np.asanyarray(values)
    if array.dtype.kind in "biufT":
        return array
    if array.dtype.kind != "O":
        return array.astype(str).astype(TEXT)
    if set(map(type, array)) == {str}:
        return array.astype(TEXT)
    cells = [str(cell) if isinstance(cell, str) or _present(cell) else "" for cell in array]
    return np.array(cells, dtype=TEXT)


def _present(cell: object) -> bool:
    return str(cell) not in ("None", "nan", "<NA>", "NaT")
