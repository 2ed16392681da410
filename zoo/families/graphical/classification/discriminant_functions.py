"""Discriminant functions: the terms of a class's log odds (Saldanha 1998, eq. 3.7)."""

from collections.abc import Iterator
from itertools import product

from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.likelihood.expansion import Expansion


def discriminant_terms(
    expansion: Expansion, data: Records, event: int, against: int
) -> dict[str, Array]:
    """Map each term's name to the weights (parameter,) that give its coefficient.

    The intercept is first. A discrete variable's levels are compared with its first, and the
    continuous ones are in the units of the data or of their logs.
    """
    found, p, target = {}, len(data.discrete), data.target_axis
    terms = [term for term in expansion.formula.terms if target in term.discrete]
    for monomial, discrete in terms:
        others = [v for v in discrete if v != target]
        in_units = _in_units(expansion, data, *(0, 0, *(v - p + 1 for v in monomial))[-2:])
        for levels in product(*(range(1, data.shape[v]) for v in others)):
            chosen = dict(zip(others, levels, strict=True))
            pairs = {v: (level, 0) for v, level in chosen.items()} | {target: (event, against)}
            contrast = sum(
                sign * expansion.layout.contrasts[:, cell]
                for sign, cell in _corners(pairs, data.strides)
            )
            found[_name(data, chosen, [v - p for v in monomial])] = contrast * in_units
    return found


def _corners(pairs: dict[int, tuple[int, int]], strides: Array) -> Iterator[tuple[int, int]]:
    """Yield the signs and cells of the interaction contrast of each variable's two levels."""
    for sides in product((0, 1), repeat=len(pairs)):
        places = zip(pairs.items(), sides, strict=True)
        cell = sum(levels[side] * strides[v] for (v, levels), side in places)
        yield (-1) ** sum(sides), cell


def _in_units(expansion: Expansion, data: Records, a: int, b: int) -> Array:
    """Compute each monomial's coefficient of the user's (1, x)[a] (1, x)[b], (parameter,)."""
    standardising = data.standardising_matrix
    first, second, factor = expansion.by_parameter
    left, right = standardising[first], standardising[second]
    return factor * (left[:, a] * right[:, b] + (a != b) * left[:, b] * right[:, a])


def _name(data: Records, levels: dict[int, int], continuous: list[int]) -> str:
    names = [
        f"log({data.continuous[j]})" if data.logged[j] else data.continuous[j] for j in continuous
    ]
    if len(set(continuous)) < len(continuous):
        names = [f"{names[0]}^2"]
    indicators = [f"{data.discrete[v]}={data.levels[v][level]}" for v, level in levels.items()]
    return ":".join(indicators + names) or "(intercept)"
