"""The command `zoo gate`."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
from click import option

import zoo
from zoo.cli.common import (
    JSON,
    OUT,
    PATH,
    REPORT,
    SEED,
    SHEET,
    STRICT,
    check_outputs,
    deliver,
    read_input,
    resolve,
)
from zoo.families.gating.batch import expand
from zoo.io.export import write_table
from zoo.io.sources import is_standard_input, name_of, read_bytes


@click.command("gate")
@click.argument("strategy", type=PATH)
@click.argument("files", type=PATH, nargs=-1, required=True)
@option("--template", type=PATH, metavar="FILE", help="A reference sample for all to follow.")
@option("--samples", type=PATH, metavar="F.csv", help="A row for each file, to join the table.")
@option("--mcmc", is_flag=True, help="Let the intervals allow for doubt in the gates.")
@SHEET
@OUT
@option("--populations", type=PATH, metavar="F.csv", help="Write the table with intervals.")
@option("--counts", type=PATH, metavar="F.csv", help="Write counts that do not overlap.")
@REPORT
@option("--folder", type=PATH, help="Record finished samples here, and resume from them.")
@option("--labels", metavar="csv|fcs", help="Write each sample's labelled events in the folder.")
@option("--pages", is_flag=True, help="Write each sample's report in the folder.")
@option("--workers", type=int, help="Local processes.  [default: one for each core]")
@option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@SEED
@JSON
@STRICT
def command(
    strategy: Path,
    files: tuple[Path, ...],
    template: Path | None,
    sheet: str | None,
    out: Path | None,
    populations: Path | None,
    counts: Path | None,
    report: Path | None,
    json: bool,
    **options: Any,
) -> None:
    """Gate each sample by a strategy, and tabulate its populations.

    STRATEGY is a TOML file. FILES are FCS files, tables of events, or folders of either.
    """
    gating = zoo.Gating.read(resolve(strategy))
    tubes = expand(map(resolve, files), [options["samples"], gating.reading.get("compensate")])
    if template:
        gating = replace(gating, template=resolve(template))
    if sheet:
        gating = replace(gating, reading={**gating.reading, "sheet": sheet})
    inputs = [resolve(strategy), options["samples"], *gating.input_files, *tubes]
    check_outputs(inputs, [out, populations, counts, report])
    options["samples"] = options["samples"] and read_input(options["samples"])
    tubes = [_spooled(tube) if is_standard_input(tube) else tube for tube in tubes]
    batch = zoo.Batch(**{name: options.pop(name) for name in ("workers", "scheduler", "folder")})
    gated = gating.run(tubes, batch, **options)
    if not len(gated.population_table):
        raise zoo.DataError("\n".join(["No file could be gated.", *gated.warnings]))
    if populations:
        write_table(gated.population_table, populations)
    if counts:
        write_table(gated.count_table, counts)
    deliver(gated, out, report, json, whole=not gated.failures)


def _spooled(piped: Path) -> Path:
    """Workers open files by name, so standard input is kept in one until the command ends."""
    folder = click.get_current_context().with_resource(TemporaryDirectory())
    (file := Path(folder, name_of(piped))).write_bytes(read_bytes(piped))
    return file
