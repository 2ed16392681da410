"""`zoo demo`"""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from click.exceptions import Exit

import zoo
from zoo.cli.common import PATH, SEED
from zoo.core.outline import WIDTH
from zoo.core.progress import stage
from zoo.io.delimited import read_table


@dataclass(frozen=True)
class Example:
    question: str
    dataset: str
    model: Callable[[], Any]


EXAMPLES = {
    "fish": Example(
        "Which of five patients still have leukaemic cells?",
        "cml",
        lambda: zoo.Fish(background={"normal": 2}, target=3),
    ),
    "mixture": Example(
        "Which populations are there among 9,000 blood cells?",
        "gvhd_pos",
        lambda: zoo.TMixture(k=4),
    ),
}


@click.command("demo")
@click.option(
    "--out", type=PATH, default="zoo-demo", metavar="FOLDER", help="Where the reports go."
)
@SEED
def command(out: Path, seed: int) -> None:
    """Fit real data by the fast path and by MCMC, and write the reports."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise zoo.DataError(f"Cannot make the folder {out}: {error.strerror}.") from error
    converged = [_show(example, out / f"{name}.html", seed) for name, example in EXAMPLES.items()]
    if not all(converged):
        raise Exit(3)


def _show(example: Example, page: Path, seed: int) -> bool:
    print(f"{example.question} ({zoo.datasets.CATALOGUE[example.dataset].credit})", flush=True)
    model, table = example.model(), read_table(zoo.datasets.path(example.dataset))
    with stage("Fitting (a first run may compile)"):
        fit = model.fit(table, seed=seed)
    _say("Fast path", fit)
    posterior = model.sample(table, seed=seed)
    _say("Posterior", posterior)
    with stage("Drawing the report"):
        posterior.report(page)
    print(f"Report: {page}\n", flush=True)
    return posterior.converged


def _say(method: str, result: Any) -> None:
    text = " ".join([f"{method}: {result._answer()}", result.verdict, *result._doubts()])
    print(textwrap.fill(text, WIDTH, initial_indent="  ", subsequent_indent="  "), flush=True)
