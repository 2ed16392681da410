"""Formulas in the notation of Wilkinson and Rogers (1973), expanded and coded by formulaic.

formulaic evaluates names as Python, so it never sees a user's text: only operators, and a symbol
such as `v0_` for each variable.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from zoo.common.errors import DataError, fold, locate, suggestion
from zoo.common.types import Array
from zoo.common.words import listing

TRANSFORMS = {"log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt}
FACTOR, NUMBER = "C", "I"
MOST_CHARACTERS, MOST_CROSSED = 1000, 8  # of a formula; variables in one product

_FUNCTIONS = {"c": FACTOR, "factor": FACTOR, "i": NUMBER} | {name: name for name in TRANSFORMS}
_WORD = r"[^-+*:/^()`\s][^-+*:/^()`]*"
_NAME = rf"`[^`]+`|{_WORD}"
_TOKEN = re.compile(
    rf"(?P<power>(?:\*\*|\^)\s*[0-9]+)|(?P<function>{_WORD})\((?:\s*(?P<argument>{_NAME})\s*\))?"
    rf"|(?P<name>{_NAME})|\S"
)
_SYMBOL = r"v\d+_"


@dataclass(frozen=True)
class Formula:
    """A formula's terms, each a tuple of variables, in the order written. The constant is implied.

    `variables` gives each variable's column, and the function around it or "".
    """

    terms: list[tuple[str, ...]]
    variables: dict[str, tuple[str, str]]

    def matrix(
        self, values: Mapping[str, Array], levels: Mapping[str, Sequence[str]]
    ) -> tuple[Array, list[str], list[tuple[str, ...]]]:
        """Code the terms against each factor's first level.

        Parameters
        ----------
        values : mapping of str to array of shape (rows,)
            Each variable's numbers, or a factor's positions among its levels.
        levels : mapping of str to sequence of str
            The levels of the factors.

        Returns
        -------
        matrix : array of shape (rows, columns)
            The constant first. Columns may be redundant.
        names : list of str
            Each column's name.
        terms : list of tuple of str
            Each column's variables.
        """
        import formulaic
        import pandas as pd

        symbol = {name: f"v{i}_" for i, name in enumerate(self.variables)}
        variable = {code: name for name, code in symbol.items()}
        frame = pd.DataFrame({symbol[name]: values[name] for name in symbol})
        for name, labels in levels.items():
            frame[symbol[name]] = pd.Categorical(values[name], range(len(labels)))
        code = "+".join(":".join(symbol[name] for name in term) for term in self.terms)
        coded = formulaic.model_matrix(code, frame, context={}, output="numpy")

        def spelt(part: re.Match[str]) -> str:
            name = variable[part[1]]
            return f"{name}[{levels[name][int(part[2])]}]" if part[2] else name

        columns = coded.model_spec.column_names
        names = [re.sub(rf"({_SYMBOL})(?:\[(?:T\.)?(\d+)\])?", spelt, c) for c in columns]
        terms = [tuple(variable[s] for s in re.findall(_SYMBOL, c)) for c in columns]
        return np.array(coded, dtype=float), names, terms


def parse_formula(text: str, columns: Sequence[str]) -> Formula:
    """Expand a formula over a sheet's columns into its terms."""
    if not isinstance(text, str) or len(text) > MOST_CHARACTERS:
        raise DataError(
            f'The design must be a formula such as "~ drug + donor", of at most '
            f"{MOST_CHARACTERS:,} characters."
        )
    import formulaic

    variables: dict[str, tuple[str, str]] = {}
    tokens = _TOKEN.finditer(text.strip().removeprefix("~"))
    code = "".join(_encoded(token, columns, variables) for token in tokens)
    code = re.sub(r"(^|[-+])[01](?=$|[-+])", "", code).removeprefix("+")
    code = re.sub(rf"(\((?:{_SYMBOL}\+)*{_SYMBOL}\))\^([1-9]\d*)", _as_product, code)
    _require_sound(code, text)
    variable = {f"v{i}_": name for i, name in enumerate(variables)}
    try:
        expanded = formulaic.Formula(f"0+{code}", _ordering="none")
    except (formulaic.errors.FormulaicError, TypeError) as error:  # nesting within no term
        raise _unreadable(text) from error
    terms = [tuple(variable[factor.expr] for factor in term.factors) for term in expanded]
    if not terms:
        raise _unreadable(text)
    return Formula(terms, {name: variables[name] for term in terms for name in term})


def _encoded(
    token: re.Match[str], columns: Sequence[str], variables: dict[str, tuple[str, str]]
) -> str:
    """Reduce a token to an operator or a symbol, adding any new variable to `variables`."""
    if token["power"]:
        return "^" + token["power"].lstrip("*^").strip()
    written, function = (token["name"] or token["argument"] or "").strip(), ""
    if token["function"]:
        function = _FUNCTIONS.get(fold(token["function"]), "")
        if not (function and written):
            raise DataError(
                f"The design cannot use {token[0]!r}.{suggestion(token['function'], TRANSFORMS)} "
                f"Its functions are {listing([FACTOR, NUMBER, *TRANSFORMS], most=9)}, each of "
                "one column. Put a name that has brackets in backticks: `age (years)`."
            )
    elif written in ("", "0", "1"):
        return token[0].strip()
    column = _column(written, columns)
    name = f"{function}({column})" if function in TRANSFORMS else column
    earlier = variables.get(name, (column, ""))[1]
    if earlier and function and earlier != function:
        raise DataError(f"The design has {column!r} both as a factor and as a number. Choose one.")
    variables[name] = column, function or earlier
    return f"v{list(variables).index(name)}_"


def _column(written: str, columns: Sequence[str]) -> str:
    name = written.strip("`")
    try:
        return columns[locate("column", name, columns, "the sheet")]
    except DataError as error:
        if "|" in name:
            hint = "There are no random effects: for pairs or batches, add the column, as + donor."
        elif "~" in name:
            hint = "Write nothing before the ~."
        else:
            hint = "Join terms by +, and put a name that has signs in backticks: `IL-6`."
        raise DataError(f"{error} {hint}") from None


def _as_product(power: re.Match[str]) -> str:
    """Write out the power of a sum, which gains no terms beyond the sum's length."""
    times = min(int(power[2]), power[1].count("v"))
    return f"({':'.join([power[1]] * times)})"


def _require_sound(code: str, text: str) -> None:
    """Refuse bad syntax, and products that would take long to expand."""
    shape, reductions = re.sub(_SYMBOL, "v", code), 1
    while reductions:
        shape, reductions = re.subn(r"v(?:[-+*:/]v)+|\(v\)", "v", shape)
    if shape != "v":
        raise _unreadable(text)
    depths = accumulate((mark == "(") - (mark == ")") for mark in code)
    spaced = "".join(" " if m in "+-" and not d else m for m, d in zip(code, depths, strict=True))
    for summand in spaced.split():
        if re.search("[*:/]", summand) and len(set(re.findall(_SYMBOL, summand))) > MOST_CROSSED:
            raise DataError(
                f"The design crosses more than {MOST_CROSSED} columns at once. Write out the "
                "interactions that matter, as drug:time."
            )


def _unreadable(text: str) -> DataError:
    return DataError(
        f"Cannot read the design {text!r}. Name columns of the sheet, the one of interest first, "
        'and join them by +, * or :, as in "~ drug + donor".'
    )
