"""The log density of each new chromosome in each class, in one stage or in two."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from zoo.common.types import Array
from zoo.families.discriminant.estimate import Moments, fit_rule
from zoo.families.discriminant.rule import Draws, Rule
from zoo.families.discriminant.selection import forward
from zoo.families.discriminant.structures import STRUCTURES
from zoo.families.karyotype.baselines import BASELINES, Examples, Scores
from zoo.families.karyotype.classes import CLASSES, PRIORS
from zoo.families.karyotype.data import Chromosomes
from zoo.families.karyotype.normalisation import METHODS, cell_means

if TYPE_CHECKING:
    from zoo.families.karyotype.results import KaryotypeFit

# A class stays if this, from its log probability at the first stage, passes the threshold (7.2).
CRITERIA: dict[str, Callable[[Array], Array]] = {
    "probability": np.exp,
    "ratio": lambda logs: np.exp(logs - logs.max(axis=1, keepdims=True)),
}
ROUNDS = 4  # of finding a new cell's random effect and its classes by turns
DROPPED = 1e4  # the log density that a class loses by not passing the first stage

type Density = Callable[[Array, int], Array]  # features, a class of the rule -> log densities


@dataclass(frozen=True)
class FirstStage:
    features: int
    criterion: str
    threshold: float


@dataclass(frozen=True, eq=False)
class Placed:
    """Normalised chromosomes."""

    x: Array
    index: Array  # (n, features) the size index of each one's cell
    stratum: Array
    log_priors: Array  # (n, classes)
    codes: Array


@dataclass(frozen=True, eq=False)
class Scorer:
    fit: KaryotypeFit
    draws: Draws | None = None  # to average over, where the predictive has no closed form

    def place(self, cells: Chromosomes) -> Placed:
        normaliser = self.fit.estimate.normaliser
        effects, priors = normaliser.effects(cells), PRIORS[cells.sex[cells.cell]]
        placed = Placed(
            normaliser.features(cells, effects),
            effects.index[cells.cell],
            effects.stratum[cells.cell],
            np.log(priors + 1e-300),
            cells.codes,
        )
        return self._less_random_effects(placed, cells) if normaliser.method == "random" else placed

    def scores(self, placed: Placed, stage: FirstStage | None = None) -> Array:
        if stage is None:
            return self._full(placed, np.ones(placed.log_priors.shape, dtype=bool))
        first, kept = self.shortlist(placed, stage)
        second = self._full(placed, kept & (kept.sum(axis=1, keepdims=True) > 1))
        floor = np.where(kept, second, np.inf).min(axis=1, keepdims=True) - DROPPED
        return np.where(kept, second, floor + first)

    def shortlist(self, placed: Placed, stage: FirstStage) -> tuple[Array, Array]:
        """Log probabilities from the best few features, and which classes pass. One does."""
        chosen = tuple(self._ranking[: stage.features])
        wanted = np.ones(placed.log_priors.shape, dtype=bool)
        logs = self._by_class(self._margin(chosen), placed, wanted, list(chosen))
        logs = log_softmax(logs + placed.log_priors, axis=1)
        passed = CRITERIA[stage.criterion](logs) >= stage.threshold
        return logs, passed | (logs == logs.max(axis=1, keepdims=True))

    def _full(self, placed: Placed, wanted: Array) -> Array:
        model, columns, total = self.fit.model, self.fit.data.columns, np.zeros(wanted.shape)
        if model.rule != "normal":
            total += model._weights(columns)[0] * self._baseline(placed.x)
        elif isinstance(model.weight, dict):
            for j, weight in enumerate(model._weights(columns)):
                total += weight * self._by_class(self._margin((j,)), placed, wanted, [j])
        elif (
            columns
            and wanted.all()
            and self.draws is None
            and METHODS[self.fit.data.normalise].plain
        ):
            normal = self.fit._normal
            total += model._weights(columns)[0] * normal._log_densities(placed.x)
        elif columns:
            total += model._weights(columns)[0] * self._by_class(self._density, placed, wanted)
        if self.fit.data.band_columns:
            total += self.fit._bands.log_probabilities(placed.codes, self._band_tables)
        return total

    def _by_class(
        self, density: Density, placed: Placed, wanted: Array, chosen: list[int] | None = None
    ) -> Array:
        """Only what is wanted is computed; the rest is 0."""
        found, normaliser = np.zeros(wanted.shape), self.fit.estimate.normaliser
        columns = slice(None) if chosen is None else chosen
        x, index, slopes = (v[:, columns] for v in (placed.x, placed.index, normaliser.slopes))
        for stratum in range(len(normaliser.cuts) + 1):
            asked = wanted & (placed.stratum == stratum)[:, None]
            for c in np.flatnonzero(asked.any(axis=0)).tolist():
                rows = np.flatnonzero(asked[:, c])
                own = x[rows] - slopes[c] * index[rows] if slopes.any() else x[rows]
                found[rows, c] = density(own, stratum * len(CLASSES) + c)
        return found

    def _less_random_effects(self, placed: Placed, cells: Chromosomes) -> Placed:
        """EM for each cell's effect, from its mean, with the chromosomes' classes unknown."""
        rule, variance = self.fit._normal.estimate, self.fit.estimate.cell_variance
        assert variance is not None
        precisions, y = np.linalg.inv(rule.covariances), placed.x
        noise = rule.means.var(axis=0) / np.bincount(cells.cell)[:, None]
        effects = cell_means(y - np.exp(placed.log_priors) @ rule.means, cells)
        effects *= variance / (variance + noise)
        for _ in range(ROUNDS):
            logs = rule.log_densities(y - effects[cells.cell], self.fit._normal.model._predictive)
            if self.fit.data.band_columns:
                logs += self.fit._bands.log_probabilities(placed.codes, self._band_tables)
            z = softmax(logs + placed.log_priors, axis=1)
            pulls = sum(z[:, [c]] * (y - rule.means[c]) @ p for c, p in enumerate(precisions))
            information = np.tensordot(cell_means(z, cells), precisions, 1)
            information += np.diag(1 / variance) / np.bincount(cells.cell)[:, None, None]
            effects = np.linalg.solve(information, cell_means(np.asarray(pulls), cells)[..., None])[
                ..., 0
            ]
        return replace(placed, x=y - effects[cells.cell])

    @cached_property
    def _density(self) -> Density:
        if (draws := self.draws) is not None:
            return lambda x, c: logsumexp(draws.log_densities(x, c), axis=1) - np.log(len(draws))
        return _class_by_class(self.fit._normal.estimate, self.fit._normal.model._predictive)

    def _margin(self, chosen: tuple[int, ...]) -> Density:
        """Of some features alone, each class having its own covariance (7.4)."""
        if chosen not in self._margins:
            normal, columns = self.fit._normal, list(chosen)
            design = replace(
                normal._design,
                structure=STRUCTURES["unrelated"],
                features=[normal.data.columns[j] for j in chosen],
            )
            x, membership = normal.data.values[:, columns], normal.data.membership
            rule = fit_rule(design, Moments.of(x, membership, len(design.classes)))
            self._margins[chosen] = _class_by_class(rule, normal.model._predictive)
        return self._margins[chosen]

    @cached_property
    def _margins(self) -> dict[tuple[int, ...], Density]:
        return {}

    @cached_property
    def _ranking(self) -> list[int]:
        cases = self.fit._normal.data
        return [s.feature for s in forward(cases.values, cases.membership, len(cases.columns), 1)]

    @cached_property
    def _baseline(self) -> Scores:
        fit, cases = self.fit, self.fit._normal.data
        covariances = fit._normal.estimate.covariances
        examples = Examples(
            cases.values, cases.membership, covariances, fit.model.neighbours, fit.seed
        )
        return BASELINES[fit.model.rule](examples)

    @cached_property
    def _band_tables(self) -> list[Array]:
        return self.fit._bands.log_tables(
            self.fit.estimate.band_strength or 0, self.fit.model.band_floor
        )


def _class_by_class(rule: Rule, predictive: bool) -> Density:
    def alone(c: int) -> Rule:
        own = {name: getattr(rule, name)[[c]] for name in ("counts", "means", "scale")}
        pooled = {
            name: getattr(rule, name)[rule.pool[[c]]] for name in ("scatter", "divisor", "df")
        }
        return replace(rule, pool=np.zeros(1, dtype=int), **own, **pooled)

    rules = [alone(c) for c in range(len(rule.counts))]
    return lambda x, c: rules[c].log_densities(x, predictive)[:, 0]
