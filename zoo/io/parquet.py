"""Parquet files, whose columns come with their types."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.tables.containers import as_column
from zoo.tables.limits import require_shape, require_within
from zoo.tables.table import Table, require_distinct


def read_parquet(raw: bytes, source: str) -> Table:
    """Read a Parquet file. Rows are numbered from 1, unless pandas saved labels for them."""
    try:
        stored = _unpacked(raw, source)
        saved_index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
        cells = [_column(column) for column in stored.columns]
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{source} is a damaged Parquet file. Copy or export it again.") from error
    if not stored.num_rows or not cells:
        raise DataError(f"{source} has no rows of data.")
    names = [" ".join(name.split()) for name in stored.column_names]
    require_distinct(names, "column", source)
    table = Table(
        dict(zip(names, cells, strict=True)), np.arange(1, stored.num_rows + 1), source=source
    )
    for name in names:
        if name in saved_index:
            return table.indexed_by(name, "row" if name.startswith("__index_level") else name)
    return table


def _unpacked(raw: bytes, source: str) -> pa.Table:
    """Text stays in dictionaries until its full size is known."""
    layout = pq.read_metadata(pa.BufferReader(raw))
    require_shape(layout.num_rows, layout.num_columns, source)
    groups = map(layout.row_group, range(layout.num_row_groups))
    require_within("bytes", sum(group.total_byte_size for group in groups), source)
    schema = layout.schema.to_arrow_schema()
    for field in schema:
        if pa.types.is_nested(field.type):
            raise DataError(
                f"{source}, column {field.name!r}: a cell holds several values. Give each its own "
                "column, or leave this one out."
            )
    stored = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=schema.names).read()
    coded = [c for column in stored.columns for c in column.chunks if hasattr(c, "dictionary")]
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in coded)
    require_within("bytes", sum(pc.sum(each).as_py() or 0 for each in lengths), source)
    return stored


def _column(column: pa.ChunkedArray) -> Array:
    if pa.types.is_dictionary(column.type):
        return np.strings.strip(as_column(column.cast(pa.large_string()).to_numpy()))
    return as_column(np.array(column.to_numpy()))  # a copy, since transforms write in place
