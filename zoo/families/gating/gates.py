"""Running the steps on one sample's events."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zoo.batch.fitting import solve
from zoo.batch.records import seed_for
from zoo.common.errors import ConvergenceWarning, DataError
from zoo.common.types import Array
from zoo.families.gating.steps import ALL, Step, within
from zoo.families.mixture.allocation import Allocation
from zoo.families.mixture.results import MixtureResult
from zoo.io.bookkeeping import clock_of
from zoo.tables.table import Table


@dataclass(frozen=True, eq=False)
class Gate:
    """The result of one step on one sample. Sets of events are masks over all its events."""

    step: Step
    events: Table
    parent: Array | None  # None where an earlier step could not find it
    members: dict[str, Array] = field(default_factory=dict)  # by population; empty if unknown
    fit: MixtureResult | None = None
    picked: dict[str, list[int]] = field(default_factory=dict)  # the fit's populations, from 0
    kept: Array | None = None  # the events that could have been picked
    error: str = ""
    clustered: Array = field(default_factory=lambda: np.zeros(0, int))  # rows given to the fit
    clock: Array | None = None  # each event's time, if the sample has a time channel

    def is_missing(self, population: str) -> bool:
        """Tell whether the step clustered events, and gave a population none of them."""
        return self.fit is not None and not self.members[population].any()

    def candidates(self, population: str) -> int:
        """Count the events given to the fit that themselves pass the population's thresholds."""
        rule = self.step.rules[population]
        if not (rule.above or rule.below):
            return 0
        values = {name: self.events.columns[name][self.clustered] for name in rule.channels}
        return int(rule.passes(values, len(self.clustered)).sum())

    def counts_by_draw(self, population: str) -> Array:
        """Count the population's events under each of the fit's parameter sets: (sets,)."""
        if self.fit is None or len(mixture := self.fit.mixture) == 1:
            return np.array([self.members[population].sum()])
        rows, picked = self.fit.fast_fit.data.values, self.picked[population]
        draws = (mixture.take(slice(s, s + 1)).allocate(rows) for s in range(len(mixture)))
        return np.array([np.isin(_groups(found, self.step), picked).sum() for found in draws])


def run_steps(
    steps: Sequence[Step], events: Table, mcmc: bool | Mapping[str, Any], seed: int
) -> list[Gate]:
    """Gate a sample, step by step.

    The gates hold only the channels that are named, under the names that the steps use.
    """
    named = dict.fromkeys(channel for step in steps for channel in step.channels)
    columns = {channel: events.numbers(events.find(channel)) for channel in named}
    clock, events, gates = clock_of(events), replace(events, columns=columns), []
    known = {ALL: np.ones(len(events), dtype=bool)}
    for step in steps:
        with within(f"In {step.name!r}"):
            gate = _run(step, events, known.get(step.parent), mcmc, seed_for(seed, step.name))
        gates.append(replace(gate, clock=clock))
        known |= gate.members
    return gates


def _run(
    step: Step, events: Table, parent: Array | None, mcmc: bool | Mapping[str, Any], seed: int
) -> Gate:
    if parent is None:
        return Gate(step, events, None)
    inside = parent.copy()
    for channel, (low, high) in step.limits.items():
        inside &= (low <= events.columns[channel]) & (events.columns[channel] < high)
    if step.model is None or not inside.any():
        return Gate(step, events, parent, dict.fromkeys(step.rules, inside), kept=parent)

    chosen = replace(events, notes=(), index_name="event").take(inside)
    try:
        data = step.model.prepare(chosen)
    except DataError as error:
        if step.parent == ALL and not step.limits:
            raise
        return Gate(step, events, parent, error=str(error))  # a rare parent is no bad file
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fit = solve(step.model, data, mcmc, seed)
    group = np.full(len(events), -1)
    group[np.flatnonzero(inside)[data.used]] = _groups(fit.allocation, step)
    picked = step.picked or _pick(step, events, group, fit.mixture.groups.max() + 1)
    members = {name: np.isin(group, picks) for name, picks in picked.items()}
    return Gate(
        step, events, parent, members, fit, picked, group >= 0, clustered=np.flatnonzero(inside)
    )


def _groups(found: Allocation, step: Step) -> Array:
    """Label each event with its population in the fit, or -1 for an outlier that is not kept."""
    return np.where(found.outlier & (not step.keep_outliers), -1, found.population)


def _pick(step: Step, events: Table, group: Array, size: int) -> dict[str, list[int]]:
    rows = [np.flatnonzero(group == g) for g in range(size)]
    medians = {
        channel: np.array([median(events.columns[channel][own]) for own in rows])
        for channel in {channel for rule in step.rules.values() for channel in rule.channels}
    }
    counts = np.array([len(own) for own in rows])
    return {name: rule.pick(counts, medians) for name, rule in step.rules.items()}


def median(values: Array) -> float:
    """Compute the median of the values that are not NaN; NaN if there are none."""
    known = values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan
