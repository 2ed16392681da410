"""Confidence intervals for each patient's proportion of the target type."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.families.fish.likelihood.multinomial import effective_cells
from zoo.families.fish.likelihood.profiles import Profile


@dataclass(frozen=True)
class Interval:
    """A kind of interval. `bounds` maps a profile, standard errors (N,) and z to limits (2, N)."""

    title: str
    bounds: Callable[[Profile, Array, float], Array]


def _wald(profile: Profile, se: Array, z: float) -> Array:
    return np.clip([profile.estimates - z * se, profile.estimates + z * se], 0, 1)


def _ghosh(profile: Profile, se: Array, z: float) -> Array:
    """Thall 1996, eq. 5."""
    cells = effective_cells(profile.data.counts[profile.data.is_patient], profile.rho)
    a = z**2 / cells
    centre, half = profile.estimates + a / 2, z * np.sqrt(se**2 + a / (4 * cells))
    bounds = np.clip(np.array([centre - half, centre + half]) / (1 + a), 0, 1)
    return np.array(
        [np.minimum(bounds[0], profile.estimates), np.maximum(bounds[1], profile.estimates)]
    )


def _profile(profile: Profile, se: Array, z: float) -> Array:
    lower, upper = _ghosh(profile, se, z)
    return np.array([profile.bound(z, lower, 0.0), profile.bound(z, upper, 1.0)])


INTERVALS = {
    "ghosh": Interval("Ghosh", _ghosh),
    "wald": Interval("Wald", _wald),
    "profile": Interval("profile-likelihood", _profile),
}
