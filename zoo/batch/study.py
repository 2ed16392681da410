"""Comparative studies: these models, on these data, by these measures, so many times."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from zoo.batch.findings import Findings, Replicate
from zoo.batch.fitting import solve
from zoo.batch.records import seed_for
from zoo.batch.runner import Batch, explained
from zoo.batch.signature import signature_of
from zoo.common.errors import DataError, choose, require_count
from zoo.core.model import Model
from zoo.core.results import Result

type Measure = Callable[[Any, Any], Any]

MEASURES: dict[str, Measure | None] = {
    "log_likelihood": lambda result, truth: result.fast_fit.log_likelihood,
    "aic": lambda result, truth: result.fast_fit.aic,
    "bic": lambda result, truth: result.fast_fit.bic,
    "elpd": lambda result, truth: result.loo.elpd,
    "seconds": None,  # the fit's own time
}
MOST_IN_A_JOB = 50


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study:
    """A comparative study of models. Every model sees the same data in each replicate.

    Parameters
    ----------
    models : mapping of str to Model or callable
        A zoo model, or any function of the data and a seed.
    data : mapping of str to table or callable
        A data set, or a function of a NumPy generator that makes one. Either may be a pair: the
        data, and the truth that the measures need.
    measures : sequence of str, or mapping of str to callable, default ("bic",)
        "log_likelihood", "aic", "bic", "elpd" or "seconds"; or functions of a model's result and
        the truth, which return a number or several by name. NaN means that one does not apply.
    replicates : int, default 1
        The number of times that each model meets each data set.
    mcmc : bool or mapping, default False
        True, or the arguments of `Model.sample`, to judge posteriors instead of fits.
    title : str, optional
        The heading of the report.
    """

    models: Mapping[str, Model[Any, Any, Any] | Callable[[Any, int], Any]]
    data: Mapping[str, Any]
    measures: Mapping[str, Measure | str] | Sequence[str] = ("bic",)
    replicates: int = 1
    mcmc: bool | Mapping[str, Any] = False
    title: str = "Comparative study"

    def __post_init__(self) -> None:
        require_count("replicates", self.replicates)
        measures = [self.measures] if isinstance(self.measures, str) else self.measures
        named = measures if isinstance(measures, Mapping) else {name: name for name in measures}
        for option, given in [("models", self.models), ("data", self.data), ("measures", named)]:
            if not isinstance(given, Mapping) or not given:
                raise DataError(f"Give one or more {option} by name, as {{'a': one, 'b': other}}.")
            object.__setattr__(self, option, {str(name): one for name, one in given.items()})
        for name, model in self.models.items():
            if not isinstance(model, Model) and (isinstance(model, type) or not callable(model)):
                raise DataError(
                    f"The model {name!r} must be such as zoo.TMixture(k=2), or a function of the "
                    "data and a seed."
                )
        for measure in named.values():
            if not callable(measure):
                choose("measure", measure, MEASURES)
        if "elpd" in named.values() and self.mcmc is False:
            raise DataError("The measure 'elpd' needs posteriors: give mcmc=True.")

    def run(self, batch: Batch | None = None, *, seed: int = 1) -> Findings:
        """Run the study.

        Parameters
        ----------
        batch : Batch, optional
            Where to run; by default, on local processes. The findings do not depend on where.
        seed : int, default 1
            Fixes the simulated data and the fits.

        Returns
        -------
        Findings
            With `table`, `replicates`, `failures`, `plot` and `report`.
        """
        size = min(max(self.replicates // 20, 1), MOST_IN_A_JOB)
        jobs = {
            f"{name} [{start}]": Block(
                self.models, name, source, self._measures, self.mcmc, seed,
                range(start, min(start + size, self.replicates)),
            )
            for name, source in self.data.items()
            for start in range(0, self.replicates, size)
        }  # fmt: skip
        shared = signature_of(self.models, self.measures, self.mcmc)
        marks = {name: signature_of(source) for name, source in self.data.items()}
        outcomes = (batch or Batch()).run_jobs(
            _run_block,
            jobs,
            seed=seed,
            signature=lambda job: f"{shared} {marks[job.name]} {job.replicates}",
            description=self.title,
        )
        rows = [
            Replicate(**row)
            for job, outcome in zip(jobs.values(), outcomes, strict=True)
            for row in outcome.value or job.failed(str(outcome.error))
        ]
        described = {name: _described(model) for name, model in self.models.items()}
        return Findings(self.title, seed, described, rows)

    def __repr__(self) -> str:
        sizes = f"{len(self.models)} models x {len(self.data)} data x {self.replicates:,}"
        return f"<Study {self.title!r}: {sizes}>"

    @property
    def _measures(self) -> Mapping[str, Measure | str]:
        assert isinstance(self.measures, Mapping)
        return self.measures


@dataclass(frozen=True, eq=False)
class Block:
    """Some replicates of one data set: a job for the batch."""

    models: Mapping[str, Any]
    name: str
    source: Any
    measures: Mapping[str, Measure | str]
    mcmc: bool | Mapping[str, Any]
    seed: int
    replicates: range

    def failed(self, error: str, only: int | None = None) -> list[dict[str, Any]]:
        """Mark every model as failed in the block's replicates, or in `only` one."""
        return [
            {"data": self.name, "model": model, "replicate": replicate + 1, "error": error}
            for replicate in (self.replicates if only is None else [only])
            for model in self.models
        ]


def _run_block(block: Block, _: int) -> list[dict[str, Any]]:
    """Seeds come from the replicate's number, so that a longer study begins as a shorter one."""
    rows = []
    for replicate in block.replicates:
        rng = np.random.default_rng([block.seed, seed_for(block.name), replicate])
        seed = int(rng.integers(2**31))
        try:
            made = block.source(rng) if callable(block.source) else block.source
        except Exception as error:
            rows += block.failed(f"The simulator failed: {explained(error)}", replicate)
            continue
        data, truth = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
        for name, model in block.models.items():
            found = _measured(block, model, data, truth, seed)
            rows.append({"data": block.name, "model": name, "replicate": replicate + 1, **found})
    return rows


def _measured(block: Block, model: Any, data: Any, truth: Any, seed: int) -> dict[str, Any]:
    own, stage = isinstance(model, Model), ""
    values: dict[str, float] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            data = data if own else deepcopy(data)  # a function may change what it is given
            start = time.perf_counter()
            result = solve(model, data, block.mcmc, seed) if own else model(data, seed)
            seconds = time.perf_counter() - start
            for name, measure in block.measures.items():
                stage = f"The measure {name!r} failed: "
                function = MEASURES[measure] if isinstance(measure, str) else measure
                value = seconds if function is None else function(result, truth)
                several = value.items() if hasattr(value, "items") else [(name, value)]
                for key, number in several:
                    if str(key) in values:
                        raise DataError(f"another measure is also called {key!r}. Rename one.")
                    values[str(key)] = float(number)
            converged = bool(result.converged) if isinstance(result, Result) else True
    except Exception as error:
        return {"error": stage + explained(error)}
    return {"values": values, "converged": converged}


def _described(model: Any) -> str:
    if isinstance(model, Model):
        return repr(model)
    name = getattr(getattr(model, "func", model), "__name__", type(model).__name__)
    return "a function" if name == "<lambda>" else f"the function {name}"
