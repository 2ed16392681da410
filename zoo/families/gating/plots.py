"""Gates over their events, and populations across samples."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations, islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from zoo.common.errors import DataError, locate
from zoo.common.words import percent
from zoo.families.gating.gates import Gate
from zoo.families.mixture.cytograms import axis_limits, density_scatter, marker_heatmap
from zoo.families.mixture.likelihood.scaling import robust_sd
from zoo.families.mixture.plots import regions
from zoo.report.outline import Chart
from zoo.report.plotting import ACCENT, INK, MUTED, literal, name_rows
from zoo.tables.table import Table

MOST_NAMED = 25  # samples on an axis


def gated(gate: Gate, population: str, ax: Axes, channels: Sequence[str] | None = None) -> None:
    """Plot the parent's events with the gate, in two channels; in one, as a histogram."""
    if population not in gate.members or gate.parent is None or not gate.parent.any():
        raise DataError(f"{population!r} has no gate in this sample: its parent is too small.")
    names = _views(gate, population)[0] if channels is None else gate.events.find_all(channels)
    if len(names) not in (1, 2):
        raise DataError(f"Name one or two channels, not {channels!r}.")
    members = gate.members[population][gate.parent]
    x, y = (gate.events.columns[name][gate.parent] for name in (names[0], names[-1]))
    if len(names) == 1:
        edges = np.linspace(*axis_limits(x[np.isfinite(x)]), 80)
        for values, shade in [(x, MUTED), (x[members], ACCENT)]:
            ax.stairs(np.histogram(values, edges)[0], edges, fill=True, color=shade)
    else:
        density_scatter(ax, x, y)
        _rectangle(gate, names, ax)
        if gate.fit and set(names) <= set(gate.step.axes):
            clusters = np.flatnonzero(np.isin(gate.fit.mixture.groups, gate.picked[population]))
            pair = [gate.step.axes.index(name) for name in names]
            regions(gate.fit, ax, pair, dict.fromkeys(clusters.tolist(), INK))
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]) if len(names) > 1 else "events")
    ax.set_title(f"{literal(population)}: {percent(members.mean())}", fontsize=10)


def proportions(long: Table, population: str | None, ax: Axes) -> None:
    """Plot a population's proportion in each sample, with its interval."""
    if not len(long):
        raise DataError("No sample was gated, so there is nothing to plot.")
    names = list(dict.fromkeys(long.columns["population"].tolist()))
    name = names[-1 if population is None else locate("population", population, names)]
    rows = long.take(long.columns["population"] == name)
    share, lower, upper = (100 * rows.columns[key] for key in ("proportion", "lower", "upper"))
    place = np.arange(len(rows))
    ax.hlines(place, lower, upper, color=ACCENT)
    ax.plot(share, place, "o", color=ACCENT, markersize=5 if len(rows) <= MOST_NAMED else 2)
    if len(rows) <= MOST_NAMED:
        name_rows(ax, rows.index.tolist())
    else:
        ax.set(ylabel="sample, in the order given", ylim=(len(rows), -1))
    parent = rows.columns["parent"][0]
    ax.set_xlabel(f"% of {'all events' if parent == 'all' else literal(parent)}")
    ax.set_title(literal(name), fontsize=10)


def sample_charts(gates: list[Gate], populations: Table) -> list[Chart]:
    """List the charts of one sample's report."""
    panels = [
        partial(gated, gate, name, channels=pair)
        for gate in gates
        if gate.parent is not None and gate.parent.any()
        for name in gate.members
        for pair in _views(gate, name)
    ]
    return [
        Chart("Gates", "Each parent's events, coloured by their density, and the gate.", panels),
        Chart(
            "Markers",
            "Each population's medians: red where above that of all events, blue where below.",
            [partial(_medians, gates[0].events, populations)],
        ),
    ]


def cohort_charts(long: Table) -> list[Chart]:
    """List the charts of the report on many samples."""
    names = dict.fromkeys(long.columns["population"].tolist())
    panels = [partial(proportions, long, name) for name in names]
    return [Chart("Proportions", "In each sample, with 95% credible intervals.", panels)]


def _views(gate: Gate, population: str) -> list[Sequence[str]]:
    """Choose a few pairs of channels, those that the population's rule names coming first."""
    named = gate.step.rules[population].channels
    axes = sorted(gate.step.axes, key=lambda channel: channel not in named)
    return list(islice(combinations(axes, 2), 3)) or [axes]


def _rectangle(gate: Gate, names: Sequence[str], ax: Axes) -> None:
    if not set(names) & set(gate.step.limits):
        return
    (left, right), (bottom, top) = (
        np.clip(gate.step.limits.get(name, shown), *shown)
        for name, shown in zip(names, (ax.get_xlim(), ax.get_ylim()), strict=True)
    )
    ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, color=INK))


def _medians(events: Table, populations: Table, ax: Axes) -> None:
    channels = list(events.columns)
    medians = np.column_stack([populations.columns[f"median {name}"] for name in channels])
    sample = np.column_stack(list(events.columns.values()))[:: max(1, len(events) // 20_000)]
    sample = sample[np.isfinite(sample).all(axis=1)]
    scores = (medians - np.median(sample, axis=0)) / np.maximum(robust_sd(sample), 1e-300)
    marker_heatmap(ax, medians, scores, populations.index.tolist(), channels)
