"""Proportions of abnormal cells from FISH counts, corrected for misclassification."""

from zoo.families.fish.model import Fish

__all__ = ["Fish"]
