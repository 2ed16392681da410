"""Which populations of cells differ in abundance between groups of samples."""

from zoo.families.abundance.model import Abundance
from zoo.families.abundance.simulate import simulated_counts

__all__ = ["Abundance", "simulated_counts"]
