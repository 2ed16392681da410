"""Picking clusters by what they are like, since their numbers mean nothing across samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from zoo.common.errors import DataError, require_count
from zoo.common.types import Array


@dataclass(frozen=True, kw_only=True)
class ClusterSelector:
    """A population's rule: thresholds on the clusters' medians, then a ranking."""

    above: Mapping[str, float] = field(default_factory=dict)
    below: Mapping[str, float] = field(default_factory=dict)
    highest: str | None = None
    lowest: str | None = None
    largest: bool = False
    top: int = 1  # how many the ranking picks

    def __post_init__(self) -> None:
        for name, limits in [("above", self.above), ("below", self.below)]:
            if not (isinstance(limits, Mapping) and all(map(is_number, limits.values()))):
                raise DataError(f"{name} takes channels and numbers, as {{ CD3 = 280 }}.")
        if not all(isinstance(channel, str | None) for channel in (self.highest, self.lowest)):
            raise DataError('highest and lowest take a channel\'s name, as "CD4".')
        if not isinstance(self.largest, bool):
            raise DataError("largest is true or false. For the two largest, add top = 2.")
        rankings = sum(map(bool, [self.highest, self.lowest, self.largest]))
        require_count("top", self.top)
        if rankings > 1 or (self.top > 1 and not rankings):
            raise DataError("Rank the clusters by one of highest, lowest and largest.")

    @property
    def channels(self) -> list[str]:
        """The channels that the rule names."""
        return [*self.above, *self.below, *filter(None, [self.highest, self.lowest])]

    def passes(self, values: Mapping[str, Array], n: int) -> Array:
        """Tell which of `n` clusters or events pass every threshold, given `values` (n,)."""
        fits = np.ones(n, dtype=bool)
        for channel, limit in self.above.items():
            fits &= values[channel] > limit
        for channel, limit in self.below.items():
            fits &= values[channel] < limit
        return fits

    def pick(self, counts: Array, medians: Mapping[str, Array]) -> list[int]:
        """Pick clusters' positions from their `counts` and `medians` (k,); never an empty one."""
        candidates = np.flatnonzero((counts > 0) & self.passes(medians, len(counts)))
        if self.highest or self.lowest or self.largest:
            marker = self.highest or self.lowest
            ranked = (medians[marker] if marker else counts)[candidates] * (
                1 if self.lowest else -1
            )
            candidates = candidates[np.argsort(ranked, kind="stable")[: self.top]]
        return sorted(candidates.tolist())


def is_number(value: object) -> bool:
    """Tell whether a value is a real number, other than NaN or a Boolean."""
    return isinstance(value, Real) and not isinstance(value, bool) and value == value
