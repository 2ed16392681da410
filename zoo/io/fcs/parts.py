"""The data sets of an FCS file, each with its header and keywords."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import BinaryIO

from zoo.common.errors import DataError
from zoo.common.words import counted, listing
from zoo.io.fcs.keywords import HEADER_BYTES, parse_text
from zoo.io.sources import FCS_MAGIC

VERSIONS = ["2.0", "3.0", "3.1", "3.2"]


@dataclass(frozen=True)
class Part:
    """A data set that has yet to be decoded. Its offsets count from `origin`."""

    file: BinaryIO
    source: str
    origin: int
    offsets: list[int]  # the HEADER's: the first and last bytes of TEXT, then of DATA
    keywords: dict[str, str]
    notes: list[str]

    @property
    def size(self) -> int:
        """The bytes from the origin to the end of the file."""
        return self.file.seek(0, os.SEEK_END) - self.origin

    def damaged(self, fault: str) -> DataError:
        """Word the error for a fault that cannot be mended."""
        return DataError(f"{self.source} is damaged: {fault}. Export it again.")

    def note(self, finding: str) -> None:
        """Record, once, a fault that was mended."""
        if (text := f"In {self.source}, {finding}.") not in self.notes:
            self.notes.append(text)

    def count(self, name: str) -> int:
        """Read a whole number without which there are no events."""
        text = self.keywords.get(name, "")
        if not text.isdecimal():
            raise self.damaged(f"{name} cannot be {text!r}" if text else f"it has no {name}")
        return int(text)

    def optional(self, name: str, default: int = 0) -> int:
        """Read a whole number that can be done without."""
        text = self.keywords.get(name, "")
        if text and not text.isdecimal():
            self.note(f"{name} cannot be {text!r}, and was ignored")
        return int(text) if text.isdecimal() else default

    def reach(self, end: int, what: str) -> None:
        """Refuse a file that stops short of an offset."""
        if self.size < end:
            raise DataError(
                f"{self.source} is truncated: it has {counted(self.origin + self.size, 'byte')}, "
                f"and needs {self.origin + end:,} to hold {what}. Copy or export it again."
            )

    def read(self, start: int, end: int, what: str = "its events") -> bytes:
        """Read the bytes from `start` to just before `end`."""
        self.reach(end, what)
        self.file.seek(self.origin + start)
        return self.file.read(max(end - start, 0))


def parts_of(file: BinaryIO, source: str) -> Iterator[Part]:
    """Walk through a file's data sets."""
    origin, previous = 0, None
    while True:
        part = Part(file, source, origin, [], {}, [])
        header = part.read(0, HEADER_BYTES, "its next data set" if origin else "its header")
        if not (magic := FCS_MAGIC.match(header)):
            if previous is None:
                raise part.damaged("it has no FCS header")
            previous.note(f"$NEXTDATA points to byte {origin:,}, where no data set begins")
            return
        if (version := magic[1].decode()) not in VERSIONS:
            raise DataError(f"{source} is FCS {version}. Export it as {listing(VERSIONS, 'or')}.")
        fields = [header[at : at + 8].strip() for at in range(10, 42, 8)]
        part.offsets.extend(int(field) if field.isdigit() else 0 for field in fields)
        if not HEADER_BYTES <= part.offsets[0] < part.offsets[1]:
            raise part.damaged("its header does not say where its keywords and events are")
        part.keywords.update(_keywords(part))
        # An offset may be one too large, so its own byte is not required.
        ends = filter(None, (part.offsets[3], part.optional("$ENDDATA")))
        part.reach(min(ends, default=0), "its events")
        if part.optional("$ENDANALYSIS") > part.size:
            part.note("the analysis segment, which is not used, runs past the end of the file")
        yield part
        if not (step := part.optional("$NEXTDATA")):
            return
        origin, previous = origin + step, part


def _keywords(part: Part) -> Mapping[str, str]:
    text = part.read(part.offsets[0], part.offsets[1] + 1, "its keywords")
    keywords, empty = parse_text(text)
    if empty:
        part.note(f"keywords with no value were skipped: {listing(map(repr, empty))}")
    first, last = (keywords.get(name, "") for name in ("$BEGINSTEXT", "$ENDSTEXT"))
    if first.isdecimal() and last.isdecimal() and 0 < int(first) < int(last):
        more = part.read(int(first), int(last), "its supplemental keywords") + part.file.read(1)
        if more[:1] == text[:1]:
            keywords = parse_text(more)[0] | keywords
        else:
            part.note("supplemental text with no keywords was skipped")
    return keywords | {"$DATATYPE": keywords.get("$DATATYPE", "").upper()}
