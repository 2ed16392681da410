"""Running a fit's checks, on a sample of its genes if they are many."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.threads import serial_blas
from zoo.common.words import listing
from zoo.diagnostics.assessment import Check
from zoo.families.expression.checks import calls, samples, values
from zoo.families.expression.checks.null import Null

if TYPE_CHECKING:
    from zoo.families.expression.results import ExpressionFit

MOST_GENES, MOST_VALUES = 25_000, 500_000
# At their limits these give a simpler model that is sound: changes as small as are allowed, one
# variance for all genes, or levels that are cut off on one side.
HARMLESS_LIMITS = {"extra_ratio", "alpha", "xi", "sd_below", "sd_above"}
UNREPLICATED = Check(
    "replicates",
    "caution",
    "With no replicates that differ, the calls rest wholly on all genes varying alike, and their "
    "false discovery rate cannot be checked. Measure each condition twice or more.",
)


def assess(fit: ExpressionFit) -> tuple[list[Check], list[Check]]:
    """Check the data, and the model's fit."""
    data, model, (chances, effect) = fit.data, fit.model, fit.gene_posterior
    genes = thin_indices(data.n_used, min(MOST_GENES, MOST_VALUES // len(data.samples)))
    rows, table = np.flatnonzero(data.used)[genes], fit.build_table().columns
    given, logs = data.values[rows], data.logs[:, genes]
    given = given[np.isfinite(given)]
    lower, upper = (np.log(2) * table[end][rows] for end in ("lower", "upper"))
    of_data = [
        values.scale(data, model.scale is not None, given),
        values.counts(given),
        values.floor(data, logs),
        values.missing_values(data, table["called"].sum(), np.random.default_rng(fit.seed)),
    ]
    of_fit = [
        calls.share_changed(float(fit.parameters["p_change"]), model.fdr),
        calls.intervals(effect.take(genes), lower, upper, model.level),
    ]
    with serial_blas():
        if (null := Null.of(logs, data.design)) is None:
            return [*of_data, UNREPLICATED], of_fit
        called, sampled = (
            np.sort(chances[0, genes][table["called"][rows]]),
            len(genes) / data.n_used,
        )
        made = calls.Calls(
            fit.hierarchy, fit.parameter_sets[0], model.fdr, called, null, sampled, fit.seed
        )
        return (
            [*of_data, samples.normalisation(data, null), samples.labels(data, logs, null)],
            [calls.false_discoveries(made), calls.batches(made), *of_fit],
        )


def limits(bounded: Sequence[str]) -> Check:
    """Judge the parameters whose estimates went as far as they could."""
    if harmful := [name for name in bounded if name not in HARMLESS_LIMITS]:
        return Check(
            "limits",
            "caution",
            f"The estimate of {listing(harmful)} is at its limit, so the genes' noise or levels "
            "are not as the model has them. Check the scale, look for tied or imputed values, or "
            "try another model.",
        )
    found = f"Only {listing(bounded)} reached a limit, where the model is still sound."
    return Check("limits", "pass", found if bounded else "No estimate is at a limit.")
