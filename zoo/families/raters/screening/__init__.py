"""Two-stage screening, learnt from the consensus of raters who disagree."""

from zoo.families.raters.screening.model import Screening
from zoo.families.raters.screening.simulate import simulated_smears

__all__ = ["Screening", "simulated_smears"]
