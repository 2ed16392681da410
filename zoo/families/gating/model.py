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
    """Gate cytometry samples by a sequence of t mixtures.

    Which populations does each sample hold, and how large are they? Each step clusters the events
    of a parent population, and picks clusters by rules on their medians. A sample is an FCS file,
    or a table with a row for each event and a column for each channel. `apply` gates one, and `run`
    many; `read` takes the strategy from a TOML file.

    Parameters
    ----------
    steps : sequence of dict
        One for each step, with the keys of a strategy file's [[step]]:

        - "name": by default "step 1", "step 2", ...
        - "parent": an earlier population, or "all". By default the first population of the step
          before.
        - "limits": a pair (from, below) by channel. Other events are left out first. Without
          "channels", the limits are a rectangle gate.
        - "channels": what to cluster on.
        - "k", "nu", "boxcox", "merge", ...: options of `TMixture`.
        - "keep_outliers": by default False, so that outliers join no population.
        - "template": False fits this step afresh in each sample.
        - "populations": a rule by name. By default, all the clusters under the step's name.

        A rule is a dict. "above" and "below" hold thresholds on a cluster's medians, by channel. Of
        the clusters that pass, "highest" or "lowest" (a channel) or "largest" (True) picks the
        first, or the first "top".
    reading : mapping, optional
        How files are read: the options of `zoo.read`, such as "compensate" and "transform".
    template : path or table, optional
        A reference sample. Its fits are the priors for every sample, and the clusters that the
        rules pick in it are picked in all.

    See Also
    --------
    TMixture : The model of each step.

    Notes
    -----
    Both kinds of result have `populations()`, with counts, proportions and their intervals,
    separations and medians; and `plot(population)`, `summary()` and `report(path)`. For one sample,
    `table()` labels the events and `fits` holds each step's mixture. For many, `table()` has a row
    of features for each sample, and `failures` names the files that could not be gated.

    References
    ----------
    Lo, C. H. (2009). Statistical Methods for High Throughput Genomics. PhD thesis, University of
    British Columbia. Chapter 4 and section 6.2.2.

    Lo, K., Brinkman, R. R. and Gottardo, R. (2008). Automated gating of flow cytometry data via
    robust model-based clustering. Cytometry Part A, 73A(4), 321-332.

    Examples
    --------
    >>> import zoo
    >>> step = {"channels": ["CD4", "CD3"], "k": 2, "populations": {"bright": {"highest": "CD3"}}}
    >>> sample = zoo.Gating(steps=[step]).apply(zoo.datasets.load("gvhd_pos"))
    >>> sample.populations()[["parent", "proportion"]].round(2)
               parent  proportion
    population
    bright        all        0.08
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
        """Read a strategy from a TOML file.

        Parameters
        ----------
        path : str or path
            A file with a [[step]] for each step, and perhaps [reading] and `template`. The files
            that it names are found from its folder.

        Returns
        -------
        Gating
            The strategy.
        """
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
        """Gate one sample.

        Parameters
        ----------
        data : path, DataFrame or mapping
            A file, or events that need no more compensating or transforming.
        mcmc : bool or mapping, default False
            True, or the arguments of `TMixture.sample`, adds the gates' doubt to the intervals.
        seed : int, default 1
            Fixes the result.

        Returns
        -------
        GatedSample
            The populations, each event's labels and each step's fit.
        """
        steps = self.fit_template(seed).steps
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
        """Gate many files. A bad file fails alone.

        Parameters
        ----------
        files : path or iterable of paths
            FCS files, tables of events, or folders of either.
        batch : Batch, optional
            Where the work is run and recorded. By default, `zoo.Batch()`.
        samples : path or table, optional
            A sample sheet, with a column that names the files. Its other columns, such as a
            diagnosis, join the results.
        labels : {"csv", "fcs"}, optional
            Write each sample's labelled events in the batch's folder, in this format.
        pages : bool, default False
            Write each sample's report in the batch's folder.
        mcmc : bool or mapping, default False
            True, or the arguments of `TMixture.sample`, adds the gates' doubt to the intervals.
        seed : int, default 1
            Fixes the result.

        Returns
        -------
        GatedSamples
            The features of each sample, and the reason for each failure.
        """
        return gate_each(self, files, batch or Batch(), samples, labels, pages, mcmc, seed)

    def __repr__(self) -> str:
        return f"<Gating: {'; '.join(', '.join(step.rules) for step in self.steps)}>"

    @property
    def input_files(self) -> list[Path]:
        """The files that the strategy itself reads: its template and its spillover matrix."""
        named = [self.template, self.reading.get("compensate")]
        return [Path(file) for file in named if isinstance(file, str | os.PathLike)]

    def _events(self, data: Any) -> Table:
        if isinstance(data, str | os.PathLike):  # with the time, by which the flow is checked
            return read_events(data, Reading(**{**self.reading, "time": True}))
        return as_table(data)

    def fit_template(self, seed: int) -> Gating:
        """Fit the reference sample, as `apply` and `run` do first.

        Parameters
        ----------
        seed : int
            Fixes the fits.

        Returns
        -------
        Gating
            A strategy whose steps have those fits as priors, and keep the clusters picked in them.
            With no template, this strategy.
        """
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
