"""Finding a data set in an FCS file, and decoding its events.

FlowIO 1.4 is not used for this. It cannot read 24-bit integers (Cytek xP5), and loses the keyword
after an empty value. It takes 17 to 20 times as long on masked 16-bit integers (FACSCalibur,
Coulter), and twice as long, in 1.5 times the memory, on ten million floats.
"""

import re
from dataclasses import dataclass
from gzip import GzipFile
from io import BytesIO
from itertools import accumulate

import numpy as np

from zoo.common.chunks import slices
from zoo.common.errors import DataError, require_count
from zoo.common.types import Array, FilePath
from zoo.common.words import counted
from zoo.io.fcs.channels import Channel, datatype_of, read_channels
from zoo.io.fcs.encoding import Encoding
from zoo.io.fcs.offsets import locate_events
from zoo.io.fcs.parts import Part, parts_of
from zoo.io.sources import name_of, open_bytes, read_all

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
        parts = list(parts_of(file, source))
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
        encoding = Encoding(channels, widths, *_byte_order(part, widths))
        return DataSet(part.keywords, channels, _decode(part, encoding), part.notes)


def _widths(part: Part) -> list[int]:
    """Find the bytes that each channel takes in an event."""
    if (mode := part.keywords.get("$MODE", "L").upper()) in ("C", "U"):
        raise DataError(f"{part.source} holds histograms, not events. Export it in list mode.")
    if mode != "L":
        part.note(f"$MODE cannot be {mode!r}, and list mode was assumed")
    if part.keywords["$DATATYPE"] == "A":
        raise DataError(f"{part.source} stores its events as ASCII. Export it in binary or as CSV.")
    bits = [part.count(f"$P{n + 1}B") for n in range(part.count("$PAR"))]
    if not bits:
        raise part.damaged("it has no channels")
    for n, width in enumerate(bits, 1):
        if width not in _BITS.get(kind := datatype_of(part.keywords, n), []):
            raise DataError(
                f"{part.source} stores its events in a form that cannot be read ($DATATYPE "
                f"{kind or 'missing'}, $PnB {width}). Export it with floating-point values."
            )
    return [width // 8 for width in bits]


def _byte_order(part: Part, widths: list[int]) -> tuple[str, list[int] | None]:
    """Read $BYTEORD, which gives each byte's significance, from 1 for the least."""
    order = re.findall(r"\d", part.keywords.get("$BYTEORD", ""))
    if max(widths) == 1 or (order and order == sorted(order)):
        return "<", None
    if order and order == sorted(order, reverse=True):
        return ">", None
    if sorted(order) != list("1234"):
        raise part.damaged(f"its byte order, {','.join(order)!r}, is not an order of 1,2,3,4")
    if not set(widths) <= {1, 2, 4}:
        raise DataError(
            f"{part.source} has the byte order {','.join(order)}, which is not supported for "
            "values of its width. Export it with the order 1,2,3,4."
        )
    shuffle = []
    for edge, width in zip(accumulate([0, *widths]), widths, strict=False):
        own = [int(rank) for rank in order if int(rank) <= width]
        shuffle += (edge + np.argsort(own)).tolist()
    return "<", shuffle


def _decode(part: Part, encoding: Encoding) -> Array:
    start, events = locate_events(part, encoding)
    values = np.empty((len(encoding.channels), events))
    part.file.seek(part.origin + start)
    for run in slices(events, BLOCK):
        block = values[:, run]
        encoding.decode(part.file.read(block.shape[1] * encoding.width), block)
    return values
