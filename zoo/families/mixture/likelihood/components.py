"""The likelihood's arguments: the components' parameters and the events, on the working scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from zoo.common.types import Array


@dataclass(frozen=True, eq=False)
class Components:
    """The parameters of k components in p channels, which may have leading batch axes."""

    weights: Array  # (k,)
    location: Array  # (k, p), after the transformation
    cholesky: Array  # (k, p, p), the lower factor of the scale matrix
    lam: Array  # (k,), 1 where there is no transformation
    nu: Array  # (k,), infinite for normal components

    def apply(self, change: Callable[[Array], Array]) -> Components:
        """Apply a function to each parameter's array."""
        return Components(*(change(field) for field in vars(self).values()))

    def __getitem__(self, index: Any) -> Components:
        return self.apply(lambda field: field[index])

    @property
    def scale(self) -> Array:
        """The scale matrices: (k, p, p)."""
        return self.cholesky @ self.cholesky.mT


@dataclass(frozen=True, eq=False)
class Events:
    """Events as the kernel takes them."""

    values: Array  # (p, n)
    logs: Array  # (p, n) log |values|; no rows if there is no transformation
    log_product: Array  # (n,) the sum of `logs` over the channels

    @classmethod
    def of(cls, rows: Array, transformed: bool) -> Self:
        """Arrange `rows` (n, p) by channel, with their logs if they are to be transformed."""
        values = np.array(rows.T, dtype=float, order="C")
        logs = np.abs(values if transformed else values[:0])
        np.log(logs, out=logs)
        return cls(values, logs, logs.sum(axis=0))

    def __len__(self) -> int:
        return self.values.shape[1]

    @property
    def transformed(self) -> bool:
        """Whether the Box-Cox transformation applies."""
        return len(self.logs) > 0

    def take(self, rows: Array | slice) -> Events:
        """Copy some of the events."""
        return Events(*(np.ascontiguousarray(field[..., rows]) for field in vars(self).values()))
