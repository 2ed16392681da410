"""Whether the allocations can be trusted. The model's card explains each check."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import bdtr, pdtrc, stdtrit

from zoo.classification.calibration import calibration
from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.common.words import counted, listing, percent
from zoo.diagnostics.assessment import ALARM, Check, graded
from zoo.families.karyotype.allocation.allocator import Allocator
from zoo.families.karyotype.allocation.cells import Allocation
from zoo.families.karyotype.classes import CLASSES
from zoo.families.karyotype.data import Chromosomes

if TYPE_CHECKING:
    from zoo.families.karyotype.model import Karyotype

type HeldOut = Sequence[tuple[Allocator, Allocation]]  # each fold's rule, and its held-out cells

# Each pair holds the sizes above which a fault is a caution, and a failure.
MISCOUNTED = 0.01, 0.15  # the share of a cell that is missing or extra, beyond chance
SHIFT = 0.25, 1.0  # in standard deviations of the held-out chromosomes

NORMALISED_LOSS = 0.05  # the most loss that leaves a cell's median or mean nearly as it was
MOST_CELLS = 100  # of the held-out, and of the new, that are looked at
MOST_CHROMOSOMES = 46 * MOST_CELLS


def cell_counts(cells: Chromosomes, model: Karyotype) -> Check:
    """Compare the cells' numbers of chromosomes with what `loss` and `strays` allow."""
    counts, possible = np.bincount(cells.cell), np.arange(48)
    by_itself = model.normalise not in ("none", "random")
    loss, alarm = min(model.loss, NORMALISED_LOSS if by_itself else 1), ALARM / len(counts)
    # A monosomy or a trisomy is allowed for, as it is what the model looks for.
    fewest = possible[bdtr(possible[:46], 45, 1 - loss).searchsorted(alarm)]
    most = 47 + np.argmax(pdtrc(possible, model.strays) < alarm)
    short, over = (fewest - counts).clip(min=0), (counts - most).clip(min=0)
    if not (odd := short + over > 0).any():
        return Check("cell counts", "pass", f"Every cell has {fewest} to {most} chromosomes.")
    names = listing(
        f"{name} has {n}" for name, n in zip(cells.cell_names[odd], counts[odd], strict=True)
    )
    found = (
        f"{odd.sum():,} of the {counted(len(counts), 'cell')} to allocate cannot be whole, with "
        f"{fewest} to {most} chromosomes: cell {names}."
    )
    advice = (
        "Their sizes are wrongly normalised, and their losses may pass for monosomies. Leave them "
        "out, or raise `loss` and normalise by 'random'."
        if short.sum() > over.sum()
        else "Chromosomes are forced into the wrong classes. Give each cell a name of its own, or "
        "allocate without the `constraint`."
    )
    return graded("cell counts", (short + over).mean() / 46, MISCOUNTED, found, f"{found} {advice}")


def held_out_calibration(held_out: HeldOut) -> Check:
    """Judge the probabilities that the table would give the labelled cells, had they been new."""
    if not held_out:
        said = "There are too few labelled cells to hold any out, so nothing tests the rule."
        return Check("calibration", "caution", f"{said} Label more cells.")
    some = [_thinned(allocator, one, len(held_out)) for allocator, one in held_out]
    truth = np.concatenate([one.cells.truth for one in some])
    logs = np.log(np.concatenate([one.probabilities for one in some]).clip(1e-300, 1))
    remedy = (
        "Bayes factors are overstated too. Look for wrong labels and overlapping chromosomes, "
        "leave out features that repeat others, or temper them with a `weight` below 1."
    )
    if held_out[0][0].scorer.parts.data.band_columns:
        remedy += " That does not temper the bands: try another `band_model`, or leave them out."
    return calibration(logs[truth >= 0], truth[truth >= 0], remedy)


def new_cells(allocator: Allocator, held_out: HeldOut) -> Check:
    """Compare the new chromosomes' residuals with those of held-out labelled ones."""
    asked = allocator.scorer.parts.data.asked
    new = allocator.allocate(_some_cells(asked, MOST_CHROMOSOMES, allocator))
    known = [(own, _thinned(own, one, len(held_out))) for own, one in held_out]
    parts = [_residuals(own, one) for own, one in known]
    reference = np.vstack([np.column_stack(list(part.values())) for part in parts])
    found = _residuals(allocator, new)
    spread = np.maximum(reference.std(axis=0), 1e-12)
    shifts = (np.mean(list(found.values()), axis=1) - reference.mean(axis=0)) / spread

    # A person's chromosomes are alike, so the noise is judged between people.
    people = np.concatenate([_people(one.cells, allocator) for _, one in known])
    person, new_person = (np.unique_inverse(v)[1] for v in (people, _people(new.cells, allocator)))
    between, sizes = _between(reference / spread, person), np.bincount(new_person)
    within = np.maximum(1 - between, 0)
    variance = sum(
        between * (n**2).sum() / n.sum() ** 2 + within / n.sum()
        for n in (np.bincount(person), sizes)
    )
    noise = stdtrit(max(person.max(), 10), 1 - ALARM / (2 * len(found))) * np.sqrt(variance)
    sizes = np.sqrt(np.maximum(shifts**2 - noise**2, 0))
    worst = int(sizes.argmax() if sizes.any() else np.abs(shifts).argmax())
    said = (
        f"{list(found)[worst]} is {abs(shifts[worst]):.2f} standard deviations "
        f"{'higher' if shifts[worst] > 0 else 'lower'} than in held-out labelled ones."
    )
    bad = (
        f"The new chromosomes are unlike those learnt from: their {said} The error rate of "
        f"{percent(_error(known))} and the probabilities do not hold for them. Label some cells "
        "that were prepared and measured as these were, or leave out the features that differ."
    )
    good = f"The new chromosomes are like those learnt from: at most, their {said}"
    return graded("new cells", sizes[worst], SHIFT, good, bad)


def _residuals(allocator: Allocator, found: Allocation) -> dict[str, Array]:
    """Measure by name how each chromosome (n,) departs from the class that it suits best."""
    parts, cells, classes = allocator.scorer.parts, found.cells, found.isolated.argmax(axis=1)
    named = {}
    if parts.data.columns:
        rule, normalised = parts.normal.estimate, allocator.scorer.normalise(cells)
        own = normalised.stratum * len(CLASSES) + classes
        gaps = normalised.x - parts.estimate.normaliser.slopes[classes] * normalised.index
        gaps -= rule.means[own]
        distances, precisions = np.empty(len(gaps)), np.linalg.inv(rule.covariances)
        for c in np.unique(own):
            distances[own == c] = np.vecdot(gaps[own == c] @ precisions[c], gaps[own == c])
        standard = gaps / np.sqrt(np.linalg.diagonal(rule.covariances))[own]
        named = {repr(name): z for name, z in zip(parts.data.columns, standard.T, strict=True)}
        named["distance from the nearest class"] = np.sqrt(distances.clip(min=0))
    if parts.data.band_columns:
        logs = parts.bands.log_probabilities(cells.codes, allocator.scorer.band_tables)
        named["bands' log probability"] = logs[np.arange(len(classes)), classes]
    return named


def _between(values: Array, group: Array) -> Array:
    """Estimate the variance (columns,) between groups, by the analysis of variance."""
    sizes = np.bincount(group)
    means = np.column_stack([np.bincount(group, column) / sizes for column in values.T])
    within = ((values - means[group]) ** 2).sum(axis=0) / max(len(group) - len(sizes), 1)
    if len(sizes) < 2:
        return 0 * within
    return np.maximum(means.var(axis=0, ddof=1) - within * (1 / sizes).mean(), 0)


def _people(cells: Chromosomes, allocator: Allocator) -> Array:
    """Label each chromosome's person; without cells, each chromosome is on its own."""
    whole = allocator.scorer.parts.model.cell
    return cells.person_names[cells.person[cells.cell]] if whole else cells.rows


def _error(known: HeldOut) -> float:
    wrong = [(one.classes != one.cells.truth)[one.cells.truth >= 0] for _, one in known]
    return float(np.concatenate(wrong).mean())


def _chosen(cells: Chromosomes, most: int, allocator: Allocator) -> Array:
    """Mark evenly spaced cells, or chromosomes if there are none, up to about `most` rows."""
    unit = cells.cell if allocator.scorer.parts.model.cell else np.arange(len(cells))
    size = int(unit.max()) + 1
    return np.isin(unit, thin_indices(size, max(size * most // len(cells), 1)))


def _some_cells(cells: Chromosomes, most: int, allocator: Allocator) -> Chromosomes:
    return cells.take(_chosen(cells, most, allocator))


def _thinned(allocator: Allocator, found: Allocation, folds: int) -> Allocation:
    """Keep a fold's share of the cells that are looked at."""
    chosen = _chosen(found.cells, MOST_CHROMOSOMES // folds, allocator)
    if chosen.all():
        return found
    return allocator.from_scores(found.cells.take(chosen), found.scores[chosen])
