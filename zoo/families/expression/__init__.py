"""Differential expression by hierarchical mixtures (Lo 2009, chapter 2)."""

from zoo.families.expression.model import Expression

__all__ = ["Expression"]
