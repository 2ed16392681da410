"""A table and a model's options, checked together."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.families.expression.data import Genes
from zoo.families.expression.linear.dropout import detection_of
from zoo.families.expression.normalisation import NORMALISATIONS, Normalisation
from zoo.families.expression.reading.matrix import Matrix, read_matrix
from zoo.families.expression.reading.rows import Rows, rows_of, without_zeros
from zoo.families.expression.reading.samples import Plan, named_samples, plan_of
from zoo.families.expression.scales import SURELY_RAW, guess_scale, to_logs
from zoo.tables.table import Table

if TYPE_CHECKING:
    from zoo.families.expression.model import Expression

FEWEST_GENES, FEW_GENES = 10, 100


def read_genes(table: Table, model: Expression) -> Genes:
    """Check a table with a row for each gene, and learn what belongs to its measurement.

    That is its scale, the samples' normalisation, and the curve by which faint values go missing.
    """
    notes = list(table.notes)
    wanted, sheet = named_samples(table, model)
    matrix = read_matrix(table, wanted, notes, None if model.columns else "the sheet")
    plan = plan_of(model, wanted, sheet, matrix, table.source, notes)
    scale = _scale(matrix, model, notes)
    values = without_zeros(matrix.values, scale, notes)
    for sample, column in zip(matrix.samples, values.T, strict=True):
        if not (column > 0 if scale == "counts" else ~np.isnan(column)).any():
            raise DataError(f"The sample {sample!r} has no values. Leave it out with `columns`.")

    normalisation = _normalisation(values, matrix, scale, model.normalise, notes)
    faint = model.is_adaptive and model.missing != "random" and scale != "counts"
    rows = rows_of(values, matrix, scale, normalisation, plan)
    _require_genes(rows, table.source)
    data = Genes(
        source=table.source,
        notes=notes,
        samples=matrix.samples,
        conditions=list(plan.design.conditions),
        condition=plan.design.condition,
        patterns=plan.design.patterns,
        scale=scale,
        scale_from_format=matrix.scale is not None,
        formula=plan.formula,
        normalisation=normalisation,
        **_by_gene(values, matrix, rows),
    )
    if gapped := int(np.isnan(data.logs).any(axis=0).sum()):
        notes.append(
            f"{counted(gapped, 'gene has', 'genes have')} missing values; "
            + (
                "faint values are taken to go missing more often."
                if faint
                else "the values present are used."
            )
        )
        if faint:
            data = replace(data, detection=detection_of(data.logs, data.design))
    notes += _remarks(data)
    return data


def new_genes(table: Table, fitted: Genes) -> Genes:
    """Read more genes of the fitted samples, measured as the fitted genes were."""
    matrix = read_matrix(table.named_like(fitted.samples), fitted.samples, [])
    values = without_zeros(matrix.values, fitted.scale, [])
    plan = Plan(fitted.design, fitted.formula)
    rows = rows_of(values, matrix, fitted.scale, fitted.normalisation, plan)
    return replace(fitted, **_by_gene(values, matrix, rows))


def _by_gene(values: Array, matrix: Matrix, rows: Rows) -> dict[str, Any]:
    return vars(rows) | {
        "values": values,
        "labels": matrix.labels,
        "label_name": matrix.label_name,
        "annotation_names": list(matrix.annotations),
        "annotations": np.array(list(matrix.annotations.values())) if matrix.annotations else None,
    }


def _scale(matrix: Matrix, model: Expression, notes: list[str]) -> str:
    values, scale = matrix.values, model.scale or matrix.scale
    if scale is None:
        guess = guess_scale(values)
        scale = guess.scale if model.is_adaptive or guess.scale != "counts" else "raw"
        notes.append(f"Took the values to be {scale}, as {guess.reason}. State it with `scale`.")
    elif scale == "counts" and not model.is_adaptive:
        scale = "raw"  # as the format implies; the assessment says that they are counts
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if model.scale not in (None, "raw", "counts") and max(high, -low) > SURELY_RAW:
        raise DataError(
            f"The values look like raw intensities (up to {max(high, -low):,.0f}), but the scale "
            f"is given as {scale}. Give the scale as raw."
        )
    if scale == "counts" and low < 0:
        gene, sample = np.argwhere(values < 0)[0]
        raise DataError(
            f"A count cannot be negative, as that of {matrix.labels[gene]} is in "
            f"{matrix.samples[sample]!r}. Leave the cell empty, or give another `scale`."
        )
    return scale


def _normalisation(
    values: Array, matrix: Matrix, scale: str, name: str | None, notes: list[str]
) -> Normalisation | None:
    counts = scale == "counts"
    if name is None and not counts:
        return None
    genes = ~np.any([*matrix.set_aside.values(), np.isnan(values).all(axis=1)], axis=0)
    logs = np.empty((len(matrix.samples), genes.sum()))
    for row, column in zip(logs, values.T, strict=True):
        own = column[genes]
        row[:] = np.log(np.where(own > 0, own, np.nan)) if counts else to_logs(own, scale)
    found = NORMALISATIONS[name or "tmm"](logs, counts)
    if name is None:
        sizes = np.exp(np.ptp(found.offsets))
        notes.append(f"Scaled the libraries by TMM. The largest is {sizes:.2f} times the smallest.")
    return found


def _require_genes(rows: Rows, source: str) -> None:
    if (usable := int(rows.used.sum())) < FEWEST_GENES:
        reasons = "".join(
            f" Left out {counted(n, 'row')} {why}." for why, n in rows.dropped.items()
        )
        raise DataError(
            f"{source} has {counted(usable, 'usable gene')}, and the models learn from at least "
            f"{FEWEST_GENES}. Give a row for each gene and a column for each sample.{reasons}"
        )


def _remarks(data: Genes) -> list[str]:
    remarks = []
    if data.labels.dtype.kind == "T" or data.label_name != "gene":
        names = data.labels.tolist()
        if len(set(names)) < len(names):
            repeated = [name for name, times in Counter(names).items() if times > 1]
            remarks.append(
                f"Some names are on several rows ({listing(repeated)}); each row is a gene of its "
                "own."
            )
    if data.n_used < FEW_GENES:
        remarks.append(
            f"With only {data.n_used} genes, the shared distributions are poorly known: prefer the "
            "posterior."
        )
    return remarks
