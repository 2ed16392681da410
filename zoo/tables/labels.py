"""Users' labels for classes, groups and levels."""

import re
from collections.abc import Iterable
from string import ascii_letters

import numpy as np

from zoo.common.errors import fold
from zoo.common.types import Array
from zoo.common.words import listing
from zoo.tables.numerals import parse_number
from zoo.tables.table import Table

# Narrower than for numbers: `none`, `-` and `null` are ordinary names for a class.
NO_LABEL = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "?", "."})
_FULL_WIDTH = {ord(letter) + 0xFEE0: letter for letter in ascii_letters}  # East Asian keyboards'


def levels_of(table: Table, column: str, notes: list[str]) -> tuple[list[str], Array]:
    """Encode a column as a factor: its levels in natural order, and each row's code or -1.

    Spellings that differ only in case, width or spaces are one level, named by the commonest.
    """
    values = table.columns[column]
    distinct, inverse, times = np.unique(values, return_inverse=True, return_counts=True)
    spellings = Table({column: distinct}, distinct).text(column).tolist()
    keys = [_key(spelling, table.decimal) for spelling in spellings]
    names: dict[str, str] = {}
    for position in np.argsort(-times, kind="stable"):
        if keys[position] not in NO_LABEL:
            names.setdefault(keys[position], spellings[position].strip())
    merged = [
        f"{s!r} as {names[k]!r}"
        for s, k in zip(spellings, keys, strict=True)
        if names.get(k, s) != s
    ]
    if merged:
        notes.append(f"In the column {column!r}, read {listing(merged)}.")
    if absent := [repr(s) for s, k in zip(spellings, keys, strict=True) if k and k in NO_LABEL]:
        notes.append(f"In the column {column!r}, read {listing(absent)} as missing.")
    if all(re.fullmatch(r"-?\d+", key) for key in names):  # beside a gap, pandas saves 1 as 1.0
        names = {key: key for key in names}
    levels = in_natural_order(names.values())
    place = {name: position for position, name in enumerate(levels)}
    return levels, np.array([place[names[key]] if key in names else -1 for key in keys])[inverse]


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Sort numbers by value, then words by the alphabet, with `a2` before `a10`."""

    def rank(label: str) -> tuple[float, list[str]]:
        value = parse_number(label)
        parts = [p.zfill(30) if p.isdigit() else p for p in re.split(r"(\d+)", fold(label))]
        return (np.inf if value is None or np.isnan(value) else value), parts

    return sorted(labels, key=rank)


def _key(spelling: str, decimal: str) -> str:
    """Letter case is forgiven in words, but not in short codes such as the genotypes AA and Aa."""
    text = re.sub(rf"^(-?\d+)[{decimal}]0+$", r"\1", " ".join(spelling.split()))
    text = text.translate(_FULL_WIDTH)
    return fold(text) if len(text) != 2 or fold(text) in NO_LABEL or fold(text) == "no" else text
