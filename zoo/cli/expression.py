"""The command `zoo expression`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click import option

import zoo
from zoo.cli.common import PATH, Run, listed, read_input, with_run
from zoo.common.errors import DataError
from zoo.families.expression.gene_models import MODELS
from zoo.families.expression.model import MISSING
from zoo.families.expression.normalisation import NORMALISATIONS
from zoo.families.expression.reading.samples import names_in
from zoo.families.expression.scales import SCALES
from zoo.tables.sheet import groups_in, sheet_of


@click.command("expression")
@listed("--groups", "a,a,b,b", help="Each sample's condition, in the order of the columns.")
@option("--samples", type=PATH, metavar="FILE", help="Or a table: sample name, then any columns.")
@option("--group-column", metavar="COL", help="The groups, in a sheet with more columns.")
@option("--design", metavar="'~ A + B'", help="Columns of the sheet; the first is of interest.")
@option(
    "--contrast",
    multiple=True,
    metavar="A,B",
    help="A over B; repeatable with --design.  [default: over the first]",
)
@listed("--columns", help="The samples.  [default: the sheet's, or every numeric column]")
@option("--scale", metavar="NAME", help=f"One of {', '.join(SCALES)}.  [default: guessed]")
@option(
    "--normalise",
    metavar="NAME",
    help=f"One of {', '.join(NORMALISATIONS)}.  [default: tmm for counts alone]",
)
@option("--missing", metavar="|".join(MISSING), help="Why values are.  [default: faint]")
@option("--fdr", default=0.1, help="The false discovery rate of the calls.")
@option("--min-fold-change", type=float, metavar="X", help="Call only changes beyond X-fold.")
@option("--level", default=0.95, help="Of the intervals.")
@option("--model", default="adaptive", metavar="NAME", help=f"One of {', '.join(MODELS)}.")
@option(
    "--pattern",
    multiple=True,
    metavar="'a=b|c'",
    help="A way to change; repeatable.  [default: every way]",
)
@option("--no-share-prior", is_flag=True, help="A flat prior on the share changed.")
@option("--penalised", is_flag=True, help="Fit egg by the thesis's algorithm.")
@option("--df", default=4.0, help="The degrees of freedom of logt.")
@with_run
def command(
    run: Run,
    samples: Path | None,
    group_column: str | None,
    contrast: tuple[str, ...],
    pattern: tuple[str, ...],
    no_share_prior: bool,
    **options: Any,
) -> None:
    """Genes that change between conditions, at a chosen false discovery rate.

    FILE has a row for each gene, and a column for each sample: a plain table, or the output of
    MaxQuant, DIA-NN or featureCounts, a GEO series matrix, or an .h5ad file.
    """
    if options["groups"] is not None and (samples or group_column):
        raise DataError(f"Give --groups or --{'samples' if samples else 'group-column'}, not both.")
    if group_column and options["design"]:
        raise DataError("Give --group-column or --design, not both: a design names its columns.")
    table = run.read(samples)
    if samples:
        given = read_input(samples)
        sheet, notes = sheet_of(given, names_in(table)), list(given.notes)
        if options["design"]:
            options["samples"] = sheet
        else:
            options["groups"] = groups_in(sheet, group_column, given.source, notes)
        table = replace(table, notes=(*table.notes, *notes))
    elif group_column:
        if table.annotations is None and table.column_annotations is None:
            raise DataError("--group-column needs --samples.")
        options["groups"] = [group_column]
    if contrast[1:] and not options["design"]:
        note = f"Only the last contrast, {contrast[-1]}, is reported. Several need --design."
        table, contrast = replace(table, notes=(*table.notes, note)), contrast[-1:]
    model = zoo.Expression(
        contrast=[list(filter(str.strip, pair.split(","))) for pair in contrast] or None,
        patterns=pattern or None,
        share_prior=not no_share_prior,
        **options,
    )
    run.deliver(run.solve(model, table))
