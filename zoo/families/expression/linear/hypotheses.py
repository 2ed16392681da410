"""What is asked of each gene, as linear hypotheses about its coefficients.

A test has rival hypotheses, of which the first is no change. With a formula, each contrast is a
test with one alternative. With groups alone there is one test, whose hypotheses are the patterns.
Shapes: N samples, p coefficients, T tests, H hypotheses, q differences in a test.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from zoo.common.types import Array
from zoo.families.expression.design import Design
from zoo.tables.design import LinearDesign


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """A design matrix, and the differences that each hypothesis holds at zero or sets free.

    Coefficients are those of `basis`. A difference is scaled like that of two groups' means.
    """

    basis: Array  # (N, p); orthonormal, wherever it is regressed on
    differences: Array  # (T, H, q, p): first those held at zero, then the free ones
    free: Array  # (H,): how many are free
    contrasts: Array  # (T, p): the fold change that each test reports
    units: Array  # (T,): such a difference for one unit of the contrast as the user has it
    tests: list[str]  # such as "b - a"
    names: list[str]  # of the hypotheses

    @classmethod
    def of_groups(cls, design: Design, contrast: list[int]) -> Self:
        """Test the patterns of equality, and report one condition over another."""
        size = design.indicators.sum(axis=1)
        to_means = np.diag(size**-0.5)
        differences = np.array([_differences(pattern) for pattern in design.patterns]) @ to_means
        free = np.array([len(set(pattern)) - 1 for pattern in design.patterns.tolist()])
        reported = to_means[contrast[0]] - to_means[contrast[1]]
        basis = design.indicators.T @ to_means
        test = " - ".join(design.conditions[c] for c in contrast)
        return cls(basis, differences[None], free, reported[None], np.ones(1), [test], design.names)

    @classmethod
    def of_formula(cls, design: LinearDesign) -> Self:
        """Test each contrast. A slope is scaled to be as precise as two equal groups would be."""
        basis, triangle = np.linalg.qr(design.matrix)
        contrasts = np.linalg.solve(triangle.T, design.contrasts.T).T
        units = np.ones(len(contrasts))
        if design.is_slope:
            units = np.sqrt(4 / len(basis)) / np.linalg.norm(contrasts, axis=1)
        contrasts = contrasts * units[:, None]
        differences = np.repeat(contrasts[:, None, None], 2, axis=1)
        names = design.contrast_names, ["no change", "change"]
        return cls(basis, differences, np.arange(2), contrasts, units, *names)

    @classmethod
    def of_none(cls, condition: Array) -> Self:
        """Ask nothing: the coefficients are the conditions' means, and all are free."""
        count = condition.max() + 1
        no_differences, no_contrast = np.zeros((1, 1, 0, count)), np.zeros((1, count))
        basis = np.eye(count)[condition]
        return cls(basis, no_differences, np.zeros(1, int), no_contrast, np.ones(1), [], [])

    @cached_property
    def nuisance(self) -> Array:
        """(N, r), orthonormal: the mean and the covariates, which are left when nothing changes."""
        _, sizes, axes = np.linalg.svd(self.differences[:, 0].reshape(-1, self.basis.shape[1]))
        return self.basis @ axes[(sizes > 1e-9 * sizes[0]).sum() :].T

    @cached_property
    def loadings(self) -> Array:
        """(T, H, q): the reported contrast, as a combination of the free differences."""
        found = np.einsum("tp,thpq->thq", self.contrasts, np.linalg.pinv(self.differences))
        is_free = np.arange(found.shape[2])[::-1] < self.free[:, None]
        return np.where(is_free & (np.abs(found) > 1e-9), found, 0)

    def values_with(self, differences: Array, hypothesis: Array) -> Array:
        """Give the smallest values (N, genes) that have these `differences` (q, T, genes).

        They are those of each gene's `hypothesis` (T, genes).
        """
        found = np.zeros((len(self.basis), hypothesis.shape[1]))
        which = hypothesis[0] if len(hypothesis) == 1 else np.zeros(hypothesis.shape[1], dtype=int)
        for h in np.unique(which):  # with several tests, the differences are the same under all
            rows = np.moveaxis(self.differences[:, h], 0, 1).reshape(-1, self.basis.shape[1])
            own = differences[..., which == h].reshape(len(rows), -1)
            found[:, which == h] = self.basis @ np.linalg.pinv(rows) @ own
        return found


def _differences(pattern: Array) -> Array:
    """List differences (C - 1, C) of conditions: those within blocks, then those between."""
    each = np.eye(len(pattern))
    blocks = [each[pattern == first] for first in np.unique(pattern)]
    means = np.array([block.mean(axis=0) for block in blocks])
    return np.vstack([_helmert(len(rows)) @ rows for rows in (*blocks, means)])


def _helmert(n: int) -> Array:
    """Compare each of n things with the mean of those before it, by rows of length root 2."""
    before = np.arange(1, n)[:, None]
    rows = (np.arange(n) == before) - (np.arange(n) < before) / before
    return rows * np.sqrt(2 * before / (before + 1))
