"""Allocating human chromosomes, cell by cell (Kirby 1990)."""

from zoo.families.karyotype.metaphases import simulated_cells
from zoo.families.karyotype.model import Karyotype

__all__ = ["Karyotype", "simulated_cells"]
