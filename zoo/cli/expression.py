"""The command `zoo expression`."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click import option

import zoo
from zoo.cli.common import PATH, Run, listed, read_input, with_run
from zoo.common.errors import DataError, fold
from zoo.common.words import counted, listing
from zoo.families.expression.data import SCALES, with_gene_names
from zoo.families.expression.hierarchies import HIERARCHIES
from zoo.tables.table import Table, require_distinct


@click.command("expression")
@listed("--groups", "a,a,b,b", help="Each sample's condition, in the order of the columns.")
@option("--samples", type=PATH, metavar="FILE", help="Or a table: sample name, then group.")
@option("--group-column", metavar="COL", help="The groups, in a sheet with more columns.")
@listed("--columns", help="The samples.  [default: the sheet's, or every numeric column]")
@option("--model", default="trend", metavar="NAME", help=f"One of {', '.join(HIERARCHIES)}.")
@option("--scale", metavar="|".join(SCALES), help="Of the values.  [default: guessed]")
@option("--fdr", default=0.1, help="The false discovery rate of the calls.")
@option(
    "--pattern",
    multiple=True,
    metavar="'a=b|c'",
    help="A way to change; repeatable.  [default: every way]",
)
@listed("--contrast", help="Fold changes are of A over B.  [default: second over first]")
@option("--level", default=0.95, help="Of the intervals.")
@option("--no-share-prior", is_flag=True, help="A flat prior on the share changed, not Beta(2, 2).")
@option("--penalised", is_flag=True, help="Fit egg by the thesis's algorithm.")
@option("--df", default=4.0, help="The degrees of freedom of logt.")
@with_run
def command(
    run: Run,
    samples: Path | None,
    group_column: str | None,
    pattern: tuple[str, ...],
    no_share_prior: bool,
    **options: Any,
) -> None:
    """Genes that change between conditions, at a chosen false discovery rate.

    FILE has a row for each gene, and a column for each sample.
    """
    if samples and options["groups"] is not None:
        raise DataError("Give --groups or --samples, not both.")
    if group_column and not samples:
        raise DataError("--group-column needs --samples.")
    table = run.read(samples)
    if samples:
        sheet = read_input(samples)
        options["groups"] = groups = _groups(sheet, group_column, table)
        notes = [] if options["columns"] else _unlisted(table, list(groups), sheet.source)
        table = replace(table, notes=(*table.notes, *sheet.notes, *notes, *_lone(groups)))
    model = zoo.Expression(patterns=pattern or None, share_prior=not no_share_prior, **options)
    run.deliver(run.solve(model, table))


def _groups(sheet: Table, column: str | None, table: Table) -> dict[str, str]:
    """Find each sample's group. Row labels from R or pandas are names, unless they only count."""
    known, first = set(map(fold, table.columns)), next(iter(sheet.columns))
    if not (sheet.has_labels and known.issuperset(map(fold, sheet.index.tolist()))):
        if first in _numeric(with_gene_names(table, ())):
            raise DataError(
                f"{sheet.source} starts with the sample {first!r}. "
                "Add a header that names every column, such as sample,group."
            )
        names_in = (c for c in sheet.columns if known.issuperset(map(fold, sheet.text(c).tolist())))
        first = next(names_in, first)
        sheet = sheet.indexed_by(first)
    if not sheet.columns:
        raise DataError(f"{sheet.source} needs two columns: the sample's name, then its group.")
    if column is None and len(sheet.columns) > 1:
        raise DataError(
            f"{sheet.source} has several columns of groups ({listing(list(sheet.columns))}). "
            "Choose one with --group-column."
        )
    names, groups = (
        sheet.index.tolist(),
        sheet.text(sheet.find(column or next(iter(sheet.columns)))),
    )
    if "" in names:
        raise DataError(f"{sheet.place(names.index(''), first)}: the sample has no name.")
    require_distinct(names, "sample", sheet.source)
    return dict(zip(names, groups.tolist(), strict=True))


def _unlisted(table: Table, samples: list[str], source: str) -> list[str]:
    """Note the columns of numbers that the sheet leaves out."""
    listed_there, table = table.find_all(samples), with_gene_names(table, samples)
    rest = [name for name in _numeric(table) if name not in listed_there]
    return [f"Left out {counted(len(rest), 'column')} not in {source}: {listing(rest)}."] * bool(
        rest
    )


def _lone(groups: dict[str, str]) -> list[str]:
    """Note groups with one sample beside larger ones, as a misspelling makes."""
    sizes = Counter(map(fold, groups.values()))
    lone = [repr(group) for group in groups.values() if sizes[fold(group)] == 1]
    note = f"Only one sample is in {listing(lone)}. Check the spelling in the sheet."
    return [note] if 0 < len(lone) < len(groups) else []


def _numeric(table: Table) -> list[str]:
    head = table.take(slice(1000))
    return [name for name in head.columns if head.holds_numbers(name)]
