"""The matrix of genes by samples in a table, as the program that wrote it left it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zoo.common.chunks import slices
from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.families.expression.reading.formats import Format, format_of
from zoo.families.expression.reading.names import match_names
from zoo.families.expression.scales import guess_scale
from zoo.tables.table import TEXT, Table, is_identifier, require_distinct

BLOCK = 2**18  # values at a time, so that they are transposed within the processor's cache

_GENE = re.compile(
    r"(gene|probe|entrez|ensembl|feature|transcript|id|symbol)"
    r"([ _.]?(s|set|gene|id|ref|name|symbol|no|number))*"
)
_HTSEQ = ["no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"]
_STAR = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
_UNASSIGNED = {*_HTSEQ, *(f"__{name}" for name in _HTSEQ), *_STAR}


@dataclass(frozen=True, eq=False)
class Matrix:
    """Values by gene and sample, with what their table says of each."""

    values: Array  # (genes, samples) as given, with every row
    samples: list[str]
    labels: Array
    label_name: str
    annotations: dict[str, Array]  # text about each gene, to carry into the output
    set_aside: dict[str, Array]  # (genes,) masks by reason; a row may have several
    scale: str | None  # what the format implies
    sheet: Table | None  # a row for each of `samples`


def read_matrix(
    table: Table, wanted: Sequence[str], notes: list[str], listed_in: str | None = None
) -> Matrix:
    """Find the samples, the genes' names and the annotations in a table.

    Parameters
    ----------
    table : Table
        A row for each gene, or an AnnData's row for each sample.
    wanted : sequence of str
        The samples, in order. If empty, all that there are.
    notes : list of str
        Gains a note of the columns that were chosen or passed over.
    listed_in : str, optional
        The sheet that `wanted` came from, for a note of the samples that it leaves out.

    Returns
    -------
    Matrix
        With one new copy of the values.
    """
    read = _from_columns if table.annotations is None else _from_rows
    matrix, others = read(table, [str(name) for name in wanted], notes)
    if all(np.isnan(sample).all() for sample in matrix.values.T):
        raise DataError("The samples' columns hold no values.")
    if listed_in and wanted and others:
        what = counted(len(others), "column" if table.annotations is None else "sample")
        notes.append(f"Left out {what} not in {listed_in}: {listing(others)}.")
    return matrix


def _from_columns(table: Table, wanted: list[str], notes: list[str]) -> tuple[Matrix, list[str]]:
    """Read a table with a column for each sample, and list the samples that are not wanted."""
    form = format_of(table)
    samples = _find_columns(table, wanted, form)
    table = table.indexed_by(form.label) if form.label else _with_gene_names(table, samples)
    passed = {*samples, *form.not_samples}
    free = [name for name in table.columns if name not in passed]
    words = _worded(table, free if form.carried is None else form.carried)
    if not wanted and form.samples:
        samples = form.samples
        notes.append(f"Took {form.program}'s {listing(samples, most=3)} as the samples.")
    elif not wanted:
        expected = [*form.not_samples, *words, *form.marks] if form.program else []
        samples = table.numeric_columns(notes, expected)
    values = np.empty((len(samples), len(table)))
    for row, name in zip(values, samples, strict=True):
        row[:] = table.numbers(name)

    head, taken = table.take(slice(1000)), {*samples, *form.not_samples}
    others = [n for n in form.samples or free if n not in taken and head.holds_numbers(n)]
    logged = form.scale is not None and guess_scale(values.T).scale == "log2"
    about = table.column_annotations
    return Matrix(
        values=values.T,
        samples=samples,
        labels=table.index,
        label_name=table.index_name or "gene",
        annotations={name: table.text(name) for name in words if name not in taken},
        set_aside=_set_aside(table, form.marks),
        scale=None if logged else form.scale,
        sheet=None if about is None else _rows_named(about, samples),
    ), others


def _from_rows(table: Table, wanted: list[str], notes: list[str]) -> tuple[Matrix, list[str]]:
    """Read an AnnData, and list the samples that are not wanted."""
    names = [str(label) for label in table.index.tolist()]
    require_distinct(names, "observation", table.source)
    samples = match_names(wanted, {name: name for name in names}, "sample", table.source) or names
    require_distinct(samples, "sample", "the samples asked for")
    obs = {name: table.columns[name] for name in table.annotations or ()}
    genes = [name for name in table.columns if name not in obs]
    rows = _positions(names, samples)
    values = np.empty((len(samples), len(genes)))
    for block in slices(len(genes), BLOCK, len(names)):
        values[:, block] = np.array([table.numbers(name) for name in genes[block]]).T[rows]

    labels, about = np.array(genes, dtype=TEXT), table.column_annotations
    var = (None if about is None else _rows_named(about, genes)) or Table({}, labels)
    sheet = Table(obs, np.array(names, dtype=TEXT), table.index_name or "sample", table.source)
    return Matrix(
        values=values.T,
        samples=samples,
        labels=labels,
        label_name="gene",
        annotations={name: var.text(name) for name in _worded(var, list(var.columns))},
        set_aside=_set_aside(var, {}),
        scale=None,
        sheet=sheet.take(rows) if obs else None,
    ), np.delete(np.array(names, dtype=TEXT), rows).tolist()


def _find_columns(table: Table, wanted: list[str], form: Format) -> list[str]:
    """Match names to columns. Of MaxQuant's many for each run, a short name means the usual."""
    whole = set(map(fold, wanted))
    usual = set(form.samples or table.columns).difference(form.not_samples)
    columns = {name: name for name in table.columns if name in usual or fold(name) in whole}
    aliases = {alias: name for alias, name in table.aliases.items() if name in columns}
    found = match_names(wanted, aliases | columns, "column", table.source)
    require_distinct(found, "column", "the columns asked for")
    return found


def _with_gene_names(table: Table, samples: list[str]) -> Table:
    """Take the column that names the genes, repeated or not, as the row labels."""
    if table.has_names or table.anonymous:
        return table
    first, taken = next(iter(table.columns)), set(samples)
    free = [name for name in table.columns if name not in taken]
    words = _worded(table.take(slice(1000)), free)
    headed = [name for name in free if _GENE.fullmatch(fold(name)) or is_identifier(name)]
    found = [name for name in (*headed, *words) if name == first] + headed + words
    return table.indexed_by(found[0]) if found else table


def _worded(table: Table, names: list[str]) -> list[str]:
    """Choose the columns that hold text, not numbers, and are not empty."""
    head = table.take(slice(1000))
    texts = (name for name in names if name in table.columns and not head.holds_numbers(name))
    return [name for name in texts if (table.text(name) != "").any()]


def _set_aside(table: Table, marks: dict[str, str]) -> dict[str, Array]:
    """Mark the rows that are not genes, by reason."""
    masks = {why: table.text(name) == "+" for name, why in marks.items()}
    masks["of reads assigned to no gene"] = np.array(
        [label in _UNASSIGNED for label in table.index.tolist()]
    )
    return {why: mask for why, mask in masks.items() if mask.any()}


def _rows_named(table: Table, names: list[str]) -> Table | None:
    """Select rows by their labels, unless any is absent, as when a column has been renamed."""
    labels = table.index.tolist()
    if not table.columns or not set(labels).issuperset(names):
        return None
    return table.take(_positions(labels, names))


def _positions(labels: list[str], names: list[str]) -> Array:
    position = {label: i for i, label in enumerate(labels)}
    return np.array([position[name] for name in names], dtype=int)
