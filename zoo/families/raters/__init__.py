"""A consensus from raters who err, and each rater's error rates."""

from zoo.families.raters.model import DawidSkene

__all__ = ["DawidSkene"]
