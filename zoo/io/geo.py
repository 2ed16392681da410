"""GEO's series matrices: a table between two marks, under lines that describe its samples."""

import csv
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from zoo.common.errors import DataError
from zoo.tables.table import TEXT, Table

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"
_FIELDS = {"!Sample_title": "title", "!Sample_source_name_ch1": "source_name"}


def series_span(lines: list[str], source: str) -> slice | None:
    """Find the lines of a series matrix's table, or None in any other text."""
    if not any(line.startswith(("!", '"!')) for line in lines[:10]):
        return None
    begin, end = (
        next((i for i, line in enumerate(lines) if line[:40].lstrip('" ').startswith(mark)), None)
        for mark in (_BEGIN, _END)
    )
    if begin is None:
        return None
    if end is None:
        raise DataError(f"{source} is cut short: it has no line {_END}. Download it again.")
    if sum(bool(line.strip()) for line in lines[begin + 1 : end]) < 2:
        raise DataError(
            f"{source} describes its samples but holds no values, as is usual for sequencing. "
            "Give the table of counts from the series' supplementary files."
        )
    return slice(begin + 1, end)


def with_samples(table: Table, lines: list[str], delimiter: str) -> Table:
    """Add each sample's title and characteristics, from the lines above the table."""
    described = (line for line in lines if line.lstrip('" ').startswith("!Sample_"))
    rows = [next(csv.reader([line.strip()], delimiter=delimiter)) for line in described]
    accessions = (cells[1:] for cells in rows if cells[0] == "!Sample_geo_accession")
    names = [name.strip() for name in next(accessions, list(table.columns)[1:]) if name.strip()]
    fields: dict[str, list[str]] = defaultdict(lambda: [""] * len(names))
    for kind, *cells in rows:
        for i, cell in enumerate(cells[: len(names)]):
            key, value = _FIELDS.get(kind, ""), cell.strip()
            if kind == "!Sample_characteristics_ch1":
                # One line may hold different characteristics for different samples.
                key, value = value.split(":", 1) if ":" in value else ("characteristics", value)
            if (key := key.strip()) and (value := value.strip()):
                fields[key][i] += f"; {value}" if fields[key][i] else value
    titles = fields.get("title", [])
    times = Counter(titles)
    columns = {key: np.array(values, dtype=TEXT) for key, values in fields.items()}
    return replace(
        table,
        aliases={t: name for t, name in zip(titles, names, strict=False) if t and times[t] == 1},
        column_annotations=Table(columns, np.array(names, dtype=TEXT), "sample", table.source),
    )
