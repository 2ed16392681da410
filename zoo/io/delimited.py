"""Delimited text as people and spreadsheets save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import batched, islice
from pathlib import Path

import numpy as np

from zoo.core.errors import DataError
from zoo.core.numerals import parse_number
from zoo.core.table import TEXT, Table, require_distinct
from zoo.core.types import Array, FilePath
from zoo.core.words import counted
from zoo.io.decoding import read_text

type Row = tuple[int, list[str]]  # a line number and its cells

DELIMITERS = ["\t", ";", ",", "|", " "]  # in order of preference where several fit equally
SNIFFED_ROWS = 200

_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,008 or 1.008


def read_table(path: FilePath) -> Table:
    """The table in an FCS file or in delimited text, whatever the file is called."""
    from zoo.io.cytometry import read_events  # which imports this module

    return read_events(path)


def read_delimited(path: FilePath) -> Table:
    """A file's table, every cell as text; rows are numbered from 1."""
    text, notes = read_text(path)
    source = Path(path).name
    lines = text.splitlines(keepends=True) if text.isascii() else re.findall(r".*\n|.+", text)
    delimiter = _delimiter(lines, source)
    head = list(islice(_rows(lines, delimiter, source), SNIFFED_ROWS))
    if not head:
        raise DataError(f"{source} is empty.")
    skipped, header = _header(head, delimiter, source)
    if skipped:
        notes.append(f"Skipped {counted(skipped, 'line')} above the header of {source}.")

    body = islice(_rows(lines, delimiter, source), skipped + 1, None)
    blocks = [_block(rows, len(header), source) for rows in batched(body, 20_000)]
    if not blocks:
        raise DataError(f"{source} has a header but no rows of data.")
    numbers = np.concatenate([block[0] for block in blocks])
    cells = [np.concatenate([block[1][:, j] for block in blocks]) for j in range(len(header))]
    columns = _name_columns(header, cells, source)
    decimal = _decimal_mark(columns, delimiter, source)
    index = np.arange(1, len(numbers) + 1)
    table = Table(columns, index, None, source, numbers, decimal, tuple(notes))
    # R and pandas write row labels under an empty heading.
    return table.indexed_by("", "row") if "" in columns else table


def _rows(lines: list[str], delimiter: str, source: str) -> Iterator[Row]:
    """The rows that hold anything, apart from comments and Excel's `sep=` line."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip() and not _is_remark(cells, delimiter):
                if any(cell.count("\n") > 5 for cell in cells[-1:]) and len(cells[-1]) > 50:
                    raise csv.Error("a quotation mark is never closed")
                yield reader.line_num, cells
    except csv.Error as error:
        raise DataError(f"{source}, at or above line {reader.line_num}: {error}.") from error


def _is_remark(cells: list[str], delimiter: str) -> bool:
    if not cells[0].startswith(("#", "sep=")):
        return False
    return not "".join(cells[1:]).strip() or (delimiter == " " and cells[0] == "#")


def _delimiter(lines: list[str], source: str) -> str:
    """The delimiter that splits most rows, the header among them, into equally many cells."""

    def agreement(delimiter: str) -> float:
        try:
            rows = [cells for _, cells in _rows(lines[:SNIFFED_ROWS], delimiter, source)]
        except DataError:
            return 0
        widths = Counter(len(cells) for cells in rows)
        if not rows or (width := widths.most_common(1)[0][0]) == 1:
            return 0
        headed = any(len(cells) >= max(2, width - 1) and _has_words(cells) for cells in rows[:20])
        if not headed and len(rows[0]) < width:
            return 0  # one column, with decimal commas
        return widths[width] / len(rows) * (0.5 if delimiter == " " else 1)

    best = max(DELIMITERS, key=agreement)
    return best if agreement(best) else "\t"


def _has_words(cells: list[str]) -> bool:
    return any(parse_number(cell) is None and parse_number(cell, ",") is None for cell in cells)


def _header(rows: list[Row], delimiter: str, source: str) -> tuple[int, list[str]]:
    """The number of title rows, and the names in the first row that is as full as the data."""
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    usual = sorted(filled)[len(filled) // 2]
    skipped = next(i for i, n in enumerate(filled) if n >= max(usual - 1, min(usual, 2)))
    line, header = rows[skipped][0], [" ".join(cell.split()) for cell in rows[skipped][1]]
    below = [cells for _, cells in rows[skipped + 1 :]]
    if below and all(len(cells) == len(header) + 1 and cells[-1].strip() for cells in below):
        header.insert(0, "")  # R's write.table leaves out the heading of the row labels
    names = [name for name in header if name]
    if not _has_words(names) and not _counts_upward(names):
        raise DataError(
            f"{source}, line {line}: the first row holds numbers where the names of the columns "
            "should be. Add a header."
        )
    return skipped, header


def _counts_upward(names: list[str]) -> bool:
    """Whether columns are named 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(names == [str(i + start) for i in range(len(names))] for start in (0, 1))


def _block(rows: tuple[Row, ...], width: int, source: str) -> tuple[Array, Array]:
    for line, cells in rows:
        if len(cells) != width:
            if (len(cells) < width - 1 and len(cells) == 1) or "".join(cells[width:]).strip():
                raise DataError(
                    f"{source}, line {line}: {counted(len(cells), 'cell')} where the header has "
                    f"{width}. Remove the line, or look for a stray delimiter or quotation mark."
                )
            cells[:] = (cells + [""] * width)[:width]
    text = np.array([cells for _, cells in rows], dtype=TEXT)
    return np.array([line for line, _ in rows]), np.strings.strip(text)


def _name_columns(header: list[str], cells: list[Array], source: str) -> dict[str, Array]:
    """Columns by name, without those that have neither a heading nor a value."""
    kept = [(name, v) for name, v in zip(header, cells, strict=True) if name or (v != "").any()]
    if any(not name for name, _ in kept[1:]):
        place = next(j for j, (name, _) in enumerate(kept) if j and not name)
        raise DataError(f"{source}: the column after {kept[place - 1][0]!r} needs a heading.")
    require_distinct([name for name, _ in kept], "column", source)
    return dict(kept)


def _decimal_mark(columns: dict[str, Array], delimiter: str, source: str) -> str:
    """The mark that most of the cells which can be read only one way call for."""
    votes: Counter[str] = Counter()
    doubtful: dict[str, str] = {}
    for name, values in columns.items():
        marked = (np.strings.find(values, ",") >= 0) | (np.strings.find(values, ".") >= 0)
        for cell in values[marked][:1000].tolist():
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif _EITHER_WAY.fullmatch(cell):
                doubtful.setdefault(name, cell)
    if votes or not doubtful or delimiter == ",":
        return "," if votes[","] > votes["."] else "."
    for name, cell in doubtful.items():
        # Beside whole numbers, 1.008 may well be a thousand and eight.
        if np.strings.isdigit(columns[name]).any():
            raise DataError(
                f"{source}, column {name!r}: the mark in {cell!r} could separate thousands or "
                "decimals. Save the file without thousands separators, or as comma-separated."
            )
    return next(iter(doubtful.values()))[-4]
