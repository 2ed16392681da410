"""What the commands share: their common options, reading the input and delivering a result."""

import inspect
import json
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from zoo import datasets
from zoo.core.errors import DataError
from zoo.core.files import require_writable
from zoo.core.model import Model
from zoo.core.table import Table
from zoo.io.delimited import read_table
from zoo.io.export import write_table

File = Annotated[
    Path, Argument(help="A table, or the name of a bundled data set.", show_default=False)
]
Out = Annotated[Path | None, Option(metavar="F.csv", help="Write the table of results.")]
Report = Annotated[Path | None, Option(metavar="F.html", help="Write a report.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]


@dataclass(frozen=True)
class Run:
    """The options that every family takes."""

    mcmc: Annotated[bool, Option("--mcmc", help="Sample the full posterior.")] = False
    draws: Annotated[int | None, Option(help="Draws for each chain.  [default: 1000]")] = None
    chains: Annotated[int | None, Option(help="Chains.  [default: 4]")] = None
    tune: Annotated[int | None, Option(help="Tuning steps for each chain.")] = None
    target_accept: Annotated[float | None, Option(help="Raise this if draws diverge.")] = None
    out: Out = None
    report: Report = None
    save: Annotated[Path | None, Option(metavar="F.nc", help="Save the result.")] = None
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 1
    json: Json = False

    def read(self, file: Path, *other_inputs: Path | None) -> Table:
        """The input, once the outputs are known to be safe to write."""
        if self._sampler and not self.mcmc:
            raise DataError(f"--{next(iter(self._sampler)).replace('_', '-')} needs --mcmc.")
        check_outputs([resolve(file), *other_inputs], [self.out, self.report, self.save])
        return read_table(resolve(file))

    def solve(self, model: Model[Any, Any, Any], data: Any) -> Any:
        if self.mcmc:
            return model.sample(data, seed=self.seed, **self._sampler)
        return model.fit(data, seed=self.seed)

    def deliver(self, result: Any, more_text: str = "", **more_json: Any) -> None:
        if self.save:
            result.save(self.save)
        deliver(result, self.out, self.report, self.json, more_text, more_json)

    @property
    def _sampler(self) -> dict[str, Any]:
        names = ("draws", "chains", "tune", "target_accept")
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def with_run(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `Run` as options, in place of its first argument."""
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = inspect.signature(Run).parameters

    @wraps(command)
    def wrapper(**options: Any) -> None:
        run = Run(**{name: options.pop(name) for name in shared})
        command(run, **options)

    parameters = [*own, *shared.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def deliver(
    result: Any,
    out: Path | None,
    report: Path | None,
    as_json: bool,
    more_text: str = "",
    more_json: dict[str, Any] | None = None,
) -> None:
    """Write the files, print the summary, and exit with 3 if the result did not converge."""
    if out:
        write_table(result._table(), out)
    if report:
        result.report(report)
    if as_json:
        print(json.dumps(result.to_dict() | (more_json or {}), allow_nan=False))
    else:
        print(result._outline().text(with_warnings=False) + (more_text and f"\n\n{more_text}"))
    sys.stdout.flush()
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if not result.converged:
        raise Exit(3)


def resolve(file: Path) -> Path:
    bundled = not file.exists() and str(file) in datasets.CATALOGUE
    return datasets.path(str(file)) if bundled else file


def check_outputs(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    taken = dict.fromkeys(filter(None, inputs), "an input")
    for output in filter(None, outputs):
        require_writable(output)
        for other, role in taken.items():
            if _same_file(output.expanduser(), other.expanduser()):
                raise DataError(f"{output} is also {role}. Give the output another name.")
        taken[output] = "another output"


def names(text: str | None) -> list[str] | None:
    """A comma-separated option as a list."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def pairs(option: str, items: Iterable[str], example: str) -> dict[str, str]:
    """Repeated NAME=VALUE options as a mapping."""
    found: dict[str, str] = {}
    for item in items:
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name or not value:
            raise DataError(f"{option} takes the form {example}, not {item!r}.")
        if found.setdefault(name, value) != value:
            raise DataError(f"{option} gives {name!r} two different values.")
    return found


def _same_file(one: Path, other: Path) -> bool:
    both_exist = one.exists() and other.exists()
    return one.samefile(other) if both_exist else one.resolve() == other.resolve()
