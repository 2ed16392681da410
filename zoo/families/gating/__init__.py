"""Sequential gating by mixtures, from one tube to a study (Lo 2009, chapter 4 and 6.2.2)."""

from zoo.families.gating.model import Gating

__all__ = ["Gating"]
