"""Reshaping and thinning draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

from zoo.common.types import Array

if TYPE_CHECKING:
    import xarray as xr

MIN_ESS = 400  # effective draws (Vehtari et al. 2021)


def stack_chains(draws: xr.Dataset) -> dict[str, Array]:
    """Return every variable as (draw, ...), with its chains joined."""
    return {str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in draws.items()}
