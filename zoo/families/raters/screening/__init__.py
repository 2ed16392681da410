"""Two-stage screening, learnt from the consensus of raters who disagree."""

from zoo.families.raters.screening.model import Screening
from zoo.families.raters.screening.simulate import simulate_smears

__all__ = ["Screening", "simulate_smears"]
