"""Which values are measurements, and which rows can be modelled."""

from dataclasses import dataclass

import numpy as np

from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.families.expression.normalisation import Normalisation
from zoo.families.expression.reading.matrix import Matrix
from zoo.families.expression.reading.samples import Plan

FAR_FROM_ZERO = 4  # if no other log is below this, a zero stands for no signal
# A gene needs so many reads, in libraries of the usual size, in about a group's worth of samples:
# all of the first ten, and this share of the rest (Chen, Lun and Smyth 2016).
LEAST_READS, SMALL_GROUP, SHARE_OF_THE_REST = 10, 10, 0.7


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that are used, and the number of the others by reason."""

    used: Array
    dropped: dict[str, int]
    set_aside: list[str]  # the reasons that lose nothing: such rows could show no change


def without_zeros(values: Array, scale: str, notes: list[str]) -> Array:
    """Blank, in place, the cells that only say there was no signal. A count of 0 is a value."""
    if scale == "counts":
        return values
    blank = values <= 0 if scale == "raw" else values == 0
    if not blank.any() or (scale != "raw" and (~blank & (values < FAR_FROM_ZERO)).any()):
        return values
    what = "of zero or less" if scale == "raw" else "of zero, far below all other logs,"
    notes.append(f"Took {counted(int(blank.sum()), 'value')} {what} to be missing.")
    values[blank] = np.nan
    return values


def rows_of(
    values: Array,
    matrix: Matrix,
    scale: str,
    normalisation: Normalisation | None,
    plan: Plan,
) -> Rows:
    """Mark the rows of `values` (genes, samples) that can be modelled."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    present = values.shape[1] - np.isnan(values).sum(axis=1)
    harmless = matrix.set_aside | {"with fewer than two values": present < 2}
    if scale == "counts" and normalisation is not None:
        group = _smallest_group(plan)
        needed = int(
            np.ceil(min(group, SMALL_GROUP + SHARE_OF_THE_REST * (group - SMALL_GROUP)) - 1e-9)
        )
        enough = (values >= LEAST_READS * np.exp(normalisation.offsets)).sum(axis=1)
        why = f"too faint, with {LEAST_READS} reads in fewer than {counted(needed, 'sample')}"
        harmless[why] = enough < needed
    flaws = {"whose values are all the same": low == high}

    found = Rows(np.ones(len(values), dtype=bool), {}, [])
    for why, flawed in (harmless | flaws).items():
        if (rows := found.used & flawed).any():
            reason = f"{why} ({listing(matrix.labels[rows])})"
            found.dropped[reason] = int(rows.sum())
            found.set_aside.extend([reason] if why in harmless else [])
        found.used[flawed] = False
    return found


def _smallest_group(plan: Plan) -> float:
    """Count the samples of the smallest condition or, for a slope, one over the top leverage."""
    if (formula := plan.formula) is None or not formula.is_slope:
        return float(np.bincount(plan.design.condition).min())
    return float(1 / (np.linalg.qr(formula.matrix)[0] ** 2).sum(axis=1).max())
