"""Normal discriminant analysis, with intervals for the log odds and honest error rates."""

from zoo.families.discriminant.exponential import exponential_log_odds
from zoo.families.discriminant.model import Discriminant

__all__ = ["Discriminant", "exponential_log_odds"]
