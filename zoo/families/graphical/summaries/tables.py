"""The tables of a fitted graph, and the listings of its report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError
from zoo.common.words import probability
from zoo.families.graphical.likelihood.formula import Edge
from zoo.families.graphical.summaries.box import box_test
from zoo.families.graphical.summaries.parameters import Parameters
from zoo.report.outline import Listing
from zoo.tables.table import TEXT, Table, labelled

if TYPE_CHECKING:
    from zoo.families.graphical.results import GraphicalFit

TESTS = ("deviance", "df", "p_value")
STEPS = ("edge", *TESTS, "log_likelihood", "n_parameters", "model")
FORMATS = {"p_value": probability}
MOST_ROWS = 60  # of a listing of parameters: more are for a method's table, not for reading


def by_edge(edges: Sequence[Edge], names: Sequence[str], columns: Mapping[str, Any]) -> Table:
    """Build a table whose rows are labelled by edges, as `A:X`."""
    labels = np.array([f"{names[a]}:{names[b]}" for a, b in edges], dtype=TEXT)
    return labelled("edge", labels, columns)


def edge_tests(fit: GraphicalFit) -> Table:
    """Tabulate the likelihood-ratio test of removing each edge."""
    moves = fit.edge_deletions
    columns = {key: np.array([getattr(m, key) for m in moves]) for key in TESTS}
    return by_edge([m.edge for m in moves], fit.data.names, columns)


def selection_steps(fit: GraphicalFit) -> Table:
    """Tabulate each step's test, and the model after it."""
    steps = fit.estimate.steps
    columns = {key: [step[key] for step in steps] for key in STEPS}
    return labelled("step", np.arange(1, len(steps) + 1), columns)


def graph_listings(fit: GraphicalFit) -> list[Listing]:
    """Build the report's listings of the edges, the overall fit and any selection."""
    caption = f"Model {fit.formula}. Each row tests the removal of one edge."
    if fit.model.select:
        caption += " After selection, the p-values are too small."
    figures = {
        "-2 log-likelihood": -2 * fit.log_likelihood,
        "parameters": fit.n_parameters,
        "deviance": fit.deviance,
        "df": fit.df,
        "AIC": fit.aic,
        "BIC": fit.bic,
        "NIC": fit.nic,
    }
    overall = labelled("", ["model"], {name: [value] for name, value in figures.items()})
    listings = [
        Listing("Edges", edge_tests(fit), caption, FORMATS),
        Listing("Fit", overall, "The deviance is from the saturated model, if that has a maximum."),
    ]
    if fit.estimate.steps:
        steps = selection_steps(fit)
        del steps.columns["model"]
        title = f"Selection, {fit.model.direction} by {fit.model.select}"
        listings.append(Listing(title, steps, f"From {fit.estimate.start}.", FORMATS))
    return listings


def parameter_listings(parameters: Parameters) -> list[Listing]:
    """Build the listings of parameters that the model has, if short enough to read."""
    data, solution, listings = parameters.data, parameters.solution, []
    intervals = f"Intervals are {100 * parameters.level:g}%, and take the graph as given."
    pairs = [edge for edge in solution.formula.edges if edge[1] < len(data.discrete)]
    ratios = [parameters.odds_ratios(data.names[a], data.names[b]) for a, b in pairs]
    if 0 < sum(map(len, ratios)) <= MOST_ROWS:
        shown = ("given", "odds_ratio", "lower", "upper")
        columns = {key: np.concatenate([own.columns[key] for own in ratios]) for key in shown}
        table = labelled("comparison", np.concatenate([own.index for own in ratios]), columns)
        caption = f"Each holds all the other variables fixed. {intervals}"
        listings.append(Listing("Odds ratios", table, caption))
    if solution.expansion.size <= MOST_ROWS:
        origin = f"Effects are measured from {parameters.reference_levels()}. "
        caption = origin + intervals if data.discrete else intervals
        listings.append(Listing("Canonical parameters", parameters.canonical(), caption))
    with suppress(DataError):
        caption = "A small p-value says that the cells' covariances differ, or that tails are long."
        listings.append(Listing("Box's test", box_test(data), caption, FORMATS))
    return listings
