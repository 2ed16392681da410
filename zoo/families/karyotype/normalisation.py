"""Removing what the chromosomes of a cell share (Kirby 1990, 2.2.1 and chapter 4).

Every method is a case of

    feature = (power(measurement) - centre of the cell) / scale of the cell
              - slope of the class x size index of the cell.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import boxcox, inv_boxcox

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.families.karyotype.classes import CLASSES
from zoo.families.karyotype.data import Chromosomes

POWERS = np.arange(-5, 5.5, 0.5)
INDEX_QUANTILE = 24.5 / 45  # between the 25th and 26th smallest of 46, where sizes are alike
STRATA = ["short", "medium", "long"]
FEWEST_IN_A_CELL = 10


@dataclass(frozen=True)
class Method:
    """What a method of normalisation needs and does."""

    needs_size: bool = False
    logs: bool = False  # of the size features
    plain: bool = True  # whether a chromosome's features are the same whatever class it is tried as


METHODS = {
    "none": Method(),
    "median": Method(needs_size=True),
    "standardise": Method(logs=True),
    "boxcox": Method(),
    "regression": Method(needs_size=True, plain=False),
    "contraction": Method(needs_size=True, plain=False),
    "random": Method(logs=True, plain=False),
}


@dataclass(frozen=True, eq=False)
class CellEffects:
    """Each cell's centre, scale and size index (cells, features), and class of contraction."""

    centre: Array
    scale: Array
    index: Array
    stratum: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Normaliser:
    """A method, with what it learnt from the labelled cells."""

    method: str
    is_size: Array
    power: Array  # (features,) Box-Cox's lambda; 1 leaves a feature as it is
    unit: Array  # (features,) by which it is divided first, for any other lambda
    slopes: Array  # (classes, features)
    typical: Array  # (features,) the mean size index
    cuts: Array  # of the cells' mean size, between the classes of contraction

    @classmethod
    def fit(cls, method: str, cells: Chromosomes, is_size: Array) -> "Normaliser":
        """Estimate a method's powers, slopes or cuts from labelled cells."""
        p, known = len(is_size), cells.truth >= 0
        found = cls(
            method=method,
            is_size=is_size,
            power=np.where(is_size & METHODS[method].logs, 0.0, 1.0),
            unit=np.ones(p),
            slopes=np.zeros((len(CLASSES), p)),
            typical=np.zeros(p),
            cuts=np.empty(0),
        )
        if method == "boxcox":
            power, unit = np.transpose([_best_power(x, cells) for x in cells.values.T])
            return replace(found, power=power, unit=unit)
        if method == "contraction":
            sizes = cell_means(cells.values[:, is_size], cells)[:, 0]
            return replace(found, cuts=np.quantile(sizes, [1 / 3, 2 / 3]))
        if method == "regression":
            index = found.effects(cells).index[cells.cell]
            slopes = [
                _slopes(*(v[cells.truth == c] for v in (index, cells.values))) for c in range(24)
            ]
            return replace(found, slopes=np.array(slopes), typical=index[known].mean(axis=0))
        return found

    def effects(self, cells: Chromosomes) -> CellEffects:
        """Estimate the cells' effects, without their labels. Random effects come later."""
        y, size, counts = self.powered(cells.values), self.is_size, np.bincount(cells.cell)
        if self.method not in ("none", "random") and counts.min() < FEWEST_IN_A_CELL:
            raise DataError(
                f"Cell {cells.cell_names[counts.argmin()]!r} has {counts.min()} complete rows, "
                f"and normalising needs {FEWEST_IN_A_CELL}. Remove it, or normalise by 'random'."
            )
        centre, index = np.zeros((2, len(counts), len(size)))
        scale = np.ones_like(centre)
        if self.method in ("median", "contraction"):
            scale[:, size] = [np.median(y[rows][:, size], axis=0) for rows in cells.by_cell]
        if self.method in ("standardise", "boxcox"):
            centre = cell_means(y, cells)
        if self.method == "standardise":
            scale = np.sqrt(cell_means((y - centre[cells.cell]) ** 2, cells))
            scale[scale == 0] = 1
        if self.method == "regression":
            middles = [np.quantile(y[rows], INDEX_QUANTILE, axis=0) for rows in cells.by_cell]
            index = (middles - self.typical) * size
        sizes = cell_means(y[:, size], cells)[:, 0] if len(self.cuts) else np.zeros(len(counts))
        return CellEffects(centre, scale, index, np.searchsorted(self.cuts, sizes))

    def features(
        self, cells: Chromosomes, effects: CellEffects, classes: Array | None = None
    ) -> Array:
        """Normalise the measurements (n, features). Without classes, the size index is left in."""
        x = (self.powered(cells.values) - effects.centre[cells.cell]) / effects.scale[cells.cell]
        return x if classes is None else x - self.slopes[classes] * effects.index[cells.cell]

    def measurements(self, x: Array, effects: CellEffects, cell: Array, classes: Array) -> Array:
        """Invert `features` for normalised values (n, features) of these cells and classes (n,)."""
        y = (x + self.slopes[classes] * effects.index[cell]) * effects.scale[cell]
        y += effects.centre[cell]
        return np.where(self.power == 1, y, self.unit * inv_boxcox(y, self.power))

    def powered(self, values: Array) -> Array:
        """Apply the Box-Cox transformation to measurements (n, features)."""
        for row, j in np.argwhere((values <= 0) & (self.power != 1))[:1]:
            raise DataError(
                f"Feature {j + 1} has the value {values[row, j]:g}, but was positive in the "
                "labelled cells, and is raised to a power. Correct it, or normalise another way."
            )
        return np.where(self.power == 1, values, boxcox(values / self.unit, self.power))


def cell_means(values: Array, cells: Chromosomes) -> Array:
    """Average values (n, columns) within each cell, giving (cells, columns)."""
    return np.array([values[rows].mean(axis=0) for rows in cells.by_cell])


def _best_power(x: Array, cells: Chromosomes) -> tuple[float, float]:
    """Choose Box-Cox's lambda (eq. 4.3), or 1 if its 95% interval has that, and a unit.

    The unit is the geometric mean, in which the Jacobian is 1.
    """
    known = cells.truth >= 0
    if x.min() <= 0 or np.ptp(x) == 0:
        return 1.0, 1.0
    unit = float(np.exp(np.log(x[known]).mean()))
    y = boxcox(x[:, None] / unit, POWERS)
    y = (y - cell_means(y, cells)[cells.cell])[known]
    parts = [y[cells.truth[known] == c] for c in range(len(CLASSES))]
    profile = -np.sum([len(part) / 2 * np.log(part.var(0) + 1e-300) for part in parts], axis=0)
    best = np.argmax(profile)
    return 1.0 if profile[best] - profile[POWERS == 1][0] < 1.92 else POWERS[best], unit


def _slopes(index: Array, values: Array) -> Array:
    """Compute one class's least-squares slopes (features,) on the size index (eq. 4.6)."""
    index = index - index.mean(axis=0)
    squares = (index**2).sum(axis=0)
    return (index * values).sum(axis=0) / np.where(squares > 1e-20, squares, np.inf)
