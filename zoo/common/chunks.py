"""Long arrays in parts, to bound the memory that a step takes or to share it among threads."""

import numpy as np

from zoo.common.types import Array


def slices(n: int, most: int, width: int = 1) -> list[slice]:
    """Cut `n` rows of `width` values into runs of at most `most` values, or of a single row."""
    step = max(most // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, n, step)]


def chunks(rows: Array, most: int, width: int = 1) -> list[Array]:
    """Split rows into even parts, within the bound of `slices`. No rows make one empty part."""
    return np.array_split(rows, len(slices(len(rows), most, width)) or 1)


def thin_indices(n: int, most: int) -> Array:
    """Return at most `most` positions, evenly spread among `n`."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)
