"""`zoo mixture`"""

import re
from typing import Annotated

from typer import Option

import zoo
from zoo.cli.common import File, Run, names, with_run
from zoo.core.errors import DataError


@with_run
def command(
    run: Run,
    file: File,
    columns: Annotated[
        str | None, Option(metavar="A,B", help="The channels.  [default: every numeric column]")
    ] = None,
    k: Annotated[
        str, Option("-k", "--k", metavar="3|1-8", help="Clusters, or a range to choose from.")
    ] = "1-8",
    nu: Annotated[str, Option(metavar="4|inf|shared|each", help="Degrees of freedom.")] = "4",
    boxcox: Annotated[str, Option(metavar="shared|each|none|0.5", help="Lambda.")] = "shared",
    criterion: Annotated[str, Option(metavar="bic|icl", help="How k is chosen.")] = "bic",
    pile: Annotated[
        int, Option(help="Set aside events on a limit if so many sit there; 0 keeps them.")
    ] = 10,
    outlier_quantile: Annotated[
        float, Option(help="Outliers lie outside this region of their cluster.")
    ] = 0.9,
    outlier_u: Annotated[float | None, Option(help="Or have a weight u below this.")] = None,
    outlier_z: Annotated[float, Option(help="So do events with membership below this.")] = 0,
    starts: Annotated[int | None, Option(help="The number of short runs.")] = None,
    max_iterations: Annotated[int, Option(help="The most steps in one climb.")] = 2000,
) -> None:
    """Clusters of events, by a t mixture with a Box-Cox transformation.

    FILE has a row for each event, and a column for each channel.
    """
    model = zoo.TMixture(
        k=cluster_numbers(k),
        columns=names(columns),
        nu=nu,
        boxcox=boxcox,
        criterion=criterion,
        pile=pile or None,
        outlier_quantile=outlier_quantile,
        outlier_u=outlier_u,
        outlier_z=outlier_z,
        starts=starts,
        max_iterations=max_iterations,
    )
    run.deliver(run.solve(model, run.read(file)))


def cluster_numbers(text: str) -> list[int]:
    """`3`, `1-8` or `2,4,6`."""
    numbers: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-:]\s*(\d{1,4})\s*)?", part)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not span:
            raise DataError(f"-k takes a number or a rising range, as 3 or 1-8, not {text!r}.")
        numbers += span
    return numbers
