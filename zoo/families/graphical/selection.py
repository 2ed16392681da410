"""Stepwise selection of edges (Saldanha 1998, 2.5.1 and 2.6)."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from zoo.core.errors import DataError
from zoo.core.types import Array
from zoo.families.graphical.estimate import Solution, solve_near
from zoo.families.graphical.formula import Edge, Formula

type Sample = tuple[Array, Array]  # each case's cell, and its continuous values in standard units


def effective_parameters(solution: Solution, sample: Sample) -> float:
    """The trace in NIC (eq. C.2). It is about the number of parameters if the model is true."""
    total, (cell, y) = 0.0, sample
    for rows in np.array_split(np.arange(len(cell)), len(cell) // 10_000 + 1):
        scores = solution.expansion.case_statistics(cell[rows], y[rows]) - solution.fitted.expected
        total += (scores.T @ scores * solution.covariance).sum()
    return float(total)


PENALTIES: dict[str, Callable[[Solution, Sample], float]] = {
    "aic": lambda solution, sample: 2.0 * solution.expansion.size,
    "bic": lambda solution, sample: np.log(len(sample[0])) * solution.expansion.size,
    "nic": lambda solution, sample: 2 * effective_parameters(solution, sample),
}
CRITERIA = ["chi2", *PENALTIES]


@dataclass(frozen=True)
class Move:
    """The model with one edge more or less, and the likelihood-ratio test of that edge."""

    edge: Edge
    solution: Solution
    deviance: float
    df: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.df, self.deviance))


def move(current: Solution, edge: Edge, formula: Formula) -> Move:
    other = solve_near(formula, current)
    deviance = 2 * abs(other.log_likelihood - current.log_likelihood)
    return Move(edge, other, deviance, abs(other.expansion.size - current.expansion.size))


def deletions(current: Solution, protected: Collection[Edge] = ()) -> list[Move]:
    formula = current.formula
    return [
        move(current, edge, formula.without(edge))
        for edge in formula.edges
        if edge not in protected
    ]


def additions(current: Solution, largest: Formula) -> list[Move]:
    """Those of the edges of `largest` with which the likelihood has a maximum."""
    found = []
    for edge in sorted(set(largest.edges) - set(current.formula.edges)):
        with suppress(DataError):
            found.append(move(current, edge, current.formula.joining(edge, largest)))
    return found


@dataclass(frozen=True)
class Search:
    criterion: str
    significance: float
    protected: Collection[Edge]
    largest: Formula | None  # forward selection adds its edges; None for backward selection

    def run(self, current: Solution, sample: Sample) -> list[Move]:
        """The moves that are made, each the best of its step."""
        made: list[Move] = []
        while (
            moves := additions(current, self.largest)
            if self.largest
            else deletions(current, self.protected)
        ):
            gains = self._gains(current, moves, sample)
            best = max(range(len(moves)), key=gains.__getitem__)
            if gains[best][0] <= 0:
                break
            made.append(moves[best])
            current = moves[best].solution
        return made

    def _gains(
        self, current: Solution, moves: list[Move], sample: Sample
    ) -> list[tuple[float, float]]:
        """Positive if a move is worth making. The second figure ranks p-values that underflow."""
        sign = 1 if self.largest else -1
        if self.criterion == "chi2":
            return [
                (sign * (self.significance - m.p_value), sign * (m.deviance - m.df) / np.sqrt(m.df))
                for m in moves
            ]
        penalty = PENALTIES[self.criterion]
        now = penalty(current, sample)
        return [(sign * m.deviance + now - penalty(m.solution, sample), 0) for m in moves]
