"""Conditional Gaussian graphical models for mixed data (Saldanha 1998)."""

from zoo.families.graphical.model import ConditionalGaussian

__all__ = ["ConditionalGaussian"]
