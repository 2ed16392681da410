"""What several results can be compared on, and their scores on the same held-out units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from zoo.classification.cross_validation import assign_folds
from zoo.classification.error_rates import FOLDS, can_leave_one_out
from zoo.classification.model import ClassifierModel
from zoo.common.errors import DataError
from zoo.common.progress import Advance, stage
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.comparison import held_out
from zoo.comparison.held_out import Scores
from zoo.comparison.ranking import Ranking, by_bic, by_elpd
from zoo.core.posterior import Posterior

FEW_UNITS = 100  # below this, the standard error of a difference is itself unreliable


@dataclass(frozen=True)
class Scored:
    """The rankings, and what is in doubt about them."""

    rankings: list[Ranking]
    cautions: list[str]
    converged: bool = True
    notes: list[str] = field(default_factory=list)  # what does not put a ranking in doubt


@dataclass(frozen=True, eq=False)
class Scorer:
    """Named results, which are all fits or all posteriors."""

    results: dict[str, Any]
    folds: int | None
    seed: int
    progress: bool

    def rank(self, score: str) -> Scored:
        """Rank by the "likelihood", by the "class", or ("auto") by each that applies."""
        obstacles = {"likelihood": self._against_likelihoods(), "class": self._against_classes()}
        kinds = [kind for kind, why in obstacles.items() if score in (kind, "auto") and not why]
        if not kinds:
            by_class = score == "class" or (score == "auto" and self._classify)
            raise DataError(obstacles["class" if by_class else "likelihood"])
        if self._sampled:
            found = self._by_refitting(kinds) if self.folds else self._by_psis(kinds)
        else:
            found = self._of_fits(kinds)
        if score == "auto" and self._classify and obstacles["class"]:
            found.notes.append(f"The class is not scored. {obstacles['class']}")
        return found

    @cached_property
    def _data(self) -> dict[str, Any]:
        return {name: result.fast_fit.data for name, result in self.results.items()}

    @property
    def _first(self) -> Any:
        return next(iter(self._data.values()))

    @property
    def _sampled(self) -> bool:
        return all(isinstance(result, Posterior) for result in self.results.values())

    @property
    def _classify(self) -> bool:
        return all(_classifies(result) for result in self.results.values())

    def _against_likelihoods(self) -> str:
        (first, one), *others = self._data.items()
        for name, other in others:
            if other.fingerprint() == one.fingerprint() and len(other.units) == len(one.units):
                continue
            shapes = [" x ".join(f"{n:,}" for n in d.observed()[1].shape) for d in (one, other)]
            reason = "their values, order or roles differ"
            if shapes[0] != shapes[1]:
                reason = f"one used {shapes[0]} values and the other {shapes[1]}"
            return (
                f"The likelihoods of {first!r} and {name!r} are not of the same data: {reason}. "
                "Fit both to the same rows and columns."
            )
        if self.folds and not self._sampled:
            return (
                "Folds score the likelihood of posteriors, not of fits. Sample each model "
                "(--mcmc), or leave out `folds`."
            )
        return ""

    def _against_classes(self) -> str:
        for name in (name for name, result in self.results.items() if not _classifies(result)):
            return (
                f"{name!r} gives no probability of a class. The class is scored for discriminant "
                "and logistic models, and for graphical models with a target."
            )
        (first, one), *others = self._data.items()
        for name, other in others:
            if _cases(one) != _cases(other):
                return (
                    f"{first!r} and {name!r} are not of the same data: their cases "
                    f"({one.n_used:,} and {other.n_used:,}) or classes differ. Fit both to the "
                    "same rows, with the same target."
                )
        for lone in np.flatnonzero(np.bincount(one.membership) == 1):
            return f"Class {one.classes[lone]!r} has only one case, which cannot be left out."
        return ""

    @cached_property
    def _together(self) -> Array | None:
        """The groups that stay whole. If one model names them, they hold for all."""
        named = {
            n: groups
            for n, d in self._data.items()
            if (groups := d.strata_and_groups()[1]) is not None
        }
        first = next(iter(named.values()), None)
        if first is not None and not all(np.array_equal(first, own) for own in named.values()):
            raise DataError(
                f"{listing(map(repr, named))} keep different groups together, so they cannot "
                "share folds. Fit them with the same groups."
            )
        return first

    def _dealt(self, folds: int) -> Array:
        """Each unit's fold."""
        data, rng = self._first, np.random.default_rng(self.seed)
        if len(data.units) < 2:
            raise DataError(f"There is only one {data.unit}, so none can be held out.")
        return assign_folds(
            data.strata_and_groups()[0], self._together, min(folds, len(data.units)), rng
        )

    def _each[T](self, score: Callable[[Any, Advance], T], show: bool) -> dict[str, T]:
        found = {}
        for name, result in self.results.items():
            with stage(f"Refitting {name}", show and self.progress) as advance:
                try:
                    found[name] = score(result, advance)
                except DataError as error:
                    raise DataError(f"{name}: {error}") from error
        return found

    def _of_fits(self, kinds: list[str]) -> Scored:
        rankings = []
        if "likelihood" in kinds:
            rankings.append(Ranking("likelihood", "bic", "BIC", by_bic(self.results)))
        if "class" not in kinds:
            return Scored(rankings, [])
        try:
            fold = self._dealt(self.folds or self._usual_folds())
            scores = self._each(lambda fit, go: held_out.classes_by_rule(fit, fold, go), False)
        except DataError as error:
            if not rankings:
                raise
            return Scored(rankings, [], notes=[f"The class is not scored. {error}"])
        found = self._folded({"class": scores}, fold)
        return replace(found, rankings=rankings + found.rankings)

    def _usual_folds(self) -> int:
        """As for error rates: one case or group at a time, where that is quick."""
        n, shortcut = self._first.n_used, all(fit.learner.left_out for fit in self.results.values())
        return n if can_leave_one_out(n, self._together, shortcut) else FOLDS

    def _by_refitting(self, kinds: list[str]) -> Scored:
        for data in self._data.values():  # a family that cannot refuses before any work
            data.without(np.zeros(len(data.units), dtype=bool))
        fold = self._dealt(self.folds or FOLDS)
        found = self._each(lambda post, go: held_out.by_refitting(post, fold, kinds, go), True)
        outcome = self._folded(
            {k: {name: own[k] for name, own in found.items()} for k in kinds}, fold
        )
        selected = [n for n, d in self._data.items() if getattr(d, "candidates", None) is not None]
        outcome.cautions.extend(map(_flattered, selected))
        return outcome

    def _folded(self, scores: dict[str, dict[str, Scores]], fold: Array) -> Scored:
        criterion, method = "kfold", f"{fold.max() + 1:,}-fold cross-validation (seed {self.seed})"
        if fold.max() + 1 == len(fold):
            criterion, method = "loo", "Leave-one-out cross-validation (refitted)"
        elif self._together is not None:
            method += ", with groups kept whole"
        return self._ranked(scores, criterion, method, self._together)

    def _by_psis(self, kinds: list[str]) -> Scored:
        from zoo.diagnostics.convergence import pointwise_note

        routes = {"likelihood": held_out.by_psis, "class": held_out.classes_by_psis}
        scores = {k: {name: routes[k](post) for name, post in self.results.items()} for k in kinds}
        scores = {k: held_out.paired(own, len(self._first.units)) for k, own in scores.items()}
        outcome = self._ranked(scores, "loo", "Leave-one-out cross-validation (PSIS)", None)
        outcome.notes.extend(filter(None, (pointwise_note(r.idata) for r in self.results.values())))
        outcome.cautions.extend(filter(None, self._psis_cautions(scores)))
        return outcome

    def _psis_cautions(self, scores: dict[str, dict[str, Scores]]) -> Iterator[str]:
        remedy = f"Refit by folds instead, with --folds {FOLDS} or folds={FOLDS}."
        high = [
            repr(name)
            for name in self.results
            if any(own[name].figures["high_pareto_k"] for own in scores.values())
        ]
        if high:
            yield f"Pareto k is too high for the elpd of {listing(high)} to be trusted. {remedy}"
        if any(data.strata_and_groups()[1] is not None for data in self._data.values()):
            yield f"Each {self._first.unit} is left out alone, not with its group. {remedy}"
        for name, result in self.results.items():
            yield _flattered(name) if getattr(result.model, "select", None) else ""

    def _ranked(
        self,
        scores: dict[str, dict[str, Scores]],
        criterion: str,
        method: str,
        together: Array | None,
    ) -> Scored:
        n, unit = len(self._first.units), self._first.unit
        rankings = [
            Ranking(k, criterion, method, by_elpd(s, n, together)) for k, s in scores.items()
        ]
        each = [pair for own in scores.values() for pair in own.items()]
        cautions = [f"{name}: {caution}" for name, own in each for caution in own.cautions]
        if together is not None:
            n, unit = together.max() + 1, "group"
        rough = (
            f"With only {counted(n, unit)}, the standard errors are rough and tend to be too small."
        )
        converged = all(own.converged for _, own in each)
        return Scored(rankings, cautions, converged, [rough] * bool(n < FEW_UNITS))


def _classifies(result: Any) -> bool:
    return isinstance(result.model, ClassifierModel) and result.model.target is not None


def _cases(data: Any) -> list[tuple[str, str]]:
    classes = (data.classes[c] for c in data.membership)
    return list(zip(map(str, data.units.tolist()), classes, strict=True))


def _flattered(name: str) -> str:
    return f"{name}: Its selection saw the held-out data too, which flatters its elpd."
