"""Discriminant functions: the terms of a class's log odds (Saldanha 1998, eq. 3.7)."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.likelihood.expansion import Expansion


def terms_of(expansion: Expansion, data: Records, event: int, against: int) -> dict[str, Array]:
    """Each term's name, and what multiplies the parameters to give its coefficient.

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
                for sign, cell in _corners(pairs, data.shape)
            )
            found[_name(data, chosen, [v - p for v in monomial])] = contrast * in_units
    return found


def _corners(
    pairs: dict[int, tuple[int, int]], shape: tuple[int, ...]
) -> Iterator[tuple[int, int]]:
    """The signs and cells of a difference of differences between each variable's two levels."""
    for sides in product((0, 1), repeat=len(pairs)):
        places = zip(pairs.items(), sides, strict=True)
        cell = sum(levels[side] * math.prod(shape[v + 1 :]) for (v, levels), side in places)
        yield (-1) ** sum(sides), cell


def _in_units(expansion: Expansion, data: Records, a: int, b: int) -> Array:
    """How much of the product of the user's (1, y)[a] and (1, y)[b] is in each monomial."""
    standardising = np.diag(np.r_[1, 1 / data.scale])
    standardising[1:, 0] = -data.centre / data.scale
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
