"""How many cells to count, for a new patient who is analysed alone with the background."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import percent
from zoo.families.fish import counting
from zoo.families.fish.data import FishData
from zoo.families.fish.estimate import FishEstimate, background_maximum
from zoo.families.fish.likelihood import Problems, share_out
from zoo.families.fish.misclassification import ErrorModel
from zoo.families.fish.profiles import beside_background, boundary_p_value

MOST_CELLS = 2**17


@dataclass(frozen=True, eq=False)
class Planner:
    """As in Thall (1996, section 5), the background's counts are held and its rates are true."""

    errors: ErrorModel
    data: FishData
    found: FishEstimate
    significance: float
    seed: int

    @cached_property
    def rates(self) -> Array:
        return background_maximum(self.errors, self.data, self.found.rates, self.found.rho).rates[0]

    @property
    def healthy(self) -> int:
        """The type of the cells that are not of the target type: the background's, if it can be."""
        data = self.data
        others = [kind for kind in data.support if kind != data.target]
        return max(others, key=lambda kind: data.counts[data.known == kind].sum())

    def chances(self, proportion: float) -> Array:
        matrix = self.errors.matrix(self.rates)
        return proportion * matrix[:, self.data.target] + (1 - proportion) * matrix[:, self.healthy]

    def power(self, cells: int, proportion: float, replicates: int) -> float:
        """The share of simulated patients whom the boundary test calls positive."""
        psi = np.tile(self.chances(proportion), (replicates, 1))
        rng = np.random.default_rng(self.seed)
        drawn = counting.draw(np.array(cells), psi, self.found.rho, rng)
        distinct, times = np.unique(drawn, axis=0, return_counts=True)
        return float(times[self.p_values(distinct) < self.significance].sum() / replicates)

    def p_values(self, patients: Array) -> Array:
        counts, start, free = beside_background(self.data, patients, self.found.rho)
        full = Problems(self.errors, counts, free, self.found.rho).highest(self.rates, start)
        free[:, -1, self.data.target], start[:, -1, self.data.target] = False, 0
        start = share_out(start, free, counts + 0.5)
        null = Problems(self.errors, counts, free, self.found.rho).highest(self.rates, start)
        gain = 2 * (full.log_likelihood - null.log_likelihood)
        return boundary_p_value(np.where(full.proportions[:, -1, self.data.target] > 0, gain, 0))

    def cells_needed(self, proportion: float, power: float, replicates: int) -> int:
        def enough(cells: int) -> bool:
            return self.power(cells, proportion, replicates) >= power

        most = 16
        while not enough(most):
            most *= 2
            if most > MOST_CELLS:
                raise DataError(
                    f"Even {MOST_CELLS:,} cells would not detect {percent(proportion)} with power "
                    f"{power:g}: the error rates are too uncertain. Count more background cells."
                )
        return bisect_left(range(most), True, lo=1 if most == 16 else most // 2, key=enough)

    def typical_counts(self, cells: int) -> Array:
        """What a sample with none of the target type is expected to show."""
        return np.diff(np.round(cells * self.chances(0).cumsum()), prepend=0).astype(int)

    def smallest_positive(self, counts: Array, is_positive: Callable[[Array], bool]) -> int:
        """Move cells between the healthy and the target category until the call changes."""
        pair = [self.data.target, self.healthy]
        pool = int(counts[pair].sum())

        def called(abnormal: int) -> bool:
            moved = counts.copy()
            moved[pair] = abnormal, pool - abnormal
            return is_positive(moved)

        if not called(pool):
            raise DataError(
                f"No count among {counts.sum():,} cells is called positive. Count more."
            )
        return bisect_left(range(pool), True, key=called)
