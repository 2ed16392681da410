"""The model behind a plan: two normal classes with one covariance (Kirby 1990, chapter 11)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from zoo.classification.cases import Cases
from zoo.families.sequential.data import discriminant_of

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.sequential.model import Sequential


def declare(model: Sequential, data: Cases) -> pm.Model:
    """Declare features | class ~ Normal(means[class], covariance), as the discriminant does.

    The order and the thresholds are decisions, made from the estimates, and so are not variables.
    """
    return discriminant_of(model).declare(data)
