"""The two-stage rule, its errors and the work that it leaves (Kirby 1990, 10.4 and 10.6)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.tables.table import TEXT, Table, labelled

# The thresholds of section 10.7.2
LOWERS = (0.0001, 0.001, 0.01, 0.05, 0.1, 0.2)
UPPERS = (0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
CUTOFFS = (0.001, 0.01, *(k / 20 for k in range(1, 20) if k != 9))
RATES = ("false_negative", "false_positive", "referred")


def _any(probabilities: Array, group: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -np.expm1(np.bincount(group, np.log1p(-probabilities)))


def _mean(probabilities: Array, group: Array) -> Array:
    return np.bincount(group, probabilities) / np.bincount(group)


# From objects' probabilities to their specimens'
POOLINGS: dict[str, Callable[[Array, Array], Array]] = {"any": _any, "mean": _mean}


@dataclass(frozen=True)
class Specimens:
    """Probabilities of being abnormal: at each stage, and by the raters. NaN is unknown."""

    first: Array
    second: Array
    consensus: Array


@dataclass(frozen=True)
class Thresholds:
    """The first stage's two thresholds, and the second stage's cutoff."""

    lower: float
    upper: float
    cutoff: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Real) and 0 <= float(value) <= 1):
                raise DataError(f"{name} must be a probability from 0 to 1, not {value!r}.")
        if self.lower > self.upper:
            raise DataError(f"lower ({self.lower:g}) must not exceed upper ({self.upper:g}).")

    def apply(self, specimens: Specimens) -> tuple[Array, Array, Array]:
        """Mark the specimens called normal, those called abnormal, and those referred."""
        normal, abnormal = specimens.first < self.lower, specimens.first > self.upper
        referred = ~normal & ~abnormal
        normal |= referred & (specimens.second < self.cutoff)
        abnormal |= referred & (specimens.second >= self.cutoff)
        return normal, abnormal, referred

    def decisions(self, specimens: Specimens) -> dict[str, Array]:
        """Give the columns `referred` and `predicted`, with a value for each specimen."""
        normal, abnormal, referred = self.apply(specimens)
        predicted = np.select([normal, abnormal], ["normal", "abnormal"], "undecided")
        return {"referred": referred, "predicted": predicted.astype(TEXT)}

    def rates(self, specimens: Specimens) -> dict[str, float]:
        """Compute the false-negative and false-positive rates, and the share referred (eq. 10.6).

        Each specimen counts as abnormal by its consensus, and as normal by the rest.
        """
        (normal, abnormal, referred), weight = self.apply(specimens), specimens.consensus
        with np.errstate(invalid="ignore"):
            missed = weight @ normal / weight.sum()
            alarms = (1 - weight) @ abnormal / (1 - weight).sum()
        return dict(zip(RATES, map(float, (missed, alarms, referred.mean())), strict=True))


def grid(*thresholds: float | Iterable[float]) -> list[Thresholds]:
    """List every combination of lower thresholds, upper thresholds and cutoffs."""
    choices = (values if isinstance(values, Iterable) else [values] for values in thresholds)
    rules = [Thresholds(*one) for one in product(*choices)]
    if not rules:
        raise DataError("Give at least one value for each of lower, upper and cutoff.")
    return rules


def trade_off(specimens: Specimens, rules: list[Thresholds]) -> Table:
    """Tabulate each set of thresholds with its rates on these specimens."""
    rows = [vars(rule) | rule.rates(specimens) for rule in rules]
    columns = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    return labelled("rule", np.arange(len(rows)) + 1, columns)
