"""The interval estimates of the log odds that Hirst (1988, chapter 2) compares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.families.discriminant.intervals.davis import davis
from zoo.families.discriminant.intervals.pair import Pair, cumulants
from zoo.families.discriminant.intervals.pearson import quantiles
from zoo.families.discriminant.intervals.plug_in import partial_plug_in, plug_in
from zoo.families.discriminant.intervals.profile import profile


@dataclass(frozen=True)
class Interval:
    """A method, and whether it needs the two classes to share a covariance matrix."""

    title: str
    method: Callable[[Pair, float], Array]
    needs_common: bool = False

    def bounds(self, pair: Pair, level: float) -> Array:
        """Lower and upper ends, shape (2, *batch); NaN or infinite where there is no answer."""
        if self.needs_common and pair.d12 is None:
            return np.full((2, *pair.shape), np.nan)
        with np.errstate(all="ignore"):
            return self.method(pair, level)


def _moments(pair: Pair, level: float) -> Array:
    return quantiles(cumulants(pair), ((1 - level) / 2, (1 + level) / 2))


INTERVALS = {
    "plug-in": Interval("unbiased estimate with a plug-in variance", plug_in),
    "partial-plug-in": Interval(
        "unbiased estimate with a variance that follows the log odds",
        partial_plug_in,
        needs_common=True,
    ),
    "moments": Interval("Pearson curve through four posterior moments (Rigby)", _moments),
    "profile": Interval("profile likelihood", profile),
    "davis": Interval("third-order expansion (Davis)", davis, needs_common=True),
}
