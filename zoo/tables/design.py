"""Linear designs: a sheet and a formula give a model matrix, and the contrasts to estimate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.tables.formula import Formula, parse_formula
from zoo.tables.sheet import Sheet, lone_groups
from zoo.tables.variables import Variable, variable_of

MOST_CELLS = 5000  # combinations of levels
TOLERANCE = 1e-9  # for what is left of a column of length 1, once the earlier ones are removed

type Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True, eq=False)
class LinearDesign:
    """A model matrix and its contrasts, with the samples in the sheet's order.

    Parameters
    ----------
    formula : str
        As given, with a leading `~`.
    matrix : array of shape (samples, coefficients)
        Of full column rank. The first column is the constant.
    coefficients : list of str
        The names of its columns.
    term : str
        The term of interest, which is the first written.
    contrasts : array of shape (contrasts, coefficients)
        The combinations of coefficients to estimate.
    contrast_names : list of str
        Such as "Cancer - Normal", or "age" for a slope.
    factors : dict of str to list of str
        Each sample's level of each factor, in the formula's order.
    covariates : dict of str to list of float
        Each sample's value of each number, after any transform.
    """

    formula: str
    matrix: Array
    coefficients: list[str]
    term: str
    contrasts: Array
    contrast_names: list[str]
    factors: dict[str, list[str]]
    covariates: dict[str, list[float]]

    @property
    def term_variables(self) -> list[str]:
        """The factors and numbers in the term of interest."""
        return [name for name in self.factors | self.covariates if f":{name}:" in f":{self.term}:"]

    @property
    def is_slope(self) -> bool:
        """Whether the contrasts are per unit of a number."""
        return any(name in self.covariates for name in self.term_variables)

    @property
    def groups(self) -> list[str]:
        """Each sample's level of the term of interest, with a number cut at its median."""
        parts = []
        for name in self.term_variables:
            if name in self.factors:
                parts.append(self.factors[name])
            else:
                values = self.covariates[name]
                cut = min(float(np.median(values)), sorted(set(values))[-2])
                parts.append([f"{name} {'>' if v > cut else '<='} {cut:.4g}" for v in values])
        return [", ".join(cell) for cell in zip(*parts, strict=True)]


def design_of(
    sheet: Sheet, formula: str, contrasts: Sequence[Sequence[str]] | None, notes: list[str]
) -> LinearDesign:
    """Build a design, refusing one in which a contrast or the noise cannot be estimated.

    Parameters
    ----------
    sheet : Sheet
        The samples.
    formula : str
        Such as "~ drug + donor + age". The first term is the one of interest.
    contrasts : sequence of pairs of str, or None
        Levels of that term, the numerator first. By default each over the first in the sheet.
    notes : list of str
        Gains what was assumed.

    Returns
    -------
    LinearDesign
        Without the columns that the others make redundant.
    """
    parsed, pairs = parse_formula(formula, list(sheet)), contrast_pairs(contrasts)
    term, n = parsed.terms[0], len(next(iter(sheet.values())))
    variables = {
        name: variable_of(sheet, column, function, pairs if name in term else None, notes)
        for name, (column, function) in parsed.variables.items()
    }
    levels = {name: v.levels for name, v in variables.items() if v.levels}
    factors = {name: [levels[name][i] for i in variables[name].values] for name in levels}
    notes.extend(note for name in term for note in lone_groups(factors.get(name, [])))

    grid = _reference_grid(parsed, variables, notes)
    values = {name: np.concatenate([v.values, grid[name].ravel()]) for name, v in variables.items()}
    rows, names, terms = parsed.matrix(values, levels)
    matrix, cell_means = rows[:n], rows[n:].reshape(*grid[term[0]].shape, -1).mean(axis=1)
    contrast_names, weights = _differences({name: variables[name] for name in term}, pairs)
    wanted = weights @ cell_means
    wanted[:, [not set(term) <= set(own) for own in terms]] = 0  # exactly, not by cancellation

    kept = _independent_columns(matrix)
    _require_estimable(matrix, kept, dict(zip(contrast_names, wanted, strict=True)), terms, term)
    if len(kept) == n:
        raise DataError(
            f"The design has {counted(n, 'coefficient')} for {counted(n, 'sample')}, which leaves "
            "no residual degrees of freedom. Leave out a term or an interaction, or add replicates."
        )
    if dropped := [name for j, name in enumerate(names) if j not in kept]:
        notes.append(
            f"Dropped {listing(dropped)} from the design, as redundant beside its other columns. "
            "The contrasts are unaffected."
        )
    return LinearDesign(
        f"~ {formula.strip().removeprefix('~').strip()}",
        matrix[:, kept],
        [names[j] for j in kept],
        ":".join(term),
        wanted[:, kept],
        contrast_names,
        factors,
        {name: v.values.tolist() for name, v in variables.items() if not v.levels},
    )


def contrast_pairs(given: Any) -> Pairs:
    """Read contrasts as pairs of levels.

    Parameters
    ----------
    given : object
        `("A", "B")` or `"A,B"`, a list of either, or None.

    Returns
    -------
    tuple of pairs of str
        Each distinct contrast, its numerator first.
    """

    def parts(item: Any) -> list[Any]:
        if isinstance(item, str):
            return list(item.split(","))
        return list(item) if isinstance(item, Iterable) else [item]

    if given is None:
        return ()
    items = [given] if isinstance(given, str) else parts(given)
    if len(items) == 2 and any(np.isscalar(item) and "," not in str(item) for item in items):
        items = [items]
    pairs = [[str(level).strip() for level in parts(item)] for item in items]
    if any(len(pair) != 2 or "" in pair or pair[0] == pair[1] for pair in pairs):
        raise DataError(
            "A contrast must name two different conditions, the numerator first, as "
            f"treated,control: not {given!r}."
        )
    return tuple(dict.fromkeys((over, under) for over, under in pairs))


def _reference_grid(
    formula: Formula, variables: dict[str, Variable], notes: list[str]
) -> dict[str, Array]:
    """Cross the cells of the term of interest with those to average over (Searle et al. 1980).

    Each variable's values have the shape (cells of interest, cells averaged over). A number of
    interest is at 0 and 1, and any other at its mean.
    """
    term = formula.terms[0]
    above = {name for other in formula.terms if set(term) < set(other) for name in other}
    partners = [name for name in variables if name in above and name not in term]
    axes: dict[str, Array] = {name: np.arange(len(variables[name].levels) or 2) for name in term}
    for name, v in variables.items():
        if name not in term and v.levels:
            axes[name] = np.arange(len(v.levels) if name in partners else 1)
        elif name not in term:
            axes[name] = v.values.mean(keepdims=True)
    cells = sum(prod(len(variables[name].levels) or 1 for name in t) for t in formula.terms)
    if max(cells, prod(map(len, axes.values()))) > MOST_CELLS:
        raise DataError(
            f"The design has over {MOST_CELLS:,} combinations of levels. Leave out an interaction."
        )
    if partners:
        where = [
            f"averaged equally over the levels of {name!r}"
            if variables[name].levels
            else f"taken at the mean of {name!r} ({axes[name][0]:.4g})"
            for name in partners
        ]
        notes.append(f"Since it interacts, the effect of {':'.join(term)!r} is {listing(where)}.")
    points = np.array(list(product(*axes.values())), dtype=float).T
    n_cells = prod(len(axes[name]) for name in term)
    return {name: row.reshape(n_cells, -1) for name, row in zip(axes, points, strict=True)}


def _differences(term: dict[str, Variable], pairs: Pairs) -> tuple[list[str], Array]:
    """Name the contrasts and weigh the term's cells, (contrasts, cells): a difference each way."""
    chosen: dict[str, list[tuple[int, int]]] = {name: [] for name in term}
    for pair in pairs:
        name, positions = _located(pair, term)
        chosen[name] += [positions] * (positions not in chosen[name])
    labels, weights = [], np.ones((1, 1))
    for name, v in term.items():
        cells = np.eye(len(v.levels) or 2)
        steps = chosen[name] or [(level, 0) for level in range(1, len(cells))]
        weights = np.kron(weights, [cells[over] - cells[under] for over, under in steps])
        form = "({} - {})" if len(term) > 1 else "{} - {}"
        labels.append(
            [form.format(v.levels[a], v.levels[b]) if v.levels else name for a, b in steps]
        )
    return [":".join(parts) for parts in product(*labels)], weights


def _located(pair: tuple[str, str], term: dict[str, Variable]) -> tuple[str, tuple[int, int]]:
    """Find the first factor of the term that has both levels, and their positions."""
    errors = []
    for name, v in term.items():
        if not v.levels:
            continue
        try:
            over, under = (v.position(level, name) for level in pair)
        except DataError as error:
            errors.append(str(error))
            continue
        if over == under:
            raise DataError(f"The contrast names the level {v.levels[over]!r} twice. Change one.")
        return name, (over, under)
    cause = " ".join(errors) or (
        f"{':'.join(term)!r} is a number with a slope, and {listing(map(repr, pair))} are not "
        "levels of it. Leave the contrast out."
    )
    raise DataError(f"{cause} A contrast is between levels of the design's first term.")


def _independent_columns(matrix: Array) -> list[int]:
    """Find the columns that the earlier ones do not span, by Gram-Schmidt applied twice."""
    kept: list[int] = []
    basis = np.empty((min(matrix.shape), len(matrix)))
    for j, column in enumerate((matrix / _lengths(matrix)).T):
        earlier = basis[: len(kept)]
        for _ in range(2):
            column = column - (earlier @ column) @ earlier
        if (length := np.linalg.norm(column)) > TOLERANCE:
            basis[len(kept)] = column / length
            kept.append(j)
    return kept


def _lengths(matrix: Array) -> Array:
    lengths = np.hypot.reduce(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1)


def _require_estimable(
    matrix: Array,
    kept: list[int],
    contrasts: dict[str, Array],
    terms: list[tuple[str, ...]],
    term: tuple[str, ...],
) -> None:
    """Refuse a contrast that moves with a change of coefficients that leaves the fit as it was."""
    lengths, dropped = _lengths(matrix), np.setdiff1d(np.arange(matrix.shape[1]), kept)
    scaled = matrix / lengths
    null = np.zeros((len(lengths), len(dropped)))
    null[kept] = np.linalg.lstsq(scaled[:, kept], scaled[:, dropped])[0]
    null[dropped, np.arange(len(dropped))] = -1
    for name, contrast in contrasts.items():
        weights = contrast / lengths
        moving = np.abs(weights @ null) > 1e-6 * np.abs(weights).max()
        if not moving.any():
            continue
        involved = [terms[j] for j in np.flatnonzero((np.abs(null[:, moving]) > 1e-6).any(axis=1))]
        others = dict.fromkeys(repr(v) for own in involved for v in own if v not in term)
        if not others:
            raise DataError(
                f"The contrast {name} cannot be estimated: {listing(map(repr, term))} are "
                "confounded, since too few of their combinations have samples. Join them into "
                "one column of groups, or choose another contrast."
            )
        raise DataError(
            f"The contrast {name} cannot be estimated: {':'.join(term)!r} is confounded with "
            f"{listing(others)}, so these samples cannot tell their effects apart. Choose another "
            f"contrast, or leave out {listing(others, 'or')} (or the interaction), knowing that "
            "the contrast then includes that effect."
        )
