"""Error rates on cells that the rule has not seen, and what two stages save."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.classification.cross_validation import assign_folds
from zoo.common.types import Array
from zoo.families.karyotype.allocation.scoring import CRITERIA, FirstStage, Scorer
from zoo.families.karyotype.classes import CLASSES, PRIORS
from zoo.families.karyotype.data import Chromosomes
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    from zoo.families.karyotype.allocation.cells import Allocation
    from zoo.families.karyotype.results import KaryotypeFit


def held_out(fit: KaryotypeFit, folds: int) -> Iterator[tuple[KaryotypeFit, Chromosomes]]:
    """Fits without a fold, each with that fold. People, or else cells, stay together."""
    cells = fit.data.training
    group = cells.person[cells.cell] if len(cells.person_names) >= folds else cells.cell
    together = group if fit.model.cell else None
    fold = assign_folds(cells.truth, together, folds, np.random.default_rng(fit.seed))
    for held in (fold == one for one in np.unique(fold)):
        data = replace(fit.data, training=cells.take(~held))
        yield fit.model.fit_quietly(data, fit.seed), cells.take(held)


def error_rates(found: Sequence[Allocation], whole_cells: bool) -> Table:
    rates = {"isolated": error(found, [one.isolated.argmax(axis=1) for one in found], whole_cells)}
    if whole_cells:
        rates["constrained"] = error(found, [one.constrained for one in found], whole_cells)
    errors, standard_errors = zip(*rates.values(), strict=True)
    return labelled("allocation", list(rates), {"error": errors, "se": standard_errors})


def error(
    found: Sequence[Allocation], classes: list[Array], whole_cells: bool
) -> tuple[float, float]:
    """The classes' error rates weighted by their priors (4.5), with its standard error by cells."""
    truth = np.concatenate([one.cells.truth for one in found])
    known, starts = truth >= 0, np.cumsum([0, *(len(one.cells) for one in found)])
    cell = np.concatenate([one.cells.cell + s for one, s in zip(found, starts, strict=False)])
    truth, wrong = truth[known], (np.concatenate(classes) != truth)[known]
    counts = np.bincount(truth, minlength=len(CLASSES))
    priors = np.concatenate([PRIORS[one.cells.sex] for one in found]).mean(axis=0) * (counts > 0)
    weights = (priors / priors.sum())[truth] / counts[truth]
    terms = weights * (wrong - np.bincount(truth, wrong)[truth] / counts[truth])
    terms = np.bincount(cell[known], terms) if whole_cells else terms
    return float(weights @ wrong), float(np.linalg.norm(terms))


def two_stage(
    fit: KaryotypeFit, cells: Chromosomes, features: Sequence[int], thresholds: Sequence[float]
) -> Table:
    """Kirby's Tables 7.1 and 7.2, for chromosomes that are allocated alone."""
    scorer, rows = Scorer(fit), list[tuple[Any, ...]]()
    placed = scorer.place(cells)
    stages = [FirstStage(n, name, t) for name in CRITERIA for n in features for t in thresholds]
    for stage in [None, *stages]:
        seconds = np.inf
        for _ in range(3):
            start, scores = time.perf_counter(), scorer.scores(placed, stage)
            seconds = min(seconds, time.perf_counter() - start)
        found = fit._allocation_from(cells, scores)
        rate = error([found], [found.isolated.argmax(axis=1)], bool(fit.model.cell))[0]
        left = scorer.shortlist(placed, stage)[1].sum(axis=1).mean() if stage else len(CLASSES)
        setting = (
            (stage.criterion, stage.features, stage.threshold) if stage else ("one stage", 0, 0)
        )
        rows.append((*setting, rate, left, 46e6 * seconds / len(cells)))
    criteria, *columns = zip(*rows, strict=True)
    names = ["features", "threshold", "error", "classes_left", "microseconds_a_cell"]
    return labelled("criterion", criteria, dict(zip(names, columns, strict=True)))
