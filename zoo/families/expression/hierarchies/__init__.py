"""The models of a gene's values, given its pattern of change."""

from zoo.families.expression.hierarchies.base import Hierarchy
from zoo.families.expression.hierarchies.gamma import ExtendedGamma, Gamma
from zoo.families.expression.hierarchies.lognormal import ExtendedLognormal, Lognormal
from zoo.families.expression.hierarchies.logt import LogT
from zoo.families.expression.hierarchies.trend import Trend

HIERARCHIES: dict[str, type[Hierarchy]] = {
    "trend": Trend,
    "gg": Gamma,
    "lnn": Lognormal,
    "egg": ExtendedGamma,
    "elnn": ExtendedLognormal,
    "logt": LogT,
}
