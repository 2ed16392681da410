"""Simulated genes, with the truth about each."""

from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.families.expression.hierarchies.base import Hierarchy, Values


@dataclass(frozen=True)
class Simulated:
    """Simulated genes, with their true levels and patterns."""

    logs: Array  # (samples, genes), natural
    levels: Array  # the true level behind each of them
    pattern: Array  # (genes,)


def simulate_logs(
    hierarchy: Hierarchy, values: Values, genes: int, rng: np.random.Generator
) -> Simulated:
    """Simulate genes. `values` holds the hierarchy's parameters, and the patterns' `shares`."""
    design = hierarchy.design
    pattern = rng.choice(len(design.patterns), genes, p=values["shares"])
    return Simulated(
        *hierarchy.draw(values, design.patterns[pattern][:, design.condition].T, rng), pattern
    )
