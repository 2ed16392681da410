"""The largest table that is read. A family may set lower limits of its own."""

from zoo.common.errors import DataError

LIMITS = {
    "bytes": 10**9,  # once unpacked
    "rows": 20_000_000,
    "columns": 200_000,
    "cells": 200_000_000,
    "characters in a line": 10_000_000,
    "cells in a sheet": 20_000_000,
}


def require_within(what: str, size: int, source: str, advice: str = "Split it.") -> None:
    """Refuse a size above the limit that `what` names in `LIMITS`."""
    if size > LIMITS[what]:
        raise DataError(f"{source} is too large: the limit is {LIMITS[what]:,} {what}. {advice}")


def require_shape(rows: int, columns: int, source: str) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for what, size in [("rows", rows), ("columns", columns), ("cells", rows * columns)]:
        require_within(what, size, source)
