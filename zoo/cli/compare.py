"""`zoo compare`"""

from pathlib import Path

import click

import zoo
from zoo.cli.common import JSON, OUT, PATH, REPORT, check_outputs, deliver


@click.command("compare")
@click.argument("files", nargs=-1, type=PATH)
@OUT
@REPORT
@JSON
def command(files: tuple[Path, ...], out: Path | None, report: Path | None, json: bool) -> None:
    """Rank saved results: posteriors by PSIS-LOO, fits by BIC."""
    if len(set(files)) < 2:
        raise zoo.DataError("Give two or more saved results to compare.")
    check_outputs(files, [out, report])
    stems_differ = len({file.stem for file in files}) == len(files)
    results = {file.stem if stems_differ else str(file): zoo.load(file) for file in files}
    deliver(zoo.compare(results), out, report, json)
