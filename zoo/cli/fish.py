"""`zoo fish`"""

from typing import Annotated

from typer import Option

from zoo.cli.common import File, Run, names, pairs, with_run
from zoo.core.words import percent
from zoo.families.fish import Fish
from zoo.families.fish.intervals import INTERVALS
from zoo.families.fish.misclassification import ERROR_MODELS


@with_run
def command(
    run: Run,
    file: File,
    background: Annotated[
        list[str] | None,
        Option(metavar="ROW=TYPE", help="A sample whose cells are of a known type. Repeatable."),
    ] = None,
    target: Annotated[str | None, Option(help="The true type whose proportion is wanted.")] = None,
    errors: Annotated[
        str, Option(metavar="|".join(ERROR_MODELS), help="The error model.")
    ] = "banded",
    support: Annotated[
        str | None, Option(metavar="2,3", help="The true types that can occur.  [default: all]")
    ] = None,
    interval: Annotated[str, Option(metavar="|".join(INTERVALS))] = Fish.interval,
    level: Annotated[float, Option(help="Of the intervals.")] = Fish.level,
    threshold: Annotated[
        float, Option(help="With --mcmc, give the probability of a proportion above this.")
    ] = Fish.threshold,
    overdispersion: Annotated[
        bool, Option("--overdispersion", help="Let the chances vary from sample to sample.")
    ] = False,
    detect: Annotated[
        float | None, Option(help="Say how many cells to count to detect this proportion.")
    ] = None,
    power: Annotated[float, Option(help="The power wanted by --detect.")] = 0.8,
) -> None:
    """Proportions of abnormal cells from FISH counts.

    FILE has a row for each sample, and a column of counts for each observed category.
    """
    model = Fish(
        background=pairs("--background", background or [], "normal=2"),
        target=target,
        errors=errors,
        support=names(support),
        interval=interval,
        level=level,
        threshold=threshold,
        overdispersion=overdispersion,
    )
    table = run.read(file)
    if detect is None:
        return run.deliver(run.solve(model, table))
    fit = model.fit(table, seed=run.seed)
    cells = fit.cells_needed(detect, power=power)
    smallest = fit.smallest_positive(cells)
    return run.deliver(
        run.solve(model, table),
        f"To detect {percent(detect)} with power {power:g}, count {cells:,} cells; {smallest:,} or "
        "more in the target category is then positive.",
        planning={
            "proportion": detect,
            "power": power,
            "cells": cells,
            "smallest_positive": smallest,
        },
    )
