"""Sequential measurement: which feature to measure next, and when to stop."""

from zoo.families.sequential.model import Sequential

__all__ = ["Sequential"]
