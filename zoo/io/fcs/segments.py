"""Finding a data set in an FCS file, and decoding its events.

FlowIO 1.4 is not used for this. It cannot read 24-bit integers (Cytek xP5), and loses the keyword
after an empty value. It takes 17 to 20 times as long on masked 16-bit integers (FACSCalibur,
Coulter), and twice as long, in 1.5 times the memory, on ten million floats.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from gzip import GzipFile
from io import BytesIO
from itertools import accumulate
from typing import BinaryIO

import numpy as np

from zoo.common.chunks import slices
from zoo.common.errors import DataError, require_count
from zoo.common.types import Array, FilePath
from zoo.common.words import counted, listing
from zoo.io.fcs.channels import Channel, read_channels
from zoo.io.fcs.keywords import HEADER_BYTES, parse_text
from zoo.io.sources import FCS_MAGIC, name_of, open_bytes, read_all

VERSIONS = ["2.0", "3.0", "3.1"]
BLOCK = 8192  # events at a time, so that they are transposed within the processor's cache

_BITS = {"I": range(8, 65, 8), "F": [32], "D": [64]}


@dataclass(frozen=True)
class DataSet:
    """A decoded data set, before scaling."""

    keywords: dict[str, str]
    channels: list[Channel]
    values: Array  # (channels, events): channel values, as floats
    notes: list[str]


def read_data_set(path: FilePath, dataset: int | None = None) -> DataSet:
    """Read one of a file's data sets, counting from 1, and note whatever had to be mended."""
    if dataset is not None:
        require_count("dataset", dataset)
    source = name_of(path)
    with open_bytes(path) as opened:
        # Every step backwards in a gzipped file would unpack it again.
        file = BytesIO(read_all(opened, source)) if isinstance(opened, GzipFile) else opened
        parts = list(_parts(file, source))
        if (dataset or 1) > len(parts):
            held = counted(len(parts), "data set")
            raise DataError(f"There is no data set {dataset} in {source}, which holds {held}.")
        part = parts[(dataset or 1) - 1]
        if dataset is None and len(parts) > 1:
            part.notes.append(
                f"{source} holds {len(parts)} data sets, and the first was read. Choose another "
                "with `dataset`."
            )
        widths = _widths(part)
        channels = read_channels(part.keywords, len(widths), source, part.notes)
        return DataSet(part.keywords, channels, _decode(part, widths, channels), part.notes)


@dataclass(frozen=True)
class _Part:
    """A data set that has yet to be decoded. Its offsets count from `origin`."""

    file: BinaryIO
    source: str
    origin: int
    offsets: list[int]  # the HEADER's: the first and last bytes of TEXT, then of DATA
    keywords: dict[str, str]
    notes: list[str]

    def damaged(self, fault: str) -> DataError:
        return DataError(f"{self.source} is damaged: {fault}. Export it again.")

    def count(self, name: str, default: str = "") -> int:
        text = self.keywords.get(name, default).strip()
        if not text.isdecimal():
            raise self.damaged(f"{name} cannot be {text!r}" if text else f"it has no {name}")
        return int(text)

    def reach(self, end: int, what: str) -> None:
        """Refuse a file that stops short of an offset."""
        size = self.file.seek(0, os.SEEK_END)
        if size < self.origin + end:
            raise DataError(
                f"{self.source} is truncated: it has {counted(size, 'byte')}, and needs "
                f"{self.origin + end:,} to hold {what}. Copy or export it again."
            )

    def read(self, start: int, end: int, what: str) -> bytes:
        self.reach(end, what)
        self.file.seek(self.origin + start)
        return self.file.read(end - start)


def _parts(file: BinaryIO, source: str) -> Iterator[_Part]:
    origin = 0
    while True:
        part = _Part(file, source, origin, [], {}, [])
        header = part.read(0, HEADER_BYTES, "its next data set" if origin else "its header")
        if not (magic := FCS_MAGIC.match(header)):
            raise part.damaged(f"there is no FCS header at byte {origin:,}")
        if (version := magic[1].decode()) not in VERSIONS:
            raise DataError(f"{source} is FCS {version}. Export it as {listing(VERSIONS, 'or')}.")
        fields = [header[at : at + 8].strip() or b"0" for at in range(10, 42, 8)]
        part.offsets.extend(int(field) for field in fields if field.isdigit())
        if len(part.offsets) < 4 or not HEADER_BYTES <= part.offsets[0] < part.offsets[1]:
            raise part.damaged("its header does not say where its keywords and events are")
        part.keywords.update(_keywords(part))
        # An offset may be one too large, so its own byte is not required.
        ends = filter(None, (part.offsets[3], part.count("$ENDDATA", "0")))
        part.reach(min(ends, default=0), "its events")
        part.reach(part.count("$ENDANALYSIS", "0"), "its analysis")
        yield part
        if not (step := part.count("$NEXTDATA", "0")):
            return
        origin += step


def _keywords(part: _Part) -> Mapping[str, str]:
    text = part.read(part.offsets[0], part.offsets[1] + 1, "its keywords")
    keywords, empty = parse_text(text)
    if empty:
        part.notes.append(
            f"In {part.source}, keywords with no value were skipped: {listing(map(repr, empty))}."
        )
    first, last = (keywords.get(name, "") for name in ("$BEGINSTEXT", "$ENDSTEXT"))
    if first.isdecimal() and last.isdecimal() and 0 < int(first) < int(last):
        more = part.read(int(first), int(last), "its supplemental keywords") + part.file.read(1)
        if more[:1] == text[:1]:
            keywords = parse_text(more)[0] | keywords
        else:
            part.notes.append(f"In {part.source}, supplemental text with no keywords was skipped.")
    return keywords | {"$DATATYPE": keywords.get("$DATATYPE", "").upper()}


def _widths(part: _Part) -> list[int]:
    """Find the bytes that each channel takes in an event."""
    if part.keywords.get("$MODE", "L").upper() != "L":
        raise DataError(f"{part.source} holds histograms, not events. Export it in list mode.")
    if (kind := part.keywords["$DATATYPE"]) == "A":
        raise DataError(f"{part.source} stores its events as ASCII. Export it in binary or as CSV.")
    bits = [part.count(f"$P{n + 1}B") for n in range(part.count("$PAR"))]
    if not bits:
        raise part.damaged("it has no channels")
    for width in bits:
        if width not in _BITS.get(kind, []):
            raise DataError(
                f"{part.source} stores its events in a form that cannot be read ($DATATYPE "
                f"{kind or 'missing'}, $PnB {width}). Export it with floating-point values."
            )
    return [width // 8 for width in bits]


def _byte_order(part: _Part) -> str:
    order = re.findall(r"\d", part.keywords.get("$BYTEORD", ""))
    if not order or order not in (sorted(order), sorted(order, reverse=True)):
        raise part.damaged(f"its byte order, {','.join(order)!r}, is neither 1,2,3,4 nor 4,3,2,1")
    return "<" if order == sorted(order) else ">"


def _locate(part: _Part, width: int) -> tuple[int, int]:
    """Where the events begin and how many there are, from HEADER and TEXT, which may disagree."""
    in_text = part.count("$BEGINDATA", "0"), part.count("$ENDDATA", "0")
    spans = {(a, b + 1 - a) for a, b in (part.offsets[2:], in_text) if HEADER_BYTES <= a <= b + 1}
    longest = max((length for _, length in spans), default=0)
    events = part.count("$TOT", str((longest + 1) // width if width > 2 else longest // width))
    if not events:
        raise DataError(f"{part.source} holds no events.")
    needed = events * width
    fitting = sorted((abs(n - needed), start, n) for start, n in spans if n >= needed - 1)
    if not fitting:
        raise part.damaged(f"{counted(events, 'event')} need {needed:,} bytes, not {longest:,}")
    miss, start, length = fitting[0]
    if any(other != start and off == miss for off, other, _ in fitting):
        raise part.damaged("its header and its keywords put the events in different places")
    part.reach(start + needed, f"its {counted(events, 'event')}")
    if len(spans) > 1:
        part.notes.append(
            f"In {part.source}, the header and the keywords disagree about where the events are. "
            "The offsets that fit the number of events were used."
        )
    if miss:
        part.notes.append(
            f"In {part.source}, the end of the data is off by {counted(miss, 'byte')}: "
            f"{counted(events, 'event')} take {needed:,}, not {length:,}. That many were read."
        )
    return start, events


def _decode(part: _Part, widths: list[int], channels: list[Channel]) -> Array:
    order, edges = _byte_order(part), [0, *accumulate(widths)]
    start, events = _locate(part, edges[-1])
    values = np.empty((len(widths), events))
    part.file.seek(part.origin + start)
    for run in slices(events, BLOCK):
        block = values[:, run]
        raw = np.frombuffer(part.file.read(block.shape[1] * edges[-1]), np.uint8)
        rows = raw.reshape(-1, edges[-1])
        if part.keywords["$DATATYPE"] != "I":
            with np.errstate(invalid="ignore"):  # a signalling NaN is a missing value too
                block[:] = rows.view(f"{order}f{widths[0]}").T
            continue
        for j, channel in enumerate(channels):
            stored = _integers(rows[:, edges[j] : edges[j + 1]], order)
            block[j] = stored & min(channel.mask, np.iinfo(stored.dtype).max)
    return values


def _integers(cells: Array, order: str) -> Array:
    """Unsigned integers from their bytes (events, width)."""
    width = cells.shape[1]
    if width in (1, 2, 4, 8):
        return cells.view(f"{order}u{width}")[:, 0]
    padded = np.zeros((len(cells), 8), np.uint8)
    padded[:, :width] = cells if order == "<" else cells[:, ::-1]
    return padded.view("<u8")[:, 0]
