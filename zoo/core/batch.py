"""Many independent jobs, on local processes or a Dask cluster, with the same results on both."""

from __future__ import annotations

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zoo.core.errors import ConvergenceWarning, DataError, require_count
from zoo.core.files import make_folder, replacing
from zoo.core.progress import stage
from zoo.core.types import FilePath
from zoo.core.version import __version__
from zoo.core.workers import Lost, in_this_process, on_cluster, on_processes

if TYPE_CHECKING:
    from zoo.core.fitting import BatchFits
    from zoo.core.model import Model


@dataclass(frozen=True)
class Outcome:
    """What became of one job: a value, or the reason why there is none."""

    name: str
    value: Any = None
    error: str | None = None
    resumed: bool = False  # the value is from an earlier run


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Where jobs run, and where their results are kept.

    Options
    -------
    workers : local processes, each with one thread; by default, one for each core.
    scheduler : the address of a Dask scheduler, to use its workers instead.
    folder : where each finished job is recorded, so that a run can be resumed.
    progress : whether to show progress on standard error.
    """

    workers: int | None = None
    scheduler: str | None = None
    folder: FilePath | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers)
            if self.scheduler is not None:
                raise DataError("Give workers or a scheduler, not both: a cluster has its own.")

    def fit(
        self,
        model: Model[Any, Any, Any],
        data: Mapping[str, Any] | Iterable[FilePath],
        *,
        mcmc: bool | Mapping[str, Any] = False,
        seed: int = 1,
    ) -> BatchFits:
        """Fit a model to each data set or file, and save the results in `folder` if it is set.

        `mcmc` is True, or the arguments of `sample`, for posteriors.
        """
        from zoo.core.fitting import fit_each

        return fit_each(self, model, data, mcmc, seed)

    def _run[J](
        self,
        work: Callable[[J, int], Any],
        jobs: Mapping[str, J],
        *,
        seed: int,
        signature: Callable[[J], str],
        description: str,
        intact: Callable[[Any], bool] = lambda value: True,
    ) -> list[Outcome]:
        """The outcomes of `work(job, its seed)`, which returns JSON values, in the jobs' order.

        A job's seed depends on its name alone, and not on the other jobs. A recorded value is
        used again if the job's `signature` is unchanged and the files that it names are `intact`.
        """
        require_count("seed", seed, least=0)
        records = Records(make_folder(Path(self.folder) / "records") if self.folder else None)
        marks = {name: _digest(__version__, seed, signature(job)) for name, job in jobs.items()}
        kept = {name: records.read(name, mark) for name, mark in marks.items()}
        done = {name: found for name, found in kept.items() if found and intact(found.value)}
        tasks = {
            name: partial(_attempt, work, job, seed_for(seed, name))
            for name, job in jobs.items()
            if name not in done
        }
        with stage(description, self.progress) as advance:
            for name, reply in self._spread(tasks):
                failed = isinstance(reply, Lost)
                done[name] = Outcome(name, **{"error": str(reply)} if failed else json.loads(reply))
                if done[name].error is None:
                    records.write(done[name], marks[name])
                advance(len(done) / len(jobs))
        return [done[name] for name in jobs]

    def _spread(self, tasks: Mapping[str, Callable[[], str]]) -> Iterator[tuple[str, Any]]:
        if self.scheduler is not None and tasks:
            return on_cluster(tasks, self.scheduler)
        workers = self.workers or _cores()
        if workers == 1 or len(tasks) <= 1:
            return in_this_process(tasks)
        return on_processes(tasks, min(workers, len(tasks)))


@dataclass(frozen=True)
class Records:
    """A file for each finished job, written whole or not at all."""

    folder: Path | None

    def read(self, name: str, mark: str) -> Outcome | None:
        if self.folder is None:
            return None
        try:
            record = json.loads((self.folder / f"{_digest(name)}.json").read_bytes())
            return Outcome(name, record["value"], resumed=True) if record["mark"] == mark else None
        except (OSError, ValueError, KeyError, TypeError):
            return None  # absent or damaged: the job is done again

    def write(self, outcome: Outcome, mark: str) -> None:
        if self.folder is not None:
            with replacing(self.folder / f"{_digest(outcome.name)}.json") as file:
                record = {"name": outcome.name, "mark": mark, "value": outcome.value}
                file.write_text(json.dumps(record), encoding="ascii")


def seed_for(*names: object) -> int:
    return int(_digest(*names), 16) % 2**31


def file_signature(path: FilePath) -> str:
    """What changes when a file does. A file that is not there is its job's to report."""
    try:
        status = Path(path).stat()
    except OSError:
        return "absent"
    return f"{status.st_size} {status.st_mtime_ns}"


def explained(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"


def _attempt[J](work: Callable[[J, int], Any], job: J, seed: int) -> str:
    """Passing through JSON makes a fresh value the same as a recorded one."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return json.dumps({"value": work(job, seed)}, default=lambda array: array.tolist())
    except Exception as error:
        return json.dumps({"error": explained(error)})


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:24]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
