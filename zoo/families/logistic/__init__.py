"""Logistic discrimination, with intervals for the log odds and a check for separation."""

from zoo.families.logistic.model import Logistic

__all__ = ["Logistic"]
