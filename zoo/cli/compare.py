"""`zoo compare`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

import zoo
from zoo.cli.common import Json, Out, Report, check_outputs, deliver


def command(
    files: Annotated[list[Path], Argument(help="Saved results of the same data.")],
    out: Out = None,
    report: Report = None,
    json: Json = False,
) -> None:
    """Rank saved results: posteriors by PSIS-LOO, fits by BIC."""
    if len(set(files)) < 2:
        raise zoo.DataError("Give two or more saved results to compare.")
    check_outputs(files, [out, report])
    stems_differ = len({file.stem for file in files}) == len(files)
    results = {file.stem if stems_differ else str(file): zoo.load(file) for file in files}
    deliver(zoo.compare(results), out, report, json)
