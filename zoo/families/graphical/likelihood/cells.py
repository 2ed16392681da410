"""The cells' sufficient statistics, and two remedies for cells with too few cases."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from zoo.common.errors import DataError
from zoo.common.types import Array

MAX_ENTRIES = 30_000_000  # of any one array


@dataclass(frozen=True, eq=False)
class Cells:
    """The sufficient statistics of a contingency table with continuous measurements.

    `sums` (q + 1, q + 1, cell) is of the products of (1, y): counts, totals and squares.
    """

    shape: tuple[int, ...]
    sums: Array

    @classmethod
    def of(cls, shape: tuple[int, ...], cell: Array, y: Array) -> Cells:
        """Accumulate cases from their cells (n,) and continuous values (n, q)."""
        z, size = np.vstack([np.ones(len(y)), y.T]), math.prod(shape)
        if size * len(z) ** 2 > MAX_ENTRIES:
            raise DataError(
                f"{size:,} cells would not fit in memory: with {y.shape[1]} continuous variables "
                f"the limit is {MAX_ENTRIES // len(z) ** 2:,}. Use fewer variables."
            )
        sums = np.empty((len(z), len(z), size))
        for a, b in zip(*np.triu_indices(len(z)), strict=True):
            sums[a, b] = sums[b, a] = np.bincount(cell, z[a] * z[b], size)
        return cls(shape, sums)

    @property
    def counts(self) -> Array:
        """The cases in each cell."""
        return self.sums[0, 0]

    @cached_property
    def n(self) -> float:
        """The cases in all."""
        return float(self.counts.sum())

    def with_prior(self, size: float) -> Cells:
        """Add the conjugate prior: `size` more cases, spread evenly, with standard values."""
        standard = np.eye(len(self.sums))[..., None]
        return Cells(self.shape, self.sums + standard * size / len(self.counts))

    def smoothed(self, bandwidth: float) -> Cells:
        """Smooth the counts by Aitchison and Aitken's kernel (Saldanha 1998, appendix E).

        A cell keeps its means and covariances; an empty one takes those of all the cases.
        """
        overall = self.sums.sum(axis=-1, keepdims=True) / self.n
        each = np.where(self.counts > 0, self.sums / np.maximum(self.counts, 1), overall)
        return Cells(self.shape, each * self._kernel_counts(bandwidth)[0])

    def best_bandwidth(self) -> float:
        """Choose the bandwidth by leave-one-out likelihood (eq. E.5)."""
        seen = self.counts > 0

        def loss(bandwidth: float) -> float:
            counts, own = self._kernel_counts(bandwidth)
            return float(-self.counts[seen] @ np.log(np.maximum(counts[seen] - own, 1e-300)))

        # At 1 there would be no smoothing, and an empty cell would stay empty.
        bounds = (0.5, 1 - 0.1 / max(self.n, 1))
        return float(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7}).x)

    def _kernel_counts(self, bandwidth: float) -> tuple[Array, float]:
        """Compute the smoothed counts (cell,), and the weight of a case in its own cell.

        At a bandwidth of 1/2 they are uniform.
        """
        table, own = self.counts.reshape(self.shape), 1.0
        shared = 2 * (1 - bandwidth)
        for axis, levels in enumerate(self.shape):
            table = (1 - shared) * table + shared * table.mean(axis=axis, keepdims=True)
            own *= 1 - shared + shared / levels
        return table.ravel(), own
