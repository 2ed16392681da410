"""The 24 classes of human chromosome, their Denver groups, and how many a cell has of each."""

import numpy as np

from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.tables.labels import NO_LABEL
from zoo.tables.table import Table

CLASSES = [*map(str, range(1, 23)), "X", "Y"]
X, Y = 22, 23
DENVER = "AAABBCCCCCCCDDDEEEFFGGCG"  # X goes with 6 to 12, and Y with 21 and 22

SEXES = ["", "female", "male"]
UNKNOWN, FEMALE, MALE = range(3)
COPIES = np.array([[2] * 22 + ending for ending in ([1.5, 0.5], [2, 0], [1, 1])])  # by sex
PRIORS = COPIES / 46

_CLASS_NAMES = {
    spelling: c
    for c, name in enumerate(CLASSES)
    for spelling in (fold(name), f"chr{fold(name)}", f"{c + 1}", f"{c + 1:02}", f"{c + 1}.0")
} | dict.fromkeys(NO_LABEL, -1)
_SEX_NAMES = (
    dict.fromkeys(["f", "female", "xx"], FEMALE)
    | dict.fromkeys(["m", "male", "xy"], MALE)
    | dict.fromkeys([*NO_LABEL, "u", "unknown"], UNKNOWN)
)


def classes_in(table: Table, column: str) -> Array:
    """Read each row's position in `CLASSES`, or -1 where it has no class."""
    return _decoded(table, column, _CLASS_NAMES, "a chromosome: 1 to 22, X (or 23) or Y (or 24)")


def sexes_in(table: Table, column: str) -> Array:
    """Read each row's position in `SEXES`."""
    return _decoded(table, column, _SEX_NAMES, "a sex: F, M, or empty if it is unknown")


def iscn(counts: Array) -> str:
    """Write the counts (classes,) of a karyotype in ISCN notation, such as 47,XY,+21."""
    changes = [
        ("+" if n > 2 else "-") + name
        for name, n in zip(CLASSES[:X], counts[:X].tolist(), strict=True)
        for _ in range(abs(int(n) - 2))
    ]
    sex = "X" * int(counts[X]) + "Y" * int(counts[Y])
    return ",".join(filter(None, [str(int(counts.sum())), sex, *changes]))


def _decoded(table: Table, column: str, names: dict[str, int], wanted: str) -> Array:
    spellings, first, inverse = np.unique(table.text(column), True, True)
    for text, row in zip(spellings.tolist(), first, strict=True):
        if fold(text) not in names:
            raise DataError(f"{table.place(row, column)}: {text!r} is not {wanted}.")
    return np.array([names[fold(text)] for text in spellings.tolist()])[inverse]
