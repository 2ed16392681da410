"""AnnData's files: the matrix `X`, with `obs` and `var`."""

from io import BytesIO
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.tables.containers import Contents, annotated, as_column
from zoo.tables.limits import require_shape, require_within
from zoo.tables.table import Table, table_from

_SPARSE = {"csr_matrix": sparse.csr_array, "csc_matrix": sparse.csc_array}


def read_h5ad(raw: bytes, source: str) -> Table:
    """Read an .h5ad file, to the table that its AnnData would give."""
    try:
        with h5py.File(BytesIO(raw)) as file:
            contents = _contents(file, source)
    except DataError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise DataError(f"{source} is a damaged HDF5 file. Copy or export it again.") from error
    return table_from(contents, source)


def _contents(file: h5py.File, source: str) -> Contents:
    if "obs" not in file or "var" not in file:
        raise DataError(
            f"{source} is a saved result or another HDF5 file, and not an AnnData. Give a table "
            "in a file, such as CSV or .h5ad; `zoo.load` opens a saved result."
        )
    if not isinstance(file["obs"], h5py.Group):
        raise DataError(f"{source} is from before anndata 0.7. Save it with a later version.")
    if "X" not in file or file["X"].attrs.get("encoding-type") == "null":
        raise DataError(f"{source} has no X. Put the layer that is to be modelled there.")
    matrix = _matrix(file["X"], source)
    return annotated(matrix, _frame(file["obs"], source), _frame(file["var"], source))


def _matrix(stored: Any, source: str) -> Array:
    dense = isinstance(stored, h5py.Dataset)
    rows, columns = map(int, stored.shape if dense else stored.attrs["shape"])
    require_shape(rows, columns, source)
    if dense:
        return stored[()]
    parts = tuple(_array(stored[name], source) for name in ("data", "indices", "indptr"))
    matrix = _SPARSE[stored.attrs["encoding-type"]](parts, shape=(rows, columns))
    matrix.check_format()  # SciPy trusts the indices
    return matrix.toarray()


def _frame(group: h5py.Group, source: str) -> Contents:
    index = group.attrs["_index"]
    columns = [(str(name), _column(group[name], source)) for name in group.attrs["column-order"]]
    return Contents(columns, _column(group[index], source), None if index == "_index" else index)


def _column(stored: Any, source: str) -> Array:
    """Decode a plain, categorical or nullable column."""
    if isinstance(stored, h5py.Dataset):
        if "categories" not in stored.attrs:
            return as_column(_array(stored, source))
        codes, levels = stored, stored.file[stored.attrs["categories"]]  # anndata 0.7
    elif "codes" in stored:
        codes, levels = stored["codes"], stored["categories"]
    else:
        return _with_gaps(_column(stored["values"], source), _array(stored["mask"], source))
    codes, levels = _array(codes, source), _column(levels, source)
    return _with_gaps(levels[codes] if len(levels) else np.zeros(len(codes)), codes < 0)


def _with_gaps(values: Array, missing: Array) -> Array:
    if not missing.any():
        return values
    if values.dtype.kind in "iuf":
        return np.where(missing, np.nan, values)
    return as_column(np.where(missing, "", values.astype(object)))


def _array(stored: h5py.Dataset, source: str) -> Array:
    require_within("cells", stored.size, source)
    return (stored.asstr() if h5py.check_string_dtype(stored.dtype) else stored)[()]
