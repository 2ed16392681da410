"""A gating strategy: how to read a sample, and the steps that lead to its populations."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from zoo.batch.records import seed_for
from zoo.batch.runner import Batch
from zoo.common.errors import DataError, require_count
from zoo.common.files import expanded
from zoo.common.types import FilePath
from zoo.families.gating.batch import gate_each
from zoo.families.gating.cohort import GatedSamples
from zoo.families.gating.gates import run_steps
from zoo.families.gating.results import GatedSample
from zoo.families.gating.steps import Step, parse_steps, section, within
from zoo.io.cytometry import Reading, read_events
from zoo.io.decoding import decode
from zoo.io.sources import name_of, read_bytes
from zoo.tables.table import Table, as_table


@dataclass(frozen=True, kw_only=True, repr=False)
class Gating:
    """Which populations does each sample hold, and how large are they?

    Options
    -------
    steps : a dict for each step, with the keys of a strategy file's [[step]].
    reading : how files are read, with the keys of [reading], which are those of `zoo.read`.
    template : a reference sample or its file, whose clusters every sample is to follow.
    """

    steps: Sequence[Any]
    reading: Mapping[str, Any] = field(default_factory=dict)
    template: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", parse_steps(self.steps))
        with within("Under [reading]"):
            Reading(**section(self.reading, [option.name for option in fields(Reading)]))

    @classmethod
    def read(cls, path: FilePath) -> Gating:
        """A strategy from a TOML file. The files that it names are found from its folder."""
        text = decode(read_bytes(path), name_of(path))[0]
        folder = expanded(path).absolute().parent

        def beside(file: Any) -> Any:
            return folder / expanded(file) if isinstance(file, str) else file

        with within(Path(path).name):
            try:
                entries = section(tomllib.loads(text), ["step", "reading", "template"])
            except tomllib.TOMLDecodeError as error:
                raise DataError(f"This is not valid TOML: {error}.") from error
            reading = entries.get("reading", {})
            if isinstance(reading, dict) and "compensate" in reading:
                reading["compensate"] = beside(reading["compensate"])
            if not isinstance(template := entries.get("template"), str | None):
                raise DataError("template is the name of a reference sample's file, in quotes.")
            return cls(steps=entries.get("step", []), reading=reading, template=beside(template))

    def apply(
        self, data: Any, *, mcmc: bool | Mapping[str, Any] = False, seed: int = 1
    ) -> GatedSample:
        """Gate one sample: a file, or events that need no more compensating or transforming.

        With `mcmc` (True, or the arguments of `sample`), intervals allow for doubt in the gates.
        """
        steps = self._settled(seed).steps
        return GatedSample(run_steps(steps, self._events(data), mcmc, seed), seed)

    def run(
        self,
        files: Iterable[FilePath] | FilePath,
        batch: Batch | None = None,
        *,
        samples: Any = None,
        labels: str | None = None,
        pages: bool = False,
        mcmc: bool | Mapping[str, Any] = False,
        seed: int = 1,
    ) -> GatedSamples:
        """Gate many files, or the FCS files of folders. A bad file fails alone.

        `samples` is a table with a column that names the files. Its others, such as a
        diagnosis, join the results. `labels` ("csv" or "fcs") and `pages` write each sample's
        labelled events and report in the batch's folder.
        """
        return gate_each(self, files, batch or Batch(), samples, labels, pages, mcmc, seed)

    def __repr__(self) -> str:
        return f"<Gating: {'; '.join(', '.join(step.rules) for step in self.steps)}>"

    @property
    def _files(self) -> list[Path]:
        """What the strategy itself reads."""
        named = [self.template, self.reading.get("compensate")]
        return [Path(file) for file in named if isinstance(file, str | os.PathLike)]

    def _events(self, data: Any) -> Table:
        if isinstance(data, str | os.PathLike):
            return read_events(data, Reading(**self.reading))
        return as_table(data)

    def _settled(self, seed: int) -> Gating:
        """With the template's fits as priors, and the rules' picks in it made binding."""
        require_count("seed", seed, least=0)
        if self.template is None:
            return self
        steps: list[Step] = []
        with within("The template"):
            reference = self._events(self.template)
            for gate in run_steps(self.steps, reference, False, seed_for(seed, "template")):
                step = gate.step
                if step.model and step.follows_template:
                    if gate.fit is None or not gate.fit.converged:
                        why = gate.fit.verdict if gate.fit else gate.error or "It has no events."
                        raise DataError(f"{step.name!r} has no fit to follow. {why}")
                    for name in (name for name, picks in gate.picked.items() if not picks):
                        raise DataError(
                            f"No cluster meets the rule for {name!r}, so no sample could have it. "
                            "Choose a reference sample that does, or change the rule."
                        )
                    model = replace(step.model, template=gate.fit, k=gate.fit.k, merge=None)
                    step = replace(step, model=model, picked=gate.picked)
                steps.append(step)
        return replace(self, steps=steps, template=None)
