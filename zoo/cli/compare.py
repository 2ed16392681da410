"""The command `zoo compare`."""

from pathlib import Path
from typing import Any

import click

import zoo
from zoo.cli.common import JSON, OUT, PATH, REPORT, SEED, STRICT, check_outputs, deliver


@click.command("compare")
@click.argument("files", nargs=-1, type=PATH)
@click.option(
    "--folds", type=int, metavar="K", help="Refit without each of K folds: for a high Pareto k."
)
@click.option(
    "--score",
    default="auto",
    metavar="auto|likelihood|class",
    help="For classifiers, class scores the class given the features; auto gives both.",
)
@SEED
@OUT
@REPORT
@JSON
@STRICT
def command(
    files: tuple[Path, ...], out: Path | None, report: Path | None, json: bool, **options: Any
) -> None:
    """Rank saved results: posteriors by PSIS-LOO or by folds, fits by BIC."""
    if len(set(files)) < 2:
        raise zoo.DataError("Give two or more saved results to compare.")
    check_outputs(files, [out, report])
    stems_differ = len({file.stem for file in files}) == len(files)
    results = {file.stem if stems_differ else str(file): zoo.load(file) for file in files}
    deliver(zoo.compare(results, **options), out, report, json)
