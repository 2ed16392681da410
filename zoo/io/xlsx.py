"""What must be learnt from an xlsx file's XML before calamine reads it.

Calamine fills the whole rectangle that a sheet's cells span, and ends the process if that does not
fit in memory. It also gives a formula's error as an empty cell, which would pass for missing.

The XML is streamed through expat, since `ElementTree.iterparse` takes twice as long to deliver the
elements. They are known by their local names, as calamine knows them.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from io import BytesIO
from itertools import pairwise, repeat
from string import ascii_letters, digits
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile

from zoo.common.errors import DataError
from zoo.tables.limits import require_within

DAMAGE = (BadZipFile, zlib.error, expat.ExpatError, EOFError, LookupError, RuntimeError, ValueError)
BATCH = 10_000  # references

type Attributes = dict[str, str]


@dataclass(frozen=True)
class Survey:
    """A sheet's last column, and the text of its cells that calamine gives as empty."""

    width: int
    failed: dict[int, dict[int, str]]  # errors and uncalculated formulas, by row and column from 1


class Parts:
    """The parts of a workbook whose unpacked size is within the limit."""

    def __init__(self, raw: bytes, source: str) -> None:
        self._archive, self._source = ZipFile(BytesIO(raw)), source
        require_within("bytes", sum(part.file_size for part in self._archive.infolist()), source)
        self._names = {name.replace("\\", "/").lower(): name for name in self._archive.namelist()}
        if "xl/workbook.xml" not in self._names:
            raise DataError(
                f"{source} is a zip archive, but not an xlsx workbook. Unpack it, or save the "
                "table as xlsx or CSV."
            )
        if self._archive.testzip():  # so that no part is larger than it says
            raise BadZipFile
        links = _elements(self._read("xl/_rels/workbook.xml.rels"), "Relationship")
        targets = {link["Id"]: link["Target"] for link in links}
        self._sheets = {
            sheet["name"]: "xl/" + targets[link].removeprefix("/").removeprefix("xl/")
            for sheet in _elements(self._read("xl/workbook.xml"), "sheet")
            for key, link in sheet.items()
            if _local(key) == "id"
        }
        shared = "xl/sharedstrings.xml"
        self._string_sizes = _string_sizes(self._read(shared)) if shared in self._names else []

    def has_values(self, sheet: str) -> bool:
        """Tell whether a sheet has a value, parsing no further than the first."""

        def start(name: str, attributes: Attributes) -> None:
            if _local(name) in ("v", "is"):
                raise StopIteration

        try:
            _parser(start).Parse(self._read(self._sheets[sheet]), True)
        except StopIteration:
            return True
        return False

    def survey(self, sheet: str) -> Survey:
        """Measure a sheet and find its failed formulas. Refuse one that is too large."""
        xml, where = self._read(self._sheets[sheet]), f"{self._source}, sheet {sheet!r},"
        # The usual spelling of a cell's end refuses most such sheets without parsing them.
        require_within("cells in a sheet", xml.count(b"</c>"), where, "Save it as CSV.")
        scan = _Scan(xml, self._string_sizes)
        require_within("cells in a sheet", scan.values, where, "Save it as CSV.")
        corner = f"{_column_letters(scan.width)}{scan.height}"
        advice = f"Its cells reach {corner}. Delete any stray ones."
        require_within("cells in a sheet", scan.width * scan.height, where, advice)
        require_within("bytes", scan.shared_bytes, where)
        return Survey(scan.width, scan.failed)

    def _read(self, name: str) -> bytes:
        return self._archive.read(self._names[name.lower()])


class _Scan:
    """One pass over a sheet's cells (ECMA-376, part 1, 18.3.1.4).

    A cell `c` may hold a formula `f`, and a value `v` or an inline string `is`. Calls from expat
    take most of the time, so references are decoded in batches and end tags are not handled: a
    cell ends where anything else starts.
    """

    def __init__(self, xml: bytes, string_sizes: list[int]) -> None:
        self.height = self.width = self.values = self.shared_bytes = 0
        self.failed: dict[int, dict[int, str]] = {}
        self._string_sizes = string_sizes
        self._reference = "0"  # such as B7; before the row's first cell, 7
        self._filled: list[str] = []  # the references of values that are yet to be measured
        self._kind: str | None = None  # the cell's type; None outside a cell
        self._texts: dict[str, list[str]] = {}  # of the cell's children, where they matter
        self._parser = _parser(self._start)
        self._parser.Parse(xml, True)
        self._end_cell()
        self._measure()

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            if self._texts:
                self._end_cell()
            self._reference = attributes.get("r") or _next_cell(self._reference)
            self._kind = attributes.get("t", "n")
            if self._kind == "e":
                self._texts["v"] = []
        elif tag in ("v", "f", "is") and self._kind:
            if tag != "f":
                self._filled.append(self._reference)
            if self._texts or tag == "f" or self._kind == "s":
                self._parser.CharacterDataHandler = self._texts.setdefault(tag, []).append
        elif ":" in tag:
            self._start(_local(tag), attributes)
        else:
            if self._texts:
                self._end_cell()
            self._kind = None
            if tag == "row":
                self._reference = attributes.get("r") or str(_position(self._reference)[0] + 1)
                if len(self._filled) > BATCH:
                    self._measure()

    def _measure(self) -> None:
        rows = set(map(str.lstrip, self._filled, repeat(ascii_letters)))
        columns = set(map(str.rstrip, self._filled, repeat(digits)))
        self.height = max([self.height, *map(int, rows)])
        self.width = max([self.width, *map(_column_number, columns)])
        self.values += len(self._filled)
        self._filled.clear()

    def _end_cell(self) -> None:
        texts, self._texts = self._texts, {}
        self._parser.CharacterDataHandler = None
        value = "".join(texts.get("v", ())).strip()
        if value and self._kind == "s":
            self.shared_bytes += self._string_sizes[int(value)]
        elif value and self._kind == "e":
            self._fail(value)
        elif "f" in texts and not value:
            empty_text = self._kind == "str" and "v" in texts  # as `=""` gives
            if not empty_text and "is" not in texts:
                self._fail("=" + "".join(texts["f"]).strip())
        elif texts and self._kind == "e":
            self._fail("#ERROR!")

    def _fail(self, text: str) -> None:
        row, column = _position(self._reference)
        if not (row and column):
            raise ValueError(self._reference)
        self.height, self.width = max(self.height, row), max(self.width, column)
        self.failed.setdefault(row, {})[column] = text


def _parser(start: Callable[[str, Attributes], None]) -> expat.XMLParserType:
    def refuse(*declaration: object) -> None:
        raise expat.ExpatError("the format forbids a document type, whose entities could be vast")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    return parser


def _elements(xml: bytes, tag: str) -> list[Attributes]:
    found = []

    def start(name: str, attributes: Attributes) -> None:
        if _local(name) == tag:
            found.append(attributes)

    _parser(start).Parse(xml, True)
    return found


def _string_sizes(xml: bytes) -> list[int]:
    """Measure each shared string in bytes, markup included."""
    starts = []

    def start(name: str, attributes: Attributes) -> None:
        if _local(name) == "si":
            starts.append(parser.CurrentByteIndex)

    parser = _parser(start)
    parser.Parse(xml, True)
    return [end - begin for begin, end in pairwise([*starts, len(xml)])]


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _position(reference: str) -> tuple[int, int]:
    """Decode a reference such as B7 into its row and column, from 1."""
    letters = reference.rstrip(digits)
    return int(reference[len(letters) :]), _column_number(letters)


def _next_cell(reference: str) -> str:
    """Supply a reference that was left out, which means the cell after the last."""
    row, column = _position(reference)
    return f"{_column_letters(column + 1)}{row}"


@lru_cache(maxsize=2**14)  # Excel's columns
def _column_number(letters: str) -> int:
    if letters.strip(ascii_letters) or len(letters) > 7:
        raise ValueError(letters)
    return sum((int(letter, 36) - 9) * 26**place for place, letter in enumerate(letters[::-1]))


def _column_letters(number: int) -> str:
    rest, last = divmod(number - 1, 26)
    return _column_letters(rest) + chr(ord("A") + last) if number else ""
