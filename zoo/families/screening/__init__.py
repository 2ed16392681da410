"""Two-stage screening, learnt from the consensus of raters who disagree."""

from zoo.families.screening.model import Screening
from zoo.families.screening.simulate import simulated_smears

__all__ = ["Screening", "simulated_smears"]
