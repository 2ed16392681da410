"""The one reader. A file's format is told by its first bytes, whatever the file is called."""

from dataclasses import replace

from zoo.common.types import FilePath
from zoo.io.delimited import read_delimited
from zoo.io.keywords import MAGIC
from zoo.io.sources import name_of, open_bytes, opens_again, read_bytes
from zoo.tables.table import Table
from zoo.tables.totals import without_totals

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx, xls


def read_table(path: FilePath, sheet: str | int | None = None) -> Table:
    """The table in delimited text, a workbook, a Parquet file or an FCS file; `-` is piped in."""
    if is_fcs(path):
        from zoo.io.cytometry import Reading, read_events

        return read_events(path, Reading(sheet=sheet))
    raw, source = read_bytes(path), name_of(path)
    if raw.startswith(_WORKBOOKS):
        from zoo.io.workbook import read_workbook

        return without_totals(read_workbook(raw, source, sheet))
    if raw.startswith(b"PAR1\x15"):
        from zoo.io.parquet import read_parquet

        table = read_parquet(raw, source)
    else:
        table = read_delimited(raw, source)
    return without_totals(replace(table, notes=(*table.notes, *unused_sheet(sheet, source))))


def is_fcs(path: FilePath) -> bool:
    if not opens_again(path):
        return False
    with open_bytes(path) as file:
        return bool(MAGIC.match(file.read(10)))


def unused_sheet(sheet: str | int | None, source: str) -> list[str]:
    return [] if sheet is None else [f"{source} is not a workbook, so `sheet` has no effect."]
