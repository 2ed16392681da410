"""The `zoo sequential` command."""

from math import isnan
from pathlib import Path
from typing import Any

import click
from click import option

import zoo
from zoo.cli.classifying import classify
from zoo.cli.common import PATH, Run, listed, paired, with_run
from zoo.common.errors import DataError
from zoo.families.sequential.model import ORDERS, SPLITS
from zoo.families.sequential.plan import CRITERIA
from zoo.tables.numerals import parse_number


@click.command("sequential")
@option("--target", metavar="COLUMN", help="The column that holds the class.")
@option("--predict", type=PATH, metavar="FILE", help="Apply the plan to the rows of this file.")
@listed("--columns", help="The features.  [default: every other numeric column]")
@option("--log", is_flag=True, help="Model the features' natural logs.")
@listed("--feature-costs", metavar="A=1,B=5", help="Of measuring each feature.  [default: 1]")
@option("--criterion", default="extra-error", metavar="|".join(CRITERIA), help="For stopping.")
@listed(
    "--extra-error",
    metavar="0.01|A=0.01,B=0.05",
    help="What stopping early may add to each class's error rate.  [default: 0.01]",
)
@option("--split", default="even", metavar="|".join(SPLITS), help="Of the extra error, by stage.")
@listed("--order", metavar=f"{'|'.join(ORDERS)}|A,B", help="Of the features.  [default: auto]")
@option("--scoring-cost", default=0.0, help="Of calculating a score.")
@listed("--score-after", help="In a given order, the features after which to score.")
@option("--empirical", is_flag=True, help="Set the thresholds by held-out cases.")
@option("--together", metavar="COLUMN", help="Hold its cases out together.")
@option(
    "--priors", default="proportional", metavar="proportional|equal|A=1,B=3", help="Of the classes."
)
@paired("--cost", metavar="CLASS=5", help="The cost of missing a class. Repeatable.")
@option("--level", default=0.95, help="Of the posterior intervals.")
@with_run
def command(run: Run, predict: Path | None, order: list[str] | None, **options: Any) -> None:
    """Plan which feature to measure next, and when to stop, for two classes.

    FILE has a row for each case. In rows with an empty target, an empty feature is one that has
    not been measured yet.
    """
    for name in ("feature_costs", "extra_error"):
        if (items := options.pop(name)) is not None:
            options[name] = _numbers(f"--{name.replace('_', '-')}", items)
    if order is not None:
        options["order"] = order[0] if len(order) == 1 else order
    classify(run, zoo.Sequential, predict, error_rates=None, **options)


def _numbers(flag: str, items: list[str]) -> float | dict[str, float]:
    """Parse one number for all, or one for each name."""
    pairs = [
        (name.strip(), parse_number(text)) for name, _, text in (i.rpartition("=") for i in items)
    ]
    numbers = {name: value for name, value in pairs if value is not None and not isnan(value)}
    if not pairs or len(numbers) < len(pairs) or ("" in numbers and len(numbers) > 1):
        raise DataError(
            f"{flag} takes one number, or NAME=NUMBER once for each name, not {','.join(items)!r}."
        )
    return numbers.get("", numbers)
