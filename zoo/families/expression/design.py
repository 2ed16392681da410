"""Conditions, and the patterns of equality among them (Kendziorski et al. 2003).

A pattern gives each condition the position of the first condition that it equals. A block is a set
of conditions that some pattern makes equal. Shapes: N samples, C conditions, P patterns, B blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zoo.common.errors import DataError, locate
from zoo.common.types import Array

MOST_ENUMERATED = 6  # conditions, which have 203 patterns


@dataclass(frozen=True, eq=False)
class Design:
    """The samples' conditions, and the patterns that a gene may follow."""

    conditions: Sequence[str]
    condition: Array  # (N,) each sample's
    patterns: Array  # (P, C); the first is no change

    def contrast(self, names: Sequence[str] | None) -> list[int]:
        """Locate a fold change's two conditions: by default, the second over the first."""
        return [
            locate("condition", name, self.conditions, "the groups")
            for name in names or self.conditions[1::-1]
        ]

    @property
    def indicators(self) -> Array:
        """(C, N), as 0 and 1: the samples in each condition."""
        return np.eye(len(self.conditions))[self.condition].T

    @cached_property
    def block_of(self) -> Array:
        """(P, C): each condition's block."""
        return self._blocks[1].reshape(self.patterns.shape)

    @cached_property
    def samples_in(self) -> Array:
        """(B, N), as 0 and 1: the samples in each block."""
        return self._blocks[0][:, self.condition].astype(float)

    @cached_property
    def blocks_in(self) -> Array:
        """(P, B), as 0 and 1: the blocks in each pattern."""
        return (self.block_of[:, :, None] == np.arange(len(self.samples_in))).any(axis=1) * 1.0

    @property
    def names(self) -> list[str]:
        """The patterns' names, such as `a=b|c`."""
        return [
            "|".join(
                "=".join(np.compress(row == first, self.conditions)) for first in np.unique(row)
            )
            for row in self.patterns
        ]

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        equal = self.patterns[:, :, None] == self.patterns[:, None, :]
        return np.unique(equal.reshape(-1, len(self.conditions)), axis=0, return_inverse=True)


def patterns_of(given: Sequence[Any] | None, conditions: Sequence[str], notes: list[str]) -> Array:
    """List the patterns (P, C): no change, and then the user's, or else all that there are."""
    size = len(conditions)
    if given is None and size > MOST_ENUMERATED:
        notes.append(
            f"{size} conditions have too many patterns to list, so genes are taken to be equal in "
            "all or to differ in all. Give `patterns` for others."
        )
        return np.array([[0] * size, range(size)])
    if given is None:
        rows: list[tuple[int, ...]] = [(0,)]
        for c in range(1, size):
            rows = [(*row, first) for row in rows for first in (*sorted(set(row)), c)]
        return np.array(rows)
    rows = list(dict.fromkeys([(0,) * size, *(_parse(one, conditions) for one in given)]))
    if len(rows) < 2:
        raise DataError("Give at least one pattern in which conditions differ, such as 'a=b|c'.")
    return np.array(rows)


def _parse(pattern: str, conditions: Sequence[str]) -> tuple[int, ...]:
    """Read `a=b|c`, or a mark for each condition in order, as `1,1,2`."""
    marks: list[object] = [mark.strip() for mark in pattern.split(",")]
    if "=" in pattern or "|" in pattern:
        blocks = enumerate(part.split("=") for part in pattern.split("|"))
        placed = sorted(
            (locate("condition", name, conditions, "the groups"), b)
            for b, names in blocks
            for name in names
        )
        marks = (
            [b for _, b in placed] if [c for c, _ in placed] == list(range(len(conditions))) else []
        )
    if len(marks) != len(conditions):
        raise DataError(
            f"The pattern {pattern!r} must place each of the {len(conditions)} conditions once, as "
            f"in {'='.join(conditions[:-1])}|{conditions[-1]}."
        )
    return tuple(map(marks.index, marks))
