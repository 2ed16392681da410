"""`zoo report`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zoo
from zoo.cli.common import Json, check_outputs, deliver


def command(
    file: Annotated[Path, Argument(help="A saved result.")],
    report: Annotated[
        Path | None,
        Option("--report", "--out", metavar="F.html", help="[default: FILE, ending in .html]"),
    ] = None,
    json: Json = False,
) -> None:
    """Write the report of a saved result."""
    result = zoo.load(file)
    report = report or file.with_suffix(".html")
    check_outputs([file], [report])
    deliver(result, None, report, json, f"The report is {report}")
