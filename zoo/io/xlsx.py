"""What must be learnt from an xlsx file's XML before calamine reads it.

Calamine fills the whole rectangle that a sheet's cells span, and ends the process if that does not
fit in memory. It also gives a formula's error as an empty cell, which would pass for missing.
"""

import re
import zlib
from collections import defaultdict
from io import BytesIO
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from zoo.common.errors import DataError
from zoo.tables.limits import require_within

DAMAGE = (BadZipFile, zlib.error, ElementTree.ParseError, EOFError, LookupError, RuntimeError)

_FILLED = re.compile(rb'c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>/]*><(?!/)')
_SHARED = re.compile(rb't="s"[^>]*><(?:\w+:)?v>(\d+)<')
_FAILED = re.compile(rb'r="([A-Z]{1,3})(\d+)"[^>]*t="e"[^>]*>(?:<f[^>]*>[^<]*(?:</f>)?)?<v>([^<]+)')
_UNCALCULATED = re.compile(
    rb'r="([A-Z]{1,3})(\d+)"(?![^>]*t="str")[^>]*><f[^>/]*>([^<]+)</f>(?:<v ?/>|<v></v>|</c>)'
)


class Parts:
    """The parts of a workbook whose unpacked size is within the limit."""

    def __init__(self, raw: bytes, source: str) -> None:
        self._archive, self._source = ZipFile(BytesIO(raw)), source
        require_within("bytes", sum(part.file_size for part in self._archive.infolist()), source)
        if "xl/workbook.xml" not in self._archive.namelist():
            raise DataError(
                f"{source} is a zip archive, but not an xlsx workbook. Unpack it, or save the "
                "table as xlsx or CSV."
            )
        if self._archive.testzip():  # so that no part is larger than it says
            raise BadZipFile
        links, book = map(self._tree, ["xl/_rels/workbook.xml.rels", "xl/workbook.xml"])
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        self._sheets = {
            sheet.attrib["name"]: "xl/" + targets[link].removeprefix("/xl/")
            for sheet in book.iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }

    def has_values(self, sheet: str) -> bool:
        return bool(_FILLED.search(self._archive.read(self._sheets[sheet])))

    def survey(self, sheet: str) -> dict[int, dict[int, str]]:
        """Refuse a sheet that is too large. Gives the failed formulas, by row and column from 1."""
        xml, where = self._archive.read(self._sheets[sheet]), f"{self._source}, sheet {sheet!r},"
        require_within("cells in a sheet", xml.count(b"</c>"), where, "Save it as CSV.")
        last_rows = {cell[1]: cell[2] for cell in _FILLED.finditer(xml)}
        if last_rows:
            column, row = max(last_rows, key=_column_number), max(map(int, last_rows.values()))
            advice = f"Its cells reach {column.decode()}{row}. Delete any stray ones."
            require_within("cells in a sheet", _column_number(column) * row, where, advice)
        if "xl/sharedStrings.xml" in self._archive.namelist():
            strings = self._archive.read("xl/sharedStrings.xml")
            lengths = list(map(len, re.split(rb"<(?:\w+:)?si\b", strings)[1:]))
            size = sum(lengths[int(cell[1])] for cell in _SHARED.finditer(xml))
            require_within("bytes", size, where)
        failed: dict[int, dict[int, str]] = defaultdict(dict)
        for pattern, sign, prefix in [(_FAILED, b't="e"', ""), (_UNCALCULATED, b"</f>", "=")]:
            for letters, digits, text in pattern.findall(xml) if sign in xml else ():
                failed[int(digits)][_column_number(letters)] = prefix + text.decode(
                    errors="replace"
                )
        return failed

    def _tree(self, name: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(name))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
