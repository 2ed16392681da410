"""The columns of other libraries' containers, known by their attributes and never imported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.tables.limits import require_shape

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Contents:
    """A container's named columns, and what else `Table` keeps of it."""

    columns: list[tuple[str, Array]]
    index: Any = None  # a pandas Index
    anonymous: bool = False
    annotations: tuple[str, ...] | None = None


def contents_of(data: Any) -> Contents:
    """Extract the columns of a data frame, an AnnData, a mapping or a matrix."""
    if hasattr(data, "obs") and hasattr(data, "var_names"):
        return _annotated(data)
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # a Polars LazyFrame
        data = data.collect()
    if hasattr(data, "to_frame"):
        data = data.to_frame()
    if hasattr(data, "iloc"):
        return Contents([(str(key), as_column(values)) for key, values in data.items()], data.index)
    if (names := _names(data)) is not None:
        return Contents([(str(name), as_column(data[name])) for name in names])
    columns = [(str(j), as_column(values)) for j, values in enumerate(_matrix(data).T, 1)]
    return Contents(columns, anonymous=True)


def as_column(values: Any) -> Array:
    """Keep numbers as they are, and make anything else text, empty where missing."""
    array = np.asanyarray(values)
    if isinstance(array, np.ma.MaskedArray):
        numeric = array.dtype.kind in "biuf"
        return np.ma.filled(array.astype(float), np.nan) if numeric else as_column(array.tolist())
    return as_plain(array)


def as_plain(values: Any) -> Array:
    """Convert as `as_column` does, but keep a mask."""
    array = np.asanyarray(values)
    if array.dtype.kind in "biufT":
        return array
    if array.dtype.kind != "O":
        return array.astype(str).astype(TEXT)
    if set(map(type, array)) == {str}:
        return array.astype(TEXT)
    cells = [str(cell) if isinstance(cell, str) or _present(cell) else "" for cell in array]
    return np.array(cells, dtype=TEXT)


def _names(data: Any) -> list[Any] | None:
    """Of a mapping, an Arrow table, a Polars frame or a structured array."""
    if isinstance(data, Mapping):
        return list(data)
    names = getattr(getattr(data, "dtype", None), "names", None)
    names = getattr(data, "column_names", getattr(data, "columns", names))
    return None if names is None else list(names)


def _annotated(data: Any) -> Contents:
    """Extract an AnnData's variables of `X`, then its columns of `obs`."""
    if data.X is None:
        raise DataError("The AnnData has no X. Put the layer that is to be modelled there.")
    require_shape(data.shape[0], data.shape[1], "The AnnData")
    variables = zip(map(str, data.var_names), map(as_column, _matrix(data.X[:]).T), strict=True)
    annotations = contents_of(data.obs).columns
    names = tuple(name for name, _ in annotations)
    return Contents([*variables, *annotations], data.obs.index, annotations=names)


def _matrix(data: Any) -> Array:
    if hasattr(data, "toarray") and hasattr(data, "nnz"):
        require_shape(data.shape[0], data.shape[-1], "The sparse matrix")
        data = data.toarray()
    try:
        matrix = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise DataError("The rows of the data must be of equal length.") from error
    if matrix.ndim not in (1, 2):
        raise DataError(f"The data must be rows by columns, not of shape {matrix.shape}.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _present(cell: object) -> bool:
    return str(cell) not in ("None", "nan", "<NA>", "NaT")
