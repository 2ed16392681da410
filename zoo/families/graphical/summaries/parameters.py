"""Canonical parameters, moments and odds ratios in the user's units, with their uncertainty.

A fit's standard errors come from the exact information and exact derivatives. A posterior's
figures are the means, standard deviations and quantiles of its draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy.special import chdtrc, expit, ndtri

from zoo.common.errors import DataError, locate
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.families.graphical.data import Records
from zoo.families.graphical.distribution import Distributions
from zoo.families.graphical.estimate import Solution
from zoo.tables.table import Table, labelled

KINDS = ("discrete", "linear", "quadratic")
FIGURES = ("estimate", "se", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Parameters:
    """The tables of a fit's or a posterior's parameters, with intervals at `level`."""

    data: Records
    solution: Solution
    thetas: Array  # (set, parameter): the estimate, or draws
    level: float

    def canonical(self) -> Table:
        """Tabulate the canonical parameters, as differences from the first levels."""
        data, labels, kinds, corners = self.data, [], [], []
        for monomial, discrete in self.solution.expansion.places:
            for codes in product(*(range(1, data.shape[v]) for v in discrete)):
                at = dict(zip(discrete, codes, strict=True))
                labels.append(":".join([*self._settings(at), *map(self._name, monomial)]))
                kinds.append(KINDS[len(monomial)])
                corners.append(self._cell(at))
        change = self._change_of_units() * self._corner_contrasts()[:, corners].T
        figures = dict(zip(FIGURES, self._linear(change), strict=True))
        return labelled("term", labels, {"kind": kinds, **figures})

    def moments(self, sets: Distributions) -> Table:
        """Tabulate the cells' probabilities, means and covariances."""
        cells, pooled = self.data.cell_names(), self.solution.formula.is_homogeneous
        labels: list[str] = []
        quantities: list[str] = []
        found = []
        for kind, variables, values, slopes in self._moments(sets):
            figures = self._summary(values, slopes, kind)
            common = pooled and len(variables) == 2
            own = ["all"] if common else cells
            names = ", ".join(map(self._name, dict.fromkeys(variables)))
            labels += own
            quantities += [f"{kind} of {names}" if names else kind] * len(own)
            found.append(figures[:, : len(own)])
        columns = dict(zip(FIGURES, np.hstack(found), strict=True))
        return labelled("quantity", quantities, {"cell": labels, **columns})

    def odds_ratios(self, first: str, second: str) -> Table:
        """Tabulate two variables' conditional odds ratios, by stratum where they vary."""
        data, p = self.data, len(self.data.discrete)
        a, b = sorted(locate("variable", name, data.names, "the model") for name in (first, second))
        if a == b or a >= p:
            raise DataError("An odds ratio is of two variables, of which one at least is discrete.")

        # The ratio changes with whatever else is in a term that holds both variables.
        modifiers, higher = set[int](), list[int]()
        for term, places in self.solution.expansion.places.items():
            if term.variables >= {a, b} and len(term.monomial + term.discrete) > 2:
                modifiers |= term.variables - {a, b} | ({b} if term.monomial == (b, b) else set())
                higher += places
        strata = sorted(v for v in modifiers if v < p)
        at_mean = [f"{self._name(v)} at its mean" for v in sorted(modifiers) if v >= p]

        labels, given, contrasts = [], [], []
        for (label_a, *ends_a), (label_b, *ends_b) in product(self._steps(a), self._steps(b)):
            for codes in product(*(range(data.shape[v]) for v in strata)):
                at = dict(zip(strata, codes, strict=True))
                corners = [at | {a: i, b: j} for i, j in product(ends_a, ends_b)]
                contrasts.append(np.array([1, -1, -1, 1]) @ self._statistics(corners))
                labels.append(f"{label_a}; {label_b}")
                given.append(", ".join([*self._settings(at), *at_mean]) or "any")
        estimate, se, lower, upper = self._linear(np.array(contrasts))
        with np.errstate(over="ignore"):
            ratios = np.exp([estimate, lower, upper])
        columns = {
            "given": given,
            **dict(zip(("odds_ratio", "lower", "upper"), ratios, strict=True)),
            "log_odds_ratio": estimate,
            "se": se,
            "p_constant": np.full(len(se), self._wald_test(higher)),
        }
        return labelled("comparison", labels, columns)

    def reference_levels(self) -> str:
        """List the discrete variables' first levels, in words."""
        return listing(self._settings(dict.fromkeys(range(len(self.data.discrete)), 0)), most=12)

    def _linear(self, contrasts: Array) -> Array:
        return self._summary(self.thetas @ contrasts.T, contrasts)

    def _summary(self, values: Array, slopes: Array, kind: str = "") -> Array:
        """Compute `FIGURES` from values (set, n) and gradients (n, parameter) at the estimate."""
        tails = np.array([1 - self.level, 1 + self.level]) / 2
        if len(values) > 1:
            ends = np.quantile(values, tails, axis=0)
            return np.array([values.mean(axis=0), values.std(axis=0, ddof=1), *ends])
        estimate = values[0]
        se = np.sqrt(self.solution.delta_variances(slopes))
        reach = ndtri(tails)[:, None] * se
        # On the logit or log scale, an interval stays within the possible values.
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if kind == "probability":
                rest = 1 - estimate
                ends = expit(np.log(estimate / rest) + reach / (estimate * rest))
            elif kind == "variance":
                ends = estimate * np.exp(reach / estimate)
            else:
                ends = estimate + reach
        return np.array([estimate, se, *ends])

    def _moments(self, sets: Distributions) -> Iterator[tuple[str, tuple[int, ...], Array, Array]]:
        """Yield each moment's kind, variables, values (set, cell), gradients (cell, parameter).

        Within a cell, the derivative of an expectation is a covariance with the statistics.
        """
        data, expansion, at = self.data, self.solution.expansion, self.solution.fitted
        (a, b, factor), p = expansion.by_parameter, len(data.discrete)
        design, products = expansion.layout.contrasts.T * factor, at.products.T
        mean = products[:, 0]  # of (1, y)
        covariance = products - mean[:, None] * mean[..., None]
        if data.discrete:
            scores = design * products[:, a, b] - at.expected
            slopes = np.exp(at.log_probabilities)[:, None] * scores
            yield "probability", (), np.exp(sets.log_probabilities), slopes
        for u, (centre, scale) in enumerate(zip(data.centre, data.scale, strict=True)):
            row = covariance[:, u + 1]
            slopes = scale * design * (row[:, a] * mean[:, b] + row[:, b] * mean[:, a])
            yield "mean", (p + u,), centre + scale * sets.means[..., u], slopes
        for u, v in combinations_with_replacement(range(len(data.continuous)), 2):
            row, other = covariance[:, u + 1], covariance[:, v + 1]
            scale, kind = data.scale[u] * data.scale[v], "variance" if u == v else "covariance"
            slopes = scale * design * (row[:, a] * other[:, b] + row[:, b] * other[:, a])
            yield kind, (p + u, p + v), scale * sets.covariances[..., u, v], slopes

    def _change_of_units(self) -> Array:
        """Compute the (parameter, parameter) map from standard monomials to the user's."""
        standard, (a, b, factor) = (
            self.data.standardising_matrix,
            self.solution.expansion.by_parameter,
        )
        left, right = standard[a], standard[b]
        both_ways = left[:, a] * right[:, b] + left[:, b] * right[:, a]
        return (factor[:, None] * both_ways / (factor * (1 + (a == b)))).T

    def _corner_contrasts(self) -> Array:
        """Express the contrasts (parameter, cell) as differences from the first levels."""
        contrasts = self.solution.expansion.layout.contrasts
        table = contrasts.reshape(-1, *self.data.shape).copy()
        for axis in range(1, table.ndim):
            levels = np.moveaxis(table, axis, 0)
            levels[1:] -= levels[0]
        return table.reshape(contrasts.shape)

    def _steps(self, v: int) -> list[tuple[str, float, float]]:
        """List labelled pairs to compare: each level and the first, or a unit about the mean."""
        data, p = self.data, len(self.data.discrete)
        if v >= p:
            half = 0.5 / data.scale[v - p]
            return [(f"per unit of {self._name(v)}", half, -half)]
        first, *others = data.levels[v]
        return [(f"{data.names[v]}={own} vs {first}", c, 0) for c, own in enumerate(others, 1)]

    def _statistics(self, cases: list[dict[int, float]]) -> Array:
        """Compute sufficient statistics (case, parameter) of cases in standard units.

        A variable not given is at its first level, or its mean.
        """
        continuous = range(len(self.data.discrete), len(self.data.names))
        y = np.array([[case.get(v, 0.0) for v in continuous] for case in cases])
        return self.solution.expansion.case_statistics(np.array([*map(self._cell, cases)]), y)

    def _wald_test(self, places: list[int]) -> float:
        """Compute Wald's p-value for these parameters' all being zero."""
        if not places:
            return np.nan
        theta = self.solution.theta[places]
        covariance = self.solution.covariance[np.ix_(places, places)]
        return float(chdtrc(len(places), theta @ np.linalg.solve(covariance, theta)))

    def _cell(self, at: Mapping[int, float]) -> int:
        return sum(int(at.get(v, 0) * stride) for v, stride in enumerate(self.data.strides))

    def _settings(self, at: dict[int, int]) -> list[str]:
        return [f"{self.data.names[v]}={self.data.levels[v][code]}" for v, code in at.items()]

    def _name(self, v: int) -> str:
        name = self.data.names[v]
        return f"log({name})" if self.data.logged[v - len(self.data.discrete)] else name
