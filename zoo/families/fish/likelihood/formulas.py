"""Arithmetic recorded as data, so that one function serves NumPy, PyMC and a saved file."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

# A number, a parameter's name, or an operation followed by its operands.
type Formula = float | str | tuple[Any, ...]

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
FUNCTIONS = ("exp", "log", "sqrt")


def _recording(operation: str, reflected: bool = False) -> Callable[..., Any]:
    def record(*operands: Any) -> Any:
        if any(getattr(operand, "ndim", 0) for operand in operands):
            return NotImplemented  # an array applies the operation to each of its elements
        ordered = reversed(operands) if reflected else operands
        return Symbol((operation, *map(formula_of, ordered)))

    return record


class Symbol:
    """Stands in for a parameter, and records what is done to it."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    __add__, __radd__ = _recording("+"), _recording("+", reflected=True)
    __sub__, __rsub__ = _recording("-"), _recording("-", reflected=True)
    __mul__, __rmul__ = _recording("*"), _recording("*", reflected=True)
    __truediv__, __rtruediv__ = _recording("/"), _recording("/", reflected=True)
    __pow__, __rpow__ = _recording("**"), _recording("**", reflected=True)
    exp, log, sqrt = map(_recording, FUNCTIONS)  # NumPy's functions call these

    def __neg__(self) -> Symbol:
        return 0 - self

    def __bool__(self) -> bool:
        raise TypeError("it branches on a parameter")

    def __eq__(self, other: object) -> bool:
        return bool(self)


def formula_of(value: Any) -> Formula:
    """Give a symbol's formula, or a number as a constant."""
    return value.formula if isinstance(value, Symbol) else float(value)


def from_json(value: Any) -> Any:
    """Turn nested lists into nested tuples."""
    return tuple(map(from_json, value)) if isinstance(value, list) else value


def names_in(formula: Formula) -> set[str]:
    """Collect the parameters that a formula uses."""
    if isinstance(formula, tuple):
        return set().union(*map(names_in, formula[1:]))
    return {formula} if isinstance(formula, str) else set()


def as_function(formula: Formula, library: Any) -> Callable[[Mapping[str, Any]], Any]:
    """Turn a formula into a function of the parameters. `library` supplies exp, log and sqrt."""
    if isinstance(formula, str):
        return operator.itemgetter(formula)
    if not isinstance(formula, tuple):
        return lambda values: formula
    first = as_function(formula[1], library)
    if formula[0] in FUNCTIONS:
        function = getattr(library, formula[0])
        return lambda values: function(first(values))
    operation, second = OPERATORS[formula[0]], as_function(formula[2], library)
    return lambda values: operation(first(values), second(values))
