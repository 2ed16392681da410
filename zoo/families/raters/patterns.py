"""Distinct values and distinct patterns of ratings, found by hashing in linear time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from zoo.common.types import Array
from zoo.numerics.compiling import kernel


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct rows of a sparse table of counts, which has a row for each item."""

    counts: csr_array  # (patterns, columns)
    weights: Array  # the number of items with each pattern
    of_item: Array

    @classmethod
    def tally(cls, item: Array, column: Array, shape: tuple[int, int]) -> Self:
        """Count each pair of `item` and `column`, and merge the items whose rows are equal.

        Hashing is 30 times as fast as `np.unique(axis=0)` on 200,000 items with five raters, and
        needs no dense table.
        """
        counts = csr_array((np.ones(len(item)), (item, column)), shape=shape)
        keys = counts.indices + shape[1] * counts.data.astype(np.int64)
        first, of_item = _distinct_runs(counts.indptr.astype(np.int64), keys)
        return cls(counts[first], np.bincount(of_item).astype(float), of_item)

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """The CSR arrays and the weights, for kernels, in types that do not depend on the size."""
        starts, columns = self.counts.indptr, self.counts.indices
        return starts.astype(np.uint64), columns.astype(np.uint64), self.counts.data, self.weights


def distinct(values: Array) -> tuple[Array, Array]:
    """List the distinct values in order of appearance, and each value's position among them.

    On a million integers below 200,000, it is 9 times as fast as `pandas.factorize`, and 28 times
    as fast as `np.unique`.
    """
    if values.dtype.kind == "T":
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(value, len(seen)) for value in values.tolist()])
        return np.array(list(seen), dtype=values.dtype), codes
    if values.dtype.kind == "i" and len(values):
        least, most = int(values.min()), int(values.max())
        if most - least < 2 * len(values):
            first, codes = _distinct_in_range(values.astype(np.int64, copy=False), least, most)
            return values[first], codes
    keys = (values.astype(float) + 0.0).view(np.int64) if values.dtype.kind == "f" else values
    first, codes = _distinct_runs(np.arange(len(values) + 1), keys.astype(np.int64))
    return values[first], codes


@kernel
def _distinct_in_range(values: Array, least: int, most: int) -> tuple[Array, Array]:
    """Factorise integers that lie close together without hashing: each has a slot of its own."""
    slots, found = np.zeros(most - least + 1, np.int64), 0
    first, codes = np.empty(len(slots), np.int64), np.empty(len(values), np.int64)
    for i, value in enumerate(values):
        if not slots[value - least]:
            first[found], slots[value - least] = i, found + 1
            found += 1
        codes[i] = slots[value - least] - 1
    return first[:found], codes


@kernel
def _digests(starts: Array, keys: Array) -> Array:
    digests = np.empty(len(starts) - 1, np.int64)
    for i in range(len(digests)):
        digest = 0
        for at in range(starts[i], starts[i + 1]):
            digest = (digest ^ keys[at] ^ (keys[at] >> 32)) * 0x5851F42D4C957F2D
            digest ^= digest >> 29
        digests[i] = digest
    return digests


@kernel
def _distinct_runs(starts: Array, keys: Array) -> tuple[Array, Array]:
    """Find the first of each distinct run of keys, and which of those each run equals."""
    n, size, found = len(starts) - 1, 2, 0
    while size < 2 * n:
        size *= 2
    slots, first, codes = np.zeros(size, np.int32), np.empty(n, np.int64), np.empty(n, np.int64)
    digests = _digests(starts, keys)
    for i in range(n):
        length, slot = starts[i + 1] - starts[i], digests[i] & (size - 1)
        while slots[slot]:
            other, at = first[slots[slot] - 1], 0
            same = digests[other] == digests[i] and starts[other + 1] - starts[other] == length
            while same and at < length:
                same, at = keys[starts[i] + at] == keys[starts[other] + at], at + 1
            if same:
                break
            slot = (slot + 1) & (size - 1)
        if not slots[slot]:
            first[found], slots[slot] = i, found + 1
            found += 1
        codes[i] = slots[slot] - 1
    return first[:found], codes
