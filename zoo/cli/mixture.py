"""`zoo mixture`"""

import re
from typing import Any

import click
from click import option

import zoo
from zoo.cli.common import Run, listed, with_run
from zoo.core.errors import DataError


@click.command("mixture")
@listed("--columns", help="The channels.  [default: every numeric column]")
@option("-k", "--k", default="1-8", metavar="3|1-8", help="Clusters, or a range to choose from.")
@option("--nu", default="4", metavar="4|inf|shared|each", help="Degrees of freedom.")
@option("--boxcox", default="shared", metavar="shared|each|none|0.5", help="Lambda.")
@option("--criterion", default="bic", metavar="bic|icl", help="How k is chosen.")
@option(
    "--pile", default=10, help="Set aside events on a limit if so many sit there; 0 keeps them."
)
@option(
    "--outlier-quantile", default=0.9, help="Outliers lie outside this region of their cluster."
)
@option("--outlier-u", type=float, help="Or have a weight u below this.")
@option("--outlier-z", default=0.0, help="So do events with membership below this.")
@option("--starts", type=int, help="The number of short runs.")
@option("--max-iterations", default=2000, help="The most steps in one climb.")
@with_run
def command(run: Run, k: str, pile: int, **options: Any) -> None:
    """Clusters of events, by a t mixture with a Box-Cox transformation.

    FILE has a row for each event, and a column for each channel.
    """
    model = zoo.TMixture(k=cluster_numbers(k), pile=pile or None, **options)
    run.deliver(run.solve(model, run.read()))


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
