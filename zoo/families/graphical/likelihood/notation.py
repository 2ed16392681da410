"""Edwards's notation: `AB/ABX,AY/AXY`, or with longer names `smoke:low / low:lwt / lwt:age`.

The three parts list the discrete, linear and quadratic generators. Backticks quote a name.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

from zoo.common.errors import DataError, fold, locate
from zoo.families.graphical.likelihood.formula import Formula, Term

_NAME = r"`(?:[^`]|``)+`|[^\s`/,:][^`/,:]*"
_TOKEN = re.compile(rf"{_NAME}|\S")


@dataclass(frozen=True)
class Generator:
    """A generator as written: its part (0 to 2), its names, and its span in the text."""

    part: int
    names: list[str]
    start: int
    stop: int


def read(text: str, columns: Sequence[str]) -> list[Generator]:
    """Split a formula into generators, with their names as `columns` spells them."""
    found: list[Generator] = []
    part, before = 0, "/"
    for token in _TOKEN.finditer(text):
        word, start = token[0].rstrip(), token.start()
        stop = start + len(word)
        if word == "`":
            raise _error_at(text, start, stop, "This backtick is not closed.")
        if word in "/,:":
            if before != "name" and not word == before == "/":
                raise _error_at(text, start, stop, "A name is missing before this mark.")
            if (part := part + (word == "/")) > 2:
                problem = "There are three parts: discrete / linear / quadratic."
                raise _error_at(text, start, stop, problem)
        elif before == "name":
            raise _error_at(text, start, stop, "Put ':' or ',' before this name.")
        else:
            names = _names(text, start, word, columns)
            earlier = found.pop() if before == ":" else Generator(part, [], start, stop)
            found.append(Generator(part, earlier.names + names, earlier.start, stop))
        before = word if word in "/,:" else "name"
    if before in ",:" or not found:
        raise _error_at(text, len(text), len(text) + 1, "A name is missing here.")
    return found


def parse(text: str, discrete: Sequence[str], continuous: Sequence[str]) -> Formula:
    """Parse a formula, and check its hierarchy.

    Main effects may be left out. Anything else that the hierarchy implies must be written.
    """
    names, p = [*discrete, *continuous], len(discrete)
    written: list[Term] = []
    for generator in read(text, names):
        numbers = sorted(set(map(names.index, generator.names)))
        cells, ys = tuple(v for v in numbers if v < p), [v for v in numbers if v >= p]
        below = [[], [Term((), cells)], [Term((y,), cells) for y in ys]][generator.part]
        missing = [t for t in below if len(t.variables) > 1 and not any(map(t.is_within, written))]
        problem = ""
        if generator.part == 0 and ys:
            problem = f"{names[ys[0]]!r} is continuous, so it cannot be in the discrete part."
        elif generator.part == 1 and len(ys) != 1:
            problem = "A linear generator has exactly one continuous variable."
        elif generator.part == 2 and not ys:
            problem = "A quadratic generator needs a continuous variable."
        elif missing:
            wanted = write_term(sorted(missing[0].variables), names)
            part = "discrete" if generator.part == 1 else "linear"
            problem = f"This breaks the hierarchy: add {wanted} to the {part} part."
        if problem:
            raise _error_at(text, generator.start, generator.stop, problem)
        written += [Term(m, cells) for m in combinations_with_replacement(ys, generator.part)]
    return Formula.of(p, len(continuous), written)


def write(formula: Formula, names: Sequence[str]) -> str:
    """Write a formula so that `parse` reads it back."""
    import networkx as nx

    discrete, linear, quadratic = (
        [term for term in formula.generators if len(term.monomial) == degree] for degree in range(3)
    )
    cliques = []
    for cells in {term.discrete for term in quadratic}:
        graph = nx.Graph(m for m, a in quadratic if {*cells} <= {*a})
        cliques += [{*cells, *clique} for clique in nx.find_cliques(graph)]
    parts = [
        [term.variables for term in discrete if term.variables],
        [term.variables for term in linear],
        [clique for clique in cliques if not any(clique < other for other in cliques)],
    ]
    texts = (",".join(write_term(g, names) for g in sorted(map(sorted, part))) for part in parts)
    return "/".join(texts).rstrip("/")


def write_term(variables: Sequence[int], names: Sequence[str]) -> str:
    """Write a generator or an edge, as `AX` or as `low:lwt`."""
    if all(len(name) == 1 and name.isalpha() for name in names):
        return "".join(names[v] for v in variables)
    return ":".join(_quoted(names[v]) for v in variables)


def edges_in(pairs: Sequence[str], names: Sequence[str]) -> list[tuple[int, int]]:
    """List the edges among the variables of each item, such as `A:X` or `AX`."""
    edges = set()
    for text in pairs:
        for generator in read(text, names):
            ends = sorted(set(map(names.index, generator.names)))
            if len(ends) < 2:
                problem = "An edge joins two variables."
                raise _error_at(text, generator.start, generator.stop, problem)
            edges |= set(combinations(ends, 2))
    return sorted(edges)


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[^\s`/,:]+", name) else f"`{name.replace('`', '``')}`"


def _names(text: str, start: int, word: str, columns: Sequence[str]) -> list[str]:
    """Resolve a word to one column or, where columns have single letters for names, to several."""

    def column(name: str, first: int, length: int) -> str:
        try:
            return columns[locate("column", name, columns)]
        except DataError as error:
            raise _error_at(text, first, first + length, str(error)) from None

    if word.startswith("`"):
        return [column(word[1:-1].replace("``", "`"), start, len(word))]
    letters = {i: letter for i, letter in enumerate(word, start) if not letter.isspace()}
    share_known = sum(letter in columns for letter in letters.values()) / len(letters)
    # A word that is mostly unknown letters is more likely a misspelt name than a run.
    is_run = share_known >= (1 if ":" in text else 0.5) and fold(word) not in map(fold, columns)
    if is_run:
        return [column(letter, i, 1) for i, letter in letters.items()]
    return [column(word, start, len(word))]


def _error_at(text: str, start: int, stop: int, problem: str) -> DataError:
    line = re.sub(r"\s", " ", text)
    return DataError(f"{problem}\n  {line}\n  {' ' * start}{'^' * (stop - start)}")
