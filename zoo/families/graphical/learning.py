"""From the options and some cases to a fitted model: the remedy, the start, and the search."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from zoo.core.errors import DataError
from zoo.core.types import Array
from zoo.core.words import counted, listing
from zoo.families.graphical import notation
from zoo.families.graphical.cells import Cells
from zoo.families.graphical.data import Records
from zoo.families.graphical.estimate import NoMaximum, Solution, solve
from zoo.families.graphical.formula import SHORTHANDS, Formula, saturated, two_way
from zoo.families.graphical.selection import Move, Search

if TYPE_CHECKING:
    from zoo.families.graphical.model import ConditionalGaussian


@dataclass(frozen=True, eq=False)
class Estimate:
    formula: str
    theta: Array  # of `Expansion`, in standard units
    start: str  # the formula from which selection started
    steps: list[dict[str, Any]]
    bandwidth: float | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Learnt:
    first: Solution
    moves: list[Move]
    bandwidth: float | None

    @property
    def solution(self) -> Solution:
        return self.moves[-1].solution if self.moves else self.first


def learn(model: ConditionalGaussian, data: Records, rows: Array | slice = slice(None)) -> Learnt:
    """Everything that a fit does, on these rows, which may repeat. It raises `DataError`."""
    cells = data.cells(rows)
    bandwidth = (model.bandwidth or cells.best_bandwidth()) if model.remedy == "kernel" else None
    cells, formulas = remedied(model, cells, bandwidth), given_formulas(model, data)
    protected = notation.edges_in(model.protect or (), data.names)
    for edge in set(protected) - set(formulas[0].edges):
        raise DataError(
            f"The protected edge {notation.spell(edge, data.names)} is not in the model."
        )
    largest = formulas[0] if model.select and model.direction == "forward" else None
    if largest:
        formulas = [largest.without(*(set(largest.edges) - set(protected)))]
    for formula in formulas:
        try:
            first = solve(formula, cells)
            break
        except DataError as error:
            if formula is formulas[-1]:
                raise explained(error, data, model.remedy) from None
    search = Search(model.select or "", model.significance, protected, largest)
    return Learnt(
        first,
        search.run(first, (data.cell[rows], data.standard[rows])) if model.select else [],
        bandwidth,
    )


def estimate(model: ConditionalGaussian, data: Records) -> Estimate:
    learnt, names = learn(model, data), data.names
    start = notation.write(learnt.first.formula, names)
    steps = [
        {
            "edge": notation.spell(move.edge, names),
            "deviance": move.deviance,
            "df": move.df,
            "p_value": move.p_value,
            "log_likelihood": move.solution.log_likelihood_of(data.cells())
            + float(data.log_jacobians.sum()),
            "n_parameters": move.solution.expansion.size,
            "model": notation.write(move.solution.formula, names),
        }
        for move in learnt.moves
    ]
    fell_back = learnt.first.formula != given_formulas(model, data)[0] and not (
        model.select and model.direction == "forward"
    )
    note = (
        f"The saturated model has no maximum for these data, or is too large, so {start} was used "
        "in its place."
    )
    return Estimate(
        notation.write(learnt.solution.formula, names),
        learnt.solution.theta,
        start,
        steps,
        learnt.bandwidth,
        [note] * fell_back,
    )


def remedied(model: ConditionalGaussian, cells: Cells, bandwidth: float | None) -> Cells:
    if model.remedy == "map":
        return cells.with_prior(model.prior_size)
    return cells if bandwidth is None else cells.smoothed(bandwidth)


def given_formulas(model: ConditionalGaussian, data: Records) -> list[Formula]:
    """The model asked for or, if there is none, ever simpler ones to try in turn."""
    p, q = len(data.discrete), len(data.continuous)
    if model.model is None and model.graph is None:
        formulas = [
            f for whole in (saturated(p, q), two_way(p, q)) for f in (whole, whole.homogeneous())
        ]
    elif model.model is None or model.model in SHORTHANDS:
        formulas = [SHORTHANDS[model.model or "saturated"](p, q)]
    else:
        formulas = [notation.parse(model.model, data.discrete, data.continuous)]
    if model.graph is not None:
        formulas = [
            formulas[0].without(
                *(set(formulas[0].edges) - set(notation.edges_in(model.graph, data.names)))
            )
        ]
    return list(dict.fromkeys(f.homogeneous() if model.homogeneous else f for f in formulas))


def explained(error: DataError, data: Records, remedy: str | None) -> DataError:
    if not isinstance(error, NoMaximum):
        return error

    def named(cells: Array) -> str:
        names = [f"({name})" for name in data.cell_names(cells[:6])] if data.discrete else []
        return (
            f"{counted(len(cells), 'cell')}, {listing([*names, *cells[6:]])}"
            if names
            else "the data"
        )

    causes = (
        [f"there is no case in {named(error.empty)}, to which the model would give no probability"]
        if len(error.empty)
        else []
    )
    if len(error.flat):
        causes.append(
            "there are too few cases, or the continuous variables are collinear, in "
            f"{named(error.flat)}"
        )
    offers = (
        "remedy 'map' adds a weak prior"
        + ", and 'kernel' smooths the cells' probabilities"
        * (remedy is None and len(error.flat) == 0)
    )
    return DataError(
        f"The likelihood has no maximum: {'; and '.join(causes) or 'the data are too sparse'}. "
        f"Use a simpler model or a remedy: {offers}."
    )
