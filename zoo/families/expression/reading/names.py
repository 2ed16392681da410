"""Matching the names in a sample sheet to headings, which are often those of files."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations

from zoo.common.errors import DataError, fold, unknown
from zoo.common.words import listing

_QUANTITY = re.compile(r"^(lfq[ .]intensity|reporter[ .]intensity[ .]corrected|intensity)[ .]")
_ENDING = re.compile(
    r"([._-]?aligned|[._-](sorted(bycoord)?|sort|out|dedup|markdup))*"
    r"(\.(raw|d|dia|wiff2?|mzml|mzxml|bam|sam|cram|cel|txt|counts?|gz))+$"
)


def dotted(name: str) -> str:
    """Spell a name in lower case with dots for its punctuation, as R's `make.names` does."""
    return re.sub(r"\W", ".", fold(name))


def match_names(
    wanted: Sequence[str], known: Mapping[str, str], what: str, source: str
) -> list[str]:
    """Find each name by the strictest rule that gives it a match, which must be the only one.

    Parameters
    ----------
    wanted : sequence of str
        The names as a user gave them.
    known : mapping of str to str
        Each heading, by itself and by any alias.
    what, source : str
        What a heading names, and where it is, for messages.

    Returns
    -------
    list of str
        A heading for each name.
    """
    found = {name: known[name] for name in wanted if name in known}
    for rule in (_whole, _short, _parts):
        if not (rest := [name for name in wanted if name not in found]):
            break
        as_typed, from_r = _lookups(known, rule)
        for name in rest:
            # Only one side is respelt, so that CD4+ is never taken for CD4-.
            matches = as_typed[fold(name)] or from_r[fold(name)].union(
                *(as_typed[spelling] for spelling in _in_r(name))
            )
            if len(matches) > 1:
                raise DataError(
                    f"The sample {name!r} could be {listing(sorted(matches), 'or')} in {source}. "
                    "Give its whole name."
                )
            if matches:
                found[name] = next(iter(matches))
    for name in wanted:
        if name not in found:
            raise unknown(what, name, known, source)
    return [found[name] for name in wanted]


def _lookups(
    known: Mapping[str, str], rule: Callable[[str], Iterable[str]]
) -> tuple[dict[str, set[str]], dict[str, set[str]]]:
    """Index the headings by the forms that a rule gives them, as they are and as R spells them."""
    as_typed, from_r = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for name, heading in known.items():
        for form in rule(fold(name)):
            as_typed[form].add(heading)
            for spelling in _in_r(form):
                from_r[spelling].add(heading)
    return as_typed, from_r


def _in_r(name: str) -> set[str]:
    return {dotted(name)} if name[:1].isalpha() else {dotted(name), "x" + dotted(name)}


def _whole(name: str) -> list[str]:
    return [name]


def _short(name: str) -> list[str]:
    """Leave off MaxQuant's quantity, or a file's folders, with and without its ending."""
    if not _ENDING.search(name):
        return [_QUANTITY.sub("", name)]
    file = re.split(r"[\\/]", name)[-1]
    return [file, _ENDING.sub("", file)]


def _parts(name: str) -> list[str]:
    """List the runs of a path's parts, since a folder may name the sample, and R joins them."""
    if not _ENDING.search(name):
        return []
    parts = re.split(r"[\\/.]", _ENDING.sub("", name))
    return [".".join(parts[i:j]) for i, j in combinations(range(len(parts) + 1), 2)]
