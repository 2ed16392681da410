"""The command `zoo abundance`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click import option

import zoo
from zoo.cli.common import PATH, Run, listed, read_input, with_run


@click.command("abundance")
@option("--samples", type=PATH, metavar="FILE", help="A table: sample name, then any columns.")
@option("--design", metavar="'~ A + B'", help="Columns of either table; the first is of interest.")
@option(
    "--contrast",
    multiple=True,
    metavar="A,B",
    help="A over B; repeatable.  [default: over the first]",
)
@listed("--columns", help="The populations.  [default: every column of counts]")
@option("--baseline", metavar="COL", help="A population that is known not to change.")
@option("--fdr", default=0.1, help="The false discovery rate of the calls.")
@option("--level", default=0.95, help="Of the intervals.")
@with_run
def command(run: Run, samples: Path | None, contrast: tuple[str, ...], **options: Any) -> None:
    """Which populations of cells differ between groups, at a chosen false discovery rate.

    FILE has a row for each sample, and a column of counts for each population.
    """
    table = run.read(samples)
    if samples:
        options["samples"] = sheet = read_input(samples)
        table = replace(table, notes=(*table.notes, *sheet.notes))
    model = zoo.Abundance(contrast=[pair.split(",") for pair in contrast] or None, **options)
    run.deliver(run.solve(model, table))
