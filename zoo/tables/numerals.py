"""Numbers as people type them."""

import re

import numpy as np

from zoo.common.types import Array

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "-", ".", "?"})

_SIGNS = str.maketrans("\u2212\uff0d\uff0b\uff0e\uff0c", "--+.,")  # typeset, and full-width
_SPACES = " \u00a0\u202f\u2009'\u2019"
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in [(".", ","), (",", ".")]
}


def parse_number(text: str, decimal: str = ".") -> float | None:
    """Parse a cell: NaN if it marks a missing value, None if it holds a word."""
    text = text.strip()
    text = text if text.isascii() else text.translate(_SIGNS)
    if text.casefold() in MISSING:
        return np.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d{decimal}+-]", "", text)
    if "_" in text or (decimal == "," and "." in text):
        return None
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return None


def parse_numbers(cells: Array, decimal: str = ".") -> tuple[Array, Array]:
    """Parse a column of text into numbers (rows,), and the positions of its words."""
    foreign = ["_", "."] if decimal == "," else ["_"]
    if not any((np.strings.find(cells, mark) >= 0).any() for mark in foreign):
        try:
            plain = cells if decimal == "." else np.strings.replace(cells, ",", ".")
            return plain.astype(float), np.array([], dtype=int)
        except ValueError:
            pass
    parsed = [parse_number(cell, decimal) for cell in cells.tolist()]
    return np.array(parsed, dtype=float), np.flatnonzero([value is None for value in parsed])
